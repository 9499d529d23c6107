import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from botorch_vabo.cli.commands.serve import Served
from botorch_vabo.web import Server
from tests.web.browsing import running
from tests.web.plants import write_study
from tests.web.visitor import Visitor

PATIENCE = 60_000  # ms; only a test that fails waits so long
expect.set_options(timeout=PATIENCE)


@pytest.fixture
def visit(tmp_path):
    """Serves the usual study, with more tables and with text replaced."""
    return lambda *changes: Visitor(write_study(tmp_path / "s.toml", *changes))


@pytest.fixture
def visitor(visit):
    return visit()


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is missing. On Debian: apt-get install chromium")
    # Another site's name that leads to our own server. No other name leads anywhere.
    names = "--host-resolver-rules=MAP other.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=[names, "--no-proxy-server"]
        )


@pytest.fixture
def path(tmp_path):
    return write_study(tmp_path / "s.toml")


@pytest.fixture
def serve(path):
    with ExitStack() as servers:

        def start(read_only=False):
            server = Server(Served(path), "127.0.0.1", 0, read_only=read_only)
            servers.enter_context(running(server.run, server.stop))
            return server.url

        yield start


@pytest.fixture
def tab(browser, serve):
    """Opens a link in a new tab. The tabs close before the servers stop."""
    errors = []
    with browser.new_context() as context:
        context.set_default_timeout(PATIENCE)
        context.on("weberror", lambda error: errors.append(error.error))

        def open_(url):
            page = context.new_page()
            page.goto(url)
            return page

        yield open_
    assert not errors
