"""No form counts twice, or for another trial; and only what is stored is acknowledged."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest

from botorch_vabo import Study
from botorch_vabo.cli.commands.serve import Served
from botorch_vabo.storage import FileLog, UncertainWrite, _log
from tests.web.plants import LOG, measure, write_study
from tests.web.visitor import Page, Visitor

READING = {"power": 1502, "temp": 326.4}
ELSEWHERE = {"setting": {"valve": 276}, "reading": READING}


def filled(visitor, kind):
    """One of each kind of form, on a study with a result and a pending trial."""
    visitor.start().answer(0)
    page = visitor.open(correct="trial-0")
    if kind == "import":
        return page.send("Upload", "Show", log=("log.csv", LOG)).filled("Import", "Import")
    label, button, values = {
        "ask": ("Next settings", "Get", {}),
        "tell": ("Result of trial 1", "Save and", {"reading": READING}),
        "part": ("Result of trial 1", "Save", {"reading": {"temp": 326.4}, "partial": "on"}),
        "cancel": ("Result of trial 1", "It never", {}),
        "correct": ("Correction of trial 0", "Save", {"noise": {"temp": 0.1}}),
        "earlier": ("Measurement", "Save the", {"kind": "earlier", **ELSEWHERE}),
        "unplanned": ("Measurement", "Save the", {"kind": "unplanned", **ELSEWHERE}),
    }[kind]
    return page.filled(label, button, **values)


@pytest.mark.parametrize(
    "kind", ["ask", "tell", "part", "cancel", "correct", "earlier", "unplanned", "import"]
)
def test_a_form_counts_once_however_it_comes_again(visitor, kind):
    (link, data), before = filled(visitor, kind), visitor.stored
    first = Page(visitor, visitor.client.post(link, data=data))
    after = visitor.stored
    assert after != before and not first.text(".refused, .mistake, .question")

    assert visitor.client.post(link, data=data).url == first.response.url
    first.reload()
    other_tab = Page(visitor, visitor.client.post(link, data=data | {"serial": "another"}))
    assert "out of date" in other_tab.text(".refused") and not other_tab.text(".saved")
    restarted = Visitor(visitor.path)
    link = link.replace(visitor.access.token, restarted.access.token)
    assert "out of date" in Page(restarted, restarted.client.post(link, data=data)).text(".refused")
    assert visitor.stored == after


def test_two_servers_that_get_one_form_at_once_record_it_once(visitor):
    link, data = filled(visitor, "unplanned")
    servers = [Visitor(visitor.path) for _ in range(4)]

    def send(server):
        own = link.replace(visitor.access.token, server.access.token)
        return bool(Page(server, server.client.post(own, data=data)).text(".saved"))

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(send, servers)) == 1
    assert len(visitor.study.trials) == 3


@pytest.mark.parametrize(
    ("kind", "meddle"),
    [
        ("ask", lambda study: study.ask()),
        ("tell", lambda study: study.tell(1, {"temp": 326.4}, partial=True)),
        ("correct", lambda study: study.correct(0, noise={"temp": 0.3})),
        ("earlier", lambda study: study.add_observation({"valve": 276}, READING)),
    ],
)
def test_the_check_is_part_of_the_write(visitor, monkeypatch, kind, meddle):
    """Another writer gets in after every look that the page takes before it writes."""
    (link, data), transaction, left = filled(visitor, kind), FileLog.transaction, []

    def overtaken(log, since, *, write):
        if write:
            monkeypatch.undo()
            meddle(visitor.study)
            left.append(visitor.stored)
        return transaction(log, since, write=write)

    monkeypatch.setattr(FileLog, "transaction", overtaken)
    page = Page(visitor, visitor.client.post(link, data=data))
    assert "out of date" in page.text(".refused")
    assert left == [visitor.stored]


def test_saving_asks_for_no_trial_if_another_process_just_did(visitor, monkeypatch):
    page, stored = visitor.start(), Served.stored

    def overtaken(source):
        if not (study := visitor.study).pending:
            study.ask()
        return stored(source)

    monkeypatch.setattr(Served, "stored", overtaken)
    page = page.answer(0, "Save and get the next")
    assert page.text(".saved") and not page.text("main .caution")
    assert len(visitor.study.trials) == 2


def test_a_stale_result_lands_on_no_other_trial_and_is_given_back(visitor):
    page, study = visitor.start(), visitor.study
    study.cancel(0)
    study.ask()
    before, page = visitor.stored, page.answer(0, reading=READING)
    assert "You had entered: power = 1502; temp = 326.4" in page.text(".refused")
    assert page.filled("Result of trial 1", "Save")[1]["reading.temp"] == ""
    assert visitor.stored == before


def test_a_form_does_not_outlive_its_study(visitor):
    old = visitor.start()
    visitor.path.with_suffix(".db").unlink()
    assert Visitor(visitor.path).start().next == old.next
    assert "out of date" in old.answer(0).text(".refused")
    assert visitor.study.pending


def test_a_correction_that_was_undone_is_not_made_again_by_its_old_form(visitor):
    visitor.start().answer(0, reading=READING)
    old = visitor.open(correct="trial-0")
    for temp in (326.6, 326.4):
        visitor.study.correct(0, {"temp": temp})
    page = old.send("Correction of trial 0", "Save", reading={"temp": 326.6})
    assert "out of date" in page.text(".refused")


def test_other_work_on_the_study_voids_no_result(visitor):
    page, study = visitor.start(), visitor.study
    study.add_observation({"valve": 285}, measure({"valve": 285}))
    study.ask()
    assert page.answer(0).text(".saved")


def test_the_trials_of_a_run_are_not_offered_to_be_run_by_hand(visitor):
    visitor.start().answer(0, "Save only")
    seen = []

    def watched(settings):
        seen.append(visitor.open().text(".trial h2"))
        return measure(settings)

    visitor.study.ask()
    visitor.study.run(watched, on_pending="rerun", progress=False)
    assert [text.split(" Readings")[0] for text in seen] == [
        f"Trial {index}: a run has taken it on" for index in range(1, 6)
    ]


def test_a_write_that_fails_is_not_acknowledged_and_can_be_sent_again(visitor, monkeypatch):
    page, before = visitor.start(), visitor.stored

    def full(*_):
        error = sqlite3.OperationalError("database or disk is full")
        error.sqlite_errorcode = sqlite3.SQLITE_FULL
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(_log, "_append", full)
        failed = page.answer(0, "Save only", reading=READING)
    assert "was not recorded" in failed.text(".refused") and not failed.text(".saved")
    assert visitor.stored == before
    assert failed.send("Result of trial 0", "Save only").text(".saved")
    assert visitor.study.trials[0].outcomes == READING


def test_a_write_that_the_disk_did_not_confirm_says_so(visitor, monkeypatch):
    page, patiently = visitor.start(), _log._patiently

    def unconfirmed(action):
        if isinstance(result := patiently(action), sqlite3.Cursor):  # that of the commit
            raise sqlite3.OperationalError("disk I/O error")
        return result

    monkeypatch.setattr(_log, "_patiently", unconfirmed)
    assert "a power cut could still undo it" in page.answer(0, "Save only").text(".caution")

    def unreadable(*_):
        raise UncertainWrite("This call may or may not have been recorded.")

    monkeypatch.setattr(FileLog, "_holds", unreadable)
    assert visitor.open().send("Next settings", "Get").text(".refused h2") == "Perhaps not saved"


def test_a_study_that_cannot_be_read_shows_no_settings_until_it_is_back(visitor):
    page, sound, storage = visitor.start(), visitor.stored, visitor.path.with_suffix(".db")
    storage.write_bytes(b"no study")
    response = visitor.get()
    assert response.status_code == visitor.get("/version").status_code == 503
    assert "is not a botorch_vabo study" in response.text and "trial-0" not in response.text
    storage.write_bytes(sound)
    assert visitor.open().next == page.next


def test_the_version_changes_with_either_file_and_not_otherwise(visit):
    rule = '[[constraints]]\nrule = "valve >= 210"\n'
    visitor = visit(rule)
    versions = [visitor.get("/version").text for _ in range(2)]
    write_study(visitor.path, rule, ("high = 300", "high = 290"))
    versions.append(visitor.get("/version").text)
    visitor.start()
    versions.append(visitor.get("/version").text)
    Study.load(visitor.path.with_suffix(".db")).cancel(0)
    versions += [visitor.get("/version").text, visitor.open().soup.main["data-version"]]
    assert list(map(versions.index, versions)) == [0, 0, 2, 3, 4, 4]
