"""The page in a real browser, against servers of its own on the loopback address."""

import json
import subprocess
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from botorch_vabo import Study
from botorch_vabo.cli.commands.serve import Served
from botorch_vabo.web import Server, _pages
from tests.web.browsing import enter, field, press, running
from tests.web.plants import LOG, measure
from tests.web.visitor import Visitor


@pytest.fixture
def study(path):
    """With its safe point measured, and trial 0 handed out."""
    visitor = Visitor(path)
    visitor.start()
    return visitor.study


@pytest.fixture
def other_site():
    """A second server, which shows its `html` and keeps the headers of what it is sent."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            site.heard.append(str(self.headers))
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(site.html.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as site:
        site.url, site.html, site.heard = f"http://127.0.0.1:{site.server_port}/", "", []
        with running(site.serve_forever, site.shutdown):
            yield site


def plant_reads(page):
    return measure({"valve": float(page.locator(".next strong").inner_text())})


def stop_following(page):
    """As if the next look at the study were yet to come."""
    version = page.locator("main").get_attribute("data-version")
    page.route("**/version?*", lambda route: route.fulfill(body=version))


def test_a_whole_campaign_on_a_tablet(path, serve, tab):
    url, complaints, requests = serve(), [], []
    page = tab("about:blank")
    page.set_viewport_size({"width": 768, "height": 1024})
    page.on("console", lambda message: complaints.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)
    page.set_input_files("[name=log]", {"name": "a.csv", "mimeType": "text/csv", "buffer": LOG})
    press(page, "Show how it is read")
    expect(page.locator(".preview")).to_contain_text("Would import 2 of 2 rows")
    press(page, "Import these")
    press(page, "Get the next settings")
    page.get_by_text("It was not run").click()
    press(page, "It never ran")
    press(page, "Get the next settings")

    # A slipped decimal comma is questioned. Enter does not confirm it, and the button does.
    right = plant_reads(page)
    enter(page, {**right, "temp": 3265})
    press(page, "Save and get the next")
    with page.expect_navigation():
        field(page, "temp").press("Enter")
    expect(page.locator(".question")).to_contain_text("'temp' read 3265")
    press(page, "Yes, it is right")
    page.locator("#more").scroll_into_view_if_needed()
    expect(page.get_by_text("STOP: a budget is overrun")).to_be_in_viewport()
    page.get_by_role("link", name="Correct trial 1").click()
    page.wait_for_url("**#correction")
    enter(page, {"temp": right["temp"]})
    press(page, "Save the correction")
    expect(page.locator("#overrun")).to_have_count(0)

    press(page, "Get the next settings")
    for button in ["Save and get the next"] * 4 + ["Save"]:
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        enter(page, plant_reads(page))
        press(page, button)
    study = Study.load(path.with_suffix(".db"))
    assert study.finished
    assert [t.outcomes for t in study.trials[1:]] == [
        measure(t.parameters) for t in study.trials[1:]
    ]
    best = study.recommend(rounded=True).parameters["valve"]
    expect(page.locator("#finished")).to_contain_text(f"valve = {best:.12g} counts")
    expect(page.locator("#gain")).to_contain_text("Gain over the start")
    page.locator("#figure-limits summary").click()
    expect(page.locator("#figure-limits img")).not_to_have_js_property("naturalWidth", 0)
    assert {urlsplit(link).netloc for link in requests} == {urlsplit(url).netloc}
    assert not complaints


def test_a_double_click_a_reload_and_the_back_button_count_once(study, serve, tab):
    page = tab(serve())
    enter(page, plant_reads(page))
    page.get_by_role("button", name="Save and get the next").dblclick()
    for step in (lambda: None, page.reload, page.go_back, page.go_forward):
        step()
        expect(page.locator("#trial-1 .next")).to_be_visible()
        expect(field(page, "power")).to_have_value("")
        assert [trial.status for trial in study.trials] == ["completed", "pending"]


def test_enter_does_not_save_a_trip_as_a_good_result(study, serve, tab):
    page = tab(serve())
    page.get_by_text("The plant tripped").first.click()
    enter(page, plant_reads(page))
    field(page, "temp").press("Enter")
    expect(page.get_by_role("button", name="Record as failed")).to_be_focused()
    assert study.pending
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert [trial.status for trial in study.trials] == ["failed"]


def test_nor_does_save_while_the_trip_is_open(study, serve, tab):
    page = tab(serve())
    page.get_by_text("The plant tripped").first.click()
    enter(page, plant_reads(page))
    press(page, "Save only")
    expect(page.locator(".mistake")).to_contain_text("“The plant tripped” is open")
    assert study.pending
    page.locator("#trial-0 summary", has_text="The plant tripped").click()
    press(page, "Save only")
    assert [trial.status for trial in study.trials] == ["completed"]


def test_a_tab_that_is_typed_in_learns_what_another_has_recorded(study, serve, tab):
    page = tab(serve())
    enter(page, {"power": 1500})
    study.tell(0, {"power": 1500, "temp": 326.4})
    expect(page.locator("#unsaved")).to_contain_text("Trial 0 is already recorded")
    expect(page.locator("#unsaved")).not_to_contain_text("Not saved")


def test_readings_outlast_the_server_and_reach_its_next_start(path, study, tab):
    server = Server(Served(path), "127.0.0.1", 0, read_only=False)
    with running(server.run, server.stop):
        page = tab(server.url)
        enter(page, {"power": 1500})
    enter(page, {"temp": 326.4})
    page.get_by_role("button", name="Save only").click()
    expect(page.locator("#offline")).to_be_visible()
    expect(field(page, "temp")).to_have_value("326,4")
    server = Server(Served(path), "127.0.0.1", urlsplit(server.url).port, read_only=False)
    with running(server.run, server.stop):
        press(tab(server.url), "Save only")
    assert study.trials[0].outcomes == {"power": 1500, "temp": 326.4}


def test_readings_outlast_a_look_at_a_correction_and_a_reload(study, serve, tab):
    page = tab(serve())
    enter(page, {"power": 1500})
    page.get_by_role("link", name="Correct").first.click()
    expect(page.locator("#correction")).to_be_visible()
    page.reload()
    expect(page.locator("#trial-0 [name='reading.power']")).to_have_value("1500")


def test_readings_outlast_a_study_that_is_moved_away_for_a_while(study, serve, tab):
    page = tab(serve())
    enter(page, {"power": 1500})
    aside = study.storage.rename(study.storage.with_name("aside.db"))
    expect(page.locator("main")).to_contain_text("s.db is gone")
    aside.rename(study.storage)
    expect(field(page, "power")).to_have_value("1500")
    expect(page.locator("#unsaved")).to_be_hidden()


def test_a_second_tab_neither_records_nor_asks_again(study, serve, tab):
    url = serve()
    first, second = tab(url), tab(url)
    stop_following(second)
    enter(first, {"power": 1500, "temp": 326.4})
    enter(second, {"power": 1501, "temp": 326.5})
    press(first, "Save only")
    third = tab(url)
    stop_following(third)
    press(first, "Get the next settings")
    for page, button in ((second, "Save and get the next"), (third, "Get the next settings")):
        press(page, button)
        expect(page.locator(".refused")).to_contain_text("out of date")
    assert [trial.outcomes for trial in study.trials] == [{"power": 1500, "temp": 326.4}, {}]


def test_it_follows_another_writer_and_keeps_what_is_typed_with_its_trial(study, serve, tab):
    page = tab(serve())
    enter(page, {"power": 1500})
    page.get_by_text("The plant tripped").first.click()
    field(page, "temp").press_sequentially("326")
    study.add_observation({"valve": 290}, measure({"valve": 290}))
    expect(page.locator("#history")).to_contain_text("290")
    page.keyboard.type(",5")
    expect(field(page, "temp")).to_have_value("326,5")
    expect(page.get_by_role("button", name="Record as failed")).to_be_visible()

    study.cancel(0, veto=True)
    trial = study.ask(rounded=True)
    expect(page.locator("#trial-1 .next strong")).to_have_text(f"{trial.parameters['valve']:.12g}")
    expect(page.locator("#trial-0")).to_have_count(0)
    expect(field(page, "temp")).to_have_value("")
    expect(page.locator("#unsaved")).to_contain_text("power = 1500; temp = 326,5")


def test_a_wall_display_follows_a_run_and_can_change_nothing(study, serve, tab):
    wall = tab(url := serve(read_only=True))
    assert wall.locator("form").count() == 0
    post = "link => fetch(link, {method: 'POST', body: ''}).then(answer => answer.text())"
    assert "read-only" in wall.evaluate(post, url.replace("/?", "/ask?"))

    def watched(settings):
        if len(study.trials) == 3:
            expect(wall.locator("#trial-2")).to_contain_text("a run has taken it on")
        return measure(settings)

    study.run(watched, on_pending="rerun", progress=False)
    expect(wall.locator("#finished")).to_be_visible()


def test_a_link_needs_the_token_and_the_servers_own_name(study, serve, tab):
    url = serve()
    expect(tab(url.split("?")[0]).locator("body")).to_contain_text("lacks the token")
    expect(tab(url.replace("127.0.0.1", "other.test")).locator("body")).to_contain_text(
        "does not go by that name"
    )


def test_another_site_cannot_send_a_form_frame_the_page_or_learn_the_token(
    study, serve, tab, other_site
):
    page = tab(url := serve())
    action = url.replace("/?", "/answer?")
    hidden = page.locator("#trial-0 input[type=hidden]").evaluate_all(
        "x => x.map(e => e.outerHTML)"
    )
    other_site.html = (
        f'<form method="post" action="{action}">{"".join(hidden)}'
        f'<button name="do" value="cancel">Go</button></form><iframe src="{url}"></iframe>'
    )
    with page.expect_navigation():
        page.evaluate("link => { location.href = link }", other_site.url)
    assert page.frames[1].locator("main .next").count() == 0
    press(page, "Go")
    expect(page.locator("body")).to_contain_text("came from another site")
    assert study.pending
    assert other_site.heard and url.split("=")[1] not in "".join(other_site.heard)


def test_a_reason_stays_text_and_no_foreign_script_would_run(study, serve, tab):
    page, reason = tab(serve()), "<img src=x onerror=\"document.title='run'\">"
    page.get_by_text("The plant tripped").first.click()
    page.get_by_label("What happened").first.fill(reason)
    press(page, "Record as failed")
    expect(page.locator("#history")).to_contain_text(reason)
    with page.expect_console_message(lambda said: "Content Security Policy" in said.text):
        page.evaluate("html => document.body.insertAdjacentHTML('beforeend', html)", reason)
    assert page.title() == "Chiller"


def test_a_log_that_is_too_large_is_named_before_it_is_sent(serve, tab, monkeypatch):
    monkeypatch.setattr(_pages, "MAX_BYTES", 2**20)
    page = tab(serve())
    big = {"name": "a.csv", "mimeType": "text/csv", "buffer": b" " * (2**20 + 1)}
    page.set_input_files("[name=log]", big)
    expect(page.locator("[name=log]")).to_have_js_property(
        "validationMessage", "That is too large: the limit is 1 MiB."
    )


def test_a_killed_server_loses_no_acknowledged_result(path, study, tab):
    command = ["serve", str(path), "--port", "0", "--no-browser", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "botorch_vabo.cli", *command], stdout=subprocess.PIPE
    ) as server:
        try:
            page = tab(json.loads(server.stdout.readline())["url"])
            enter(page, {"power": 1500, "temp": 326.4})
            press(page, "Save and get the next")
            expect(page.locator(".saved")).to_contain_text("Recorded trial 0")
            expect(page.locator(".next")).to_be_visible()
        finally:
            server.kill()
    expect(page.locator("#offline")).to_be_visible()
    expect(page.locator(".next")).to_be_hidden()
    assert Study.load(study.storage).trials[0].outcomes == {"power": 1500, "temp": 326.4}
