"""Slips of the hand, and events that come between a proposal and its result."""

import pytest

from botorch_vabo import ReadingWarning, Study
from tests.web.plants import measure, write_study

READING = {"power": 1500, "temp": 326.4}
SHORT_MOVES = ("high = 300", "high = 300, max_move = 5")
AMBIENT = "[contexts]\nambient = { low = 20, high = 40 }\n"


def test_a_veto_bars_the_pending_trial_at_the_same_settings(visitor):
    first = visitor.start()
    assert first.answer(0, "It never", reading={}).send("Next settings", "Get").next == first.next
    page = visitor.open(correct="trial-0").send("Correction of trial 0", "Save", veto="on")
    assert "have since been vetoed" in page.text("#trial-1") and not page.next


@pytest.mark.parametrize("by", ["correction", "earlier data"])
def test_a_trial_beyond_the_reach_of_the_present_settings_is_barred(visit, by):
    visitor = visit("", SHORT_MOVES)
    page = visitor.start()
    if by == "correction":
        assert page.answer(0).next
    with pytest.warns(ReadingWarning, match="further away than the `max_move` of valve"):
        if by == "correction":
            visitor.study.correct(0, parameters={"valve": 295})
        else:
            visitor.study.add_observation({"valve": 295}, measure({"valve": 295}))
    page = visitor.open()
    assert "further away than the max_move of valve" in page.text(".trial") and not page.next


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("temp", "ambient", "failed", "words"),
    [
        (345, 30, False, "the violation in observation 1"),
        (326, 30, True, "the trip in observation 1"),
        (326, 39, False, "the record of ambient = 39"),
        (326, 30, False, ""),
    ],
)
def test_a_forecast_says_what_came_after_it(visit, temp, ambient, failed, words):
    visitor, conditions = visit(AMBIENT), {"ambient": 30}
    page = visitor.open().send(
        "Measurement", "Save the", setting={"valve": 280}, condition=conditions, reading=READING
    )
    beside = {
        "valve": float(page.send("Next settings", "Get", condition=conditions).next["valve"]) + 0.3
    }
    readings = {"power": 1500, "temp": temp}
    visitor.study.add_observation(beside, readings, context={"ambient": ambient}, failed=failed)
    page = visitor.open()
    assert words in page.text("#trial-0 .caution")
    assert ("apply these settings" in page.text("#trial-0 h2")) == (not words)


def test_a_trial_is_not_called_for_while_the_study_file_differs(visitor):
    visitor.start()
    write_study(visitor.path, "", ("low = 200, high = 300", "low = 279.9, high = 280.1"))
    text = visitor.open().text("#trial-0")
    assert "before the change in the study file" in text and "apply these" not in text


@pytest.mark.parametrize("temp", ["326 K", "32.6"])
def test_a_trip_that_comes_back_is_still_a_trip(visitor, temp):
    page = visitor.start().answer(0, "Record as failed", reading={"power": 1500, "temp": temp})
    assert page.soup.select("#trial-0 details[open] button[value=fail]")
    page.answer(0, "", reading=READING)  # the first button, as Enter presses it
    assert [trial.status for trial in visitor.study.trials] == ["failed"]


@pytest.mark.parametrize(
    "sign",
    [{"reason": "smoke"}, {"setting": {"valve": 250}}, {"lost": {"temp": 1}}, {"partial": 1}],
)
def test_a_trial_with_signs_of_having_run_is_not_withdrawn_for_free(visitor, sign):
    page = visitor.start().answer(0, "It never ran", reading={}, **sign)
    assert "never ran has no other settings" in page.text(".mistake") and visitor.study.pending


@pytest.mark.parametrize(
    ("label", "values"),
    [
        ("Result of trial 0", {"setting": {"valve": "1e300"}, "reading": READING}),
        ("Measurement", {"setting": {"valve": "-1e300"}, "reading": READING, "kind": "earlier"}),
        ("Correction of observation 0", {"setting": {"valve": "1e300"}}),
    ],
)
def test_a_setting_that_no_model_could_hold_is_refused_by_name(visitor, label, values):
    visitor.start()
    before, page = visitor.stored, visitor.open(correct="observation-0")
    text = page.send(label, "Save", **values).text(".mistake")
    assert "'valve' is" in text and "too far outside its range of 200 to 300" in text
    assert visitor.stored == before


def test_the_furthest_setting_that_is_taken_leaves_the_study_usable(visitor):
    page = visitor.start().answer(0, setting={"valve": "9e21"})
    assert page.send("Result of trial 0", "Yes").next


@pytest.mark.parametrize(
    ("power", "temp", "doubted"),
    [("1.480", "326,5", True), ("1\N{FULLWIDTH COMMA}480", "326", True), ("1.480", "326.5", False)],
)
def test_a_mark_that_may_part_thousands_is_questioned(visitor, power, temp, doubted):
    page = visitor.open().send("Measurement", "Save the", reading={"power": power, "temp": temp})
    assert ("read as 1.48, and not as 1480" in page.text(".question")) == doubted
    assert (visitor.stored is None) == doubted


def test_a_standard_deviation_as_large_as_the_readings_is_questioned(visitor):
    page = visitor.start().answer(0, reading=READING, noise={"temp": 326.4})
    assert "as large as any reading of temp" in page.text(".question") and visitor.study.pending


def test_a_result_is_acknowledged_although_the_model_then_fails(visitor, monkeypatch):
    def broken(*_, **__):
        raise RuntimeError("not positive-definite")

    page = visitor.start()
    monkeypatch.setattr(Study, "ask_batch", broken)
    page = page.answer(0)
    assert "Recorded trial 0" in page.text(".saved")
    assert "not positive-definite" in page.text(".caution")


def test_the_page_asks_where_the_plant_stands_after_a_batch_that_ran_far_apart(visit):
    visitor = visit("", SHORT_MOVES)
    page = visitor.start().send("Next settings", "Get")
    page = page.answer(0, setting={"valve": 290}, reading=measure({"valve": 290}))
    page = page.answer(1).send("Next settings", "Get")
    assert "Say where the plant stands" in page.text(".mistake")
    assert (
        abs(float(page.send("Next settings", "Get", current={"valve": 290}).next["valve"]) - 290)
        <= 5
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_correction_says_what_it_gives_back(visitor):
    visitor.start()
    visitor.study.add_trial({"valve": 250}, {"power": 1450, "temp": 350})
    page = visitor.open(correct="trial-1")
    page = page.send("Correction of trial 1", "Save", reading={"temp": 332})
    assert "falls from 361 to 1. That lifts its overrun." in page.text(".saved")


def test_a_correction_shows_that_a_limit_is_recorded_as_held(visitor):
    visitor.start().answer(0, reading={"power": 1500}, held={"temp": "on"})
    assert "temp is recorded as held" in visitor.open(correct="trial-0").text("#correction")


def test_a_preview_points_out_a_setting_outside_its_range(visitor):
    log = b"valve,power,temp\n2800,1500,326\n281,1501,326\n"
    page = visitor.open().send("Upload", "Show", log=("a.csv", log))
    assert "valve is outside its range in 1 of these, such as 2800" in page.text(".preview")


def test_the_next_settings_say_what_holds_them_back(visitor):
    assert "This step is held back by the limit on 'temp'" in visitor.start().text("#trial-0")
