"""The options of `vabo serve`. Whatever they say, it listens on the loopback address here."""

import json
import queue
import socket
import subprocess
import sys
import webbrowser
from urllib.parse import urlsplit

import pytest

from botorch_vabo.cli import main
from botorch_vabo.web import Server, _server
from tests.web.plants import write_study


@pytest.fixture
def serve(visitor, monkeypatch):
    """The command, with a server that stops as soon as it has started."""
    run = Server.run
    monkeypatch.setattr(Server, "run", lambda server: (server.stop(), run(server)))
    return lambda *options: main(["serve", str(visitor.path), *options])


@pytest.fixture(autouse=True)
def opened(monkeypatch):
    links = queue.Queue()
    monkeypatch.setattr(webbrowser, "open", links.put)
    return links


@pytest.fixture
def taken():
    with socket.create_server(("127.0.0.1", 0)) as other:
        yield other.getsockname()[1]


def test_it_prints_its_link_opens_it_and_stores_nothing(serve, visitor, opened, capsys):
    assert serve("--port", "0", "--json") == 0
    out, err = capsys.readouterr()
    answer = json.loads(out)
    assert answer == {"version": 1, "url": opened.get(timeout=60), "read_only": False}
    assert urlsplit(answer["url"]).hostname == "127.0.0.1" and "?token=" in answer["url"]
    assert not err and visitor.stored is None
    assert serve("--port", "0", "--no-browser", "--read-only") == 0
    assert "read-only page" in capsys.readouterr().out and opened.empty()


@pytest.mark.filterwarnings("default")
def test_another_host_gives_a_warning(serve, monkeypatch, capsys):
    class Everywhere(socket.socket):
        def getsockname(self):
            return "0.0.0.0", super().getsockname()[1]

    def listen(host, port):
        return Everywhere(fileno=socket.create_server(("127.0.0.1", 0)).detach())

    monkeypatch.setattr(_server, "_listen", listen)
    assert serve("--host", "0.0.0.0", "--no-browser") == 0
    out, err = capsys.readouterr()
    assert "warning: With --host 0.0.0.0 other machines can reach the page" in err
    assert f"http://{socket.gethostname()}:" in out


def test_a_taken_port_is_refused_unless_it_is_just_the_usual_one(serve, taken, monkeypatch, capsys):
    assert serve("--port", str(taken)) == 1
    assert "--port 0 picks a free port" in capsys.readouterr().err
    monkeypatch.setattr(_server, "USUAL_PORT", taken)
    assert serve("--json", "--no-browser") == 0
    assert urlsplit(json.loads(capsys.readouterr().out)["url"]).port != taken


def test_bad_input_ends_it_before_it_listens(serve, visitor, capsys):
    assert serve("--port", "70000") == serve("--host", "") == 2
    write_study(visitor.path, "", ("upper = 331", "upper = "))
    assert serve("--port", "0") == 2
    assert not capsys.readouterr().out


@pytest.mark.parametrize("package", ["starlette", "python_multipart"])
def test_a_missing_extra_is_named(visitor, package):
    code = (
        f"import sys; sys.modules[{package!r}] = None\n"
        "from botorch_vabo.cli import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", code, "serve", str(visitor.path), "--port", "0"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and 'pip install "botorch_vabo[web]"' in done.stderr
    assert "Traceback" not in done.stderr
