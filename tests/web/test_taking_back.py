"""The page asks where the plant stands, takes results back, and gives advice that holds now."""

import shlex

import pytest

from botorch_vabo.cli import main
from botorch_vabo.storage import FileLog
from tests.web.plants import LOG, measure, write_study
from tests.web.visitor import Page, Visitor

SLOW = ("high = 300", "high = 300, max_move = 5")
AIR = "[home]\nvalve = 280\n[contexts]\nair = { low = 0, high = 50 }\n"


def with_log(page):
    page = page.send(
        "Upload", "Show", log=("a.csv", LOG.replace(b"285;1520,5;325,5", b"245;1440,5;329,5"))
    )
    return page.send("Import", "Import")


def test_a_log_does_not_move_the_plant_from_its_typed_start(visit):
    page = visit("", SLOW).open().send("Measurement", "Save", reading=measure({"valve": 280}))
    page = with_log(page).send("Next settings", "Get")
    assert page.text(".present") == "280" and abs(float(page.next["valve"]) - 280) <= 5


def test_a_logs_last_row_is_no_start_until_someone_says_so(visit):
    visitor = visit("", SLOW)
    page = with_log(visitor.open()).send("Next settings", "Get")
    assert "last known to be at valve = 245" in page.text(".question") and not page.next
    page = page.send("Next settings", "Get", current={"valve": 280})
    assert abs(float(page.next["valve"]) - 280) <= 5


def test_a_check_elsewhere_brings_the_question(visit):
    page = visit("", SLOW).start().answer(0, "Save only")
    check = {"setting": {"valve": 295}, "reading": measure({"valve": 295}), "kind": "earlier"}
    page = page.send("Measurement", "Save", **check)
    assert "Where does the plant stand now?" in page.text("#ask")
    assert not page.send("Next settings", "Get").next


def test_after_advice_to_move_the_plant_it_asks_where_that_stands(visit):
    visitor = visit("", SLOW, ("horizon = 6", "horizon = 1"))
    assert "Leave the plant at" in visitor.start().answer(0).text("#finished")
    write_study(visitor.path, "", SLOW)
    assert main(["extend", str(visitor.path)]) == 0
    page = visitor.open().send("Next settings", "Get")
    assert "last known to be at" in page.text(".question") and not page.next


def test_no_trial_is_handed_out_while_a_run_drives_and_a_dead_run_is_named(visitor):
    before = visitor.start().answer(0, "Save only")

    def interrupted(settings):
        page = visitor.open()
        assert "This page follows it" in page.text() and "Next settings" not in page.forms
        raise KeyboardInterrupt

    with FileLog(visitor.study.storage).driving():
        assert "A run is driving" in before.send("Next settings", "Get").text(".refused")
    with pytest.raises(KeyboardInterrupt):
        visitor.study.run(interrupted, progress=False)
    assert "The run has stopped" in visitor.open().text("#trial-1")


def correcting(visitor, key, button="Save the correction", **values):
    label = f"Correction of {key.replace('-', ' ')}"
    return visitor.open(correct=key).send(label, button, **values)


def test_a_trip_that_was_saved_as_a_good_result_can_be_mended_and_back(visitor):
    visitor.start().answer(0, "Save only")
    page = correcting(visitor, "trial-0", tripped="on")
    assert visitor.study.trials[0].tripped and "Corrected." in page.text("#history")
    correcting(visitor, "trial-0", reading={"power": 1501})
    assert visitor.study.trials[0].tripped
    correcting(visitor, "trial-0", tripped=None)
    assert visitor.study.trials[0].status == "completed"


@pytest.mark.parametrize("field", [{}, {"reading": {"power": ""}}])
def test_a_false_reading_is_taken_back(visitor, field):
    visitor.start().answer(0, "Save only")
    correcting(visitor, "trial-0", lost={"power": "on"}, **field)
    assert list(visitor.study.trials[0].outcomes) == ["temp"]


def test_a_withdrawn_trial_has_its_form_again(visitor):
    old = visitor.start()
    old.answer(0, "Save only")
    page = correcting(visitor, "trial-0", "Withdraw")
    assert "Result of trial 0" in page.forms and "Withdrawn: power =" in page.text("#history")
    assert "out of date" in old.answer(0, "Save only").text(".refused")


def test_a_second_tab_is_told_what_is_recorded_and_a_double_entry_is_questioned(visitor):
    first = visitor.start()
    second, readings = first.reload(), measure(visitor.study.trials[0].parameters)
    first.answer(0, "Save and get the next")
    page = second.answer(0, "Save only")
    assert "Trial 0 is already recorded (feasible)" in page.text(".refused")
    assert "as those of trial 0" in page.answer(1, reading=readings).text(".question")
    again = {
        "setting": visitor.study.trials[0].parameters,
        "reading": readings,
        "kind": "unplanned",
    }
    page = page.send("Measurement", "Save", **again)
    assert "as those of trial 0" in page.text(".question")
    page.send("Measurement", "Yes")
    assert "withdrawn" in correcting(visitor, "trial-2", "Withdraw").text("#history")


@pytest.mark.parametrize("more", [AIR, AIR.partition("280\n")[2]])
def test_if_you_stop_now_follows_the_conditions_just_entered(visit, more):
    visitor = visit(more)
    start = {"condition": {"air": 25}, "reading": measure({"valve": 280})}
    page = visitor.open().send("Measurement", "Save", **start)
    for index in range(4):
        page = page.send("Next settings", "Get", condition={"air": 25}).answer(index)
    assert "air = 25" in visitor.open("/result").text("#leave")
    page.send("Next settings", "Get", condition={"air": 44})
    assert "That holds for air = 44." in visitor.open("/result").text("#leave")


def test_a_moved_study_is_reported_and_found_again(visitor):
    page, storage = visitor.start(), visitor.path.with_suffix(".db")
    form = page.filled("Result of trial 0", "Save only", reading={"power": 1500, "temp": 326})
    storage.rename(aside := storage.with_name("aside.db"))
    answer = visitor.client.post(form[0], data=form[1])
    assert answer.status_code == 503 and "s.db is gone" in answer.text
    assert "power = 1500" in answer.text and not storage.exists()
    write_study(visitor.path, "", ("horizon", 'storage = "asid.db"\nhorizon'))
    assert "s.db is gone" in visitor.client.post(form[0], data=form[1]).text
    write_study(visitor.path)
    aside.rename(storage)
    assert visitor.open().next == page.next


def test_the_advice_on_a_changed_file_works_as_it_stands(tmp_path):
    (folder := tmp_path / "my rig").mkdir()
    Visitor(path := write_study(folder / "s.toml")).start().answer(0, "Save and get the next")
    write_study(path, "", ("upper = 331", "upper = 326.05"))
    visitor = Visitor(path)  # a new start of the server
    page = visitor.open()
    assert "First record the result of trial 1 here" in (advice := page.text("#objection pre"))
    assert "None are advised" in visitor.open("/result").text("#leave")
    page.send("Result of trial 1", "It never ran")
    assert main(shlex.split(advice.rpartition("vabo ")[2])) == 0
    assert not visitor.open().text("#objection")


def test_an_overrun_gives_the_ways_on_and_back_does_not_bring_it_up_again(visitor):
    page = visitor.start().answer(0, reading={"power": 1500, "temp": 399})
    page = page.send("Result of trial 0", "Yes")
    ways = page.text("#overrun-ways")
    assert "correct or withdraw it" in ways and "vabo extend" in ways
    correcting(visitor, "trial-0", "Withdraw")
    back = Page(visitor, visitor.client.get(page.response.url))
    assert not back.text("#overrun") and "broke its limit" not in back.text()
