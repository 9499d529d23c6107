"""`vabo serve --drive`, against a Modbus server in real time."""

import os
import signal
import threading
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect
from starlette.testclient import TestClient

from botorch_vabo import Study
from botorch_vabo.cli.commands.run import prepared
from botorch_vabo.cli.commands.serve import Served
from botorch_vabo.web import Access, Drive, Server, create_app
from tests.cli.conftest import STUDY, vabo  # noqa: F401
from tests.live.rig import HOME, Machine
from tests.live.test_command import running, write_file
from tests.web import browsing
from tests.web.conftest import browser  # noqa: F401
from tests.web.visitor import ORIGIN

modbus_only = pytest.mark.parametrize("tags", ["modbus"], indirect=True)


@pytest.fixture
def machine(vabo, tags):
    write_file(tags)
    with running(Machine(tags, lag=0)) as machine:
        yield machine


@pytest.fixture
def drive(machine):
    drive = Drive(partial(prepared, Path("s.toml")))
    yield drive
    drive.close()


class Panel:
    def __init__(self, drive):
        access = Access()
        app = create_app(Served(Path("s.toml")), access, drive)
        self.client = TestClient(app, base_url=ORIGIN)
        self.client.params = {"token": access.token}

    def press(self, do, **more):
        return self.client.post("/drive", data={"do": do, **more})

    def once(self, words):
        deadline = time.monotonic() + 120
        while words not in (text := self.client.get("/drive").text):
            assert time.monotonic() < deadline, text
            time.sleep(0.05)
        return BeautifulSoup(text, "html.parser")

    def ticket(self, words):
        return self.once(words).select_one("[name=ticket]")["value"]


@modbus_only
def test_nothing_moves_until_it_is_approved_and_then_only_that_trial(machine, drive):
    panel = Panel(drive)
    assert "is not being driven" in panel.client.get("/").text and not machine.writes
    panel.press("start")
    panel.press("approve", ticket=(first := panel.ticket("Safe point:")))
    assert panel.ticket("Trial 0:") != first
    panel.press("approve", ticket=first)  # a second click, or another screen
    page, beats = panel.once("Trial 0:"), len(machine.writes)
    while len(machine.writes) < beats + 20:
        time.sleep(0.01)
    assert not machine.moves() and len(page.select(".strips polyline")) == 4
    assert "heat has used 0 of 10" in " ".join(page.text.split())
    panel.press("all")
    panel.once("is not being driven")
    assert Study.load("s.db").finished and machine.moves() and not drive.ending


@modbus_only
def test_a_trial_that_is_cancelled_while_it_waits_is_not_run(machine, drive):
    panel = Panel(drive)
    panel.press("start")
    panel.press("approve", ticket=panel.ticket("Safe point:"))
    ticket = panel.ticket("Trial 0:")
    Study.load("s.db").cancel(0, veto=True)
    panel.press("approve", ticket=ticket)
    panel.once("Trial 1:")
    assert not machine.moves()


@modbus_only
def test_a_fault_while_it_waits_is_shown(machine, drive):
    panel = Panel(drive)
    panel.press("start")
    panel.once("Safe point:")
    machine.shown["permit"] = 0
    assert "is off" in panel.once("is not being driven").text


@modbus_only
@pytest.mark.parametrize("ending", ["stop", "bad signal", "limit"])
def test_a_run_that_ends_before_any_approval_moves_nothing(machine, drive, ending):
    machine.operator_sets("a", 0.3)
    panel = Panel(drive)
    panel.press("start")
    panel.once("Safe point:")
    if ending == "stop":
        panel.press("stop")
    else:
        machine.shown["heat"] = 400.0 if ending == "limit" else float("nan")
    assert "was not parked" in panel.once("is not being driven").text and not machine.moves()


@modbus_only
def test_another_sensor_is_pointed_out_before_the_approval(machine, drive, tags):
    panel, file = Panel(drive), Path("s.toml")
    for _ in range(2):
        panel.press("start")
        page = panel.once("Safe point:")
        panel.press("stop")
        panel.once("is not being driven")
        file.write_text(file.read_text().replace(tags.address("power"), tags.address("air")))
    assert "another plant: live.outcomes.power.read changed" in page.text


def test_closing_waits_for_the_parking_however_often_ctrl_c_is_pressed():
    stopped, parked = threading.Event(), []

    def run():
        stopped.wait()
        for _ in range(2):
            time.sleep(0.2)
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.2)
        parked.append(True)

    plant = SimpleNamespace(stop=stopped.set)
    (drive := Drive(lambda: (plant, run))).start()
    while not hasattr(plant, "operator"):
        time.sleep(0.01)
    drive.close()
    assert parked


@modbus_only
def test_without_drive_the_page_moves_nothing(machine):
    assert Panel(None).press("start").status_code == 404 and not machine.writes


def test_drive_needs_a_live_plant_and_a_page_that_may_write(vabo):
    Path("s.toml").write_text(STUDY)
    assert "[live]" in vabo("serve s.toml --drive", code=2).err
    assert "--read-only" in vabo("serve s.toml --drive --read-only", code=2).err


@modbus_only
def test_stop_takes_the_plant_home_in_a_browser(machine, drive, browser):
    server = Server(Served(Path("s.toml")), "127.0.0.1", 0, read_only=False, drive=drive)
    with browsing.running(server.run, server.stop):
        page = browser.new_page(viewport={"width": 390, "height": 800})
        page.goto(server.url)
        page.get_by_role("button", name="Start").click()
        for words in ("Safe point:", "Trial 0:"):
            expect(page.locator("#drive")).to_contain_text(words)
            page.get_by_role("button", name="Approve").click()
        expect(page.locator("#drive")).to_contain_text("Trial 1:")
        assert machine.setpoints != pytest.approx(HOME, abs=1e-6)
        page.get_by_role("button", name="Stop, and go home").click()
        expect(page.locator("#drive")).to_contain_text("The plant is parked at home")
        page.close()
    assert machine.setpoints == pytest.approx(HOME, abs=1e-6)
    assert [trial.status for trial in Study.load("s.db").trials] == ["completed", "cancelled"]
