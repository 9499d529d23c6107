"""Each thing that an operator can do, through the page's own forms."""

import pytest

from botorch_vabo import Limit, Study
from botorch_vabo.cli import main
from botorch_vabo.report.result import Result
from tests.web.plants import LOG, measure, write_study
from tests.web.visitor import Visitor

FIRST = measure({"valve": 280})


def test_a_campaign_shows_what_the_study_holds_and_ends_where_the_command_does(visitor, capsys):
    page, present = visitor.start(), 280
    for index in range(6):
        (trial,) = visitor.study.pending
        assert (trial.index, {"valve": float(page.next["valve"])}) == (index, trial.parameters)
        assert float(page.text(".present")) == present
        present = trial.parameters["valve"]
        assert f"{6 - index} of 6 left" in page.text("#trials-left")
        page = page.answer(index)
    study = visitor.study
    assert study.finished
    assert [t.outcomes for t in study.trials] == [measure(t.parameters) for t in study.trials]
    assert not page.next and "Next settings" not in page.forms
    assert main(["ask", str(visitor.path)]) == 3
    assert page.text("#finished .lead") == capsys.readouterr().err.splitlines()[-1]
    gain = FIRST["power"] - study.best.outcomes["power"]
    assert f"Gain over the start: {gain:.4g} W" in visitor.open("/result").text("#gain")


def test_the_gauge_puts_the_forecast_the_limit_and_the_cap_on_one_scale(visitor):
    page = visitor.start()
    (trial,) = visitor.study.pending
    forecast, allowance = trial.predictions["temp"], trial.allowance["temp"]
    limit, cap = (float(line["x1"][:-1]) for line in page.soup.select(".gauge line"))
    bar = page.soup.select_one(".interval")

    def value(place):
        return 331 + allowance * (place - limit) / (cap - limit)

    start, width = float(bar["x"][:-1]), float(bar["width"][:-1])
    drawn = [start, float(page.soup.circle["cx"][:-1]), start + width]
    expected = [forecast.lower, forecast.median, forecast.upper]
    assert list(map(value, drawn)) == pytest.approx(expected, abs=0.01)
    assert f"{100 * trial.risk:.3g} %" in page.text(".risk")
    assert "a violation of 3.162 K, at a cost of up to 10 K²" in page.text(".outlook")
    assert "; limit: at most 331 K" in page.text(".outlook")
    low, high = page.text(".outlook .soft").split("likely ")[1].split(";")[0].split(" to ")
    assert float(low) <= forecast.lower < forecast.upper <= float(high)


@pytest.mark.parametrize("text", ["1510,5", "1510.5", " 1.510,5 ", "1,510.5", "1 510,5"])
def test_a_number_is_read_as_people_write_it(visitor, text):
    visitor.open().send("Measurement", "Save the", reading={"power": text, "temp": "326"})
    assert visitor.study.observations[0].outcomes == FIRST


def test_a_comma_that_may_part_thousands_is_questioned(visitor):
    page = visitor.open().send("Measurement", "Save the", reading={"power": "1,510", "temp": 326})
    assert "read as 1.51, and not as 1510" in page.text(".question")
    assert visitor.stored is None
    page.send("Measurement", "Yes")
    assert visitor.study.observations[0].outcomes["power"] == 1.51


@pytest.mark.parametrize(
    ("button", "values", "message"),
    [
        ("Save", {"reading": {"power": "12 W", "temp": "nan"}}, "temp must be a number"),
        ("Save", {"reading": {"power": "1490"}}, "Fill in temp"),
        ("Save", {"setting": {"valve": ""}}, "not left empty"),
        ("Save", {"reason": "smoke"}, "Record as failed"),
        ("Save", {"noise": {"temp": "-1"}}, "noise of 'temp'"),
        ("Save", {"lost": {"power": "on"}}, "it has a reading"),
        ("Record as failed", {"partial": "on"}, "still to come"),
        ("It never ran", {}, "has no readings"),
    ],
)
def test_a_mistake_is_named_and_nothing_typed_is_lost(visitor, button, values, message):
    page, before = visitor.start(), visitor.stored
    values = {"reading": {"power": "1500", "temp": "326,5"}, **values}
    back = page.answer(0, button, **values)
    assert message in back.text(".mistake")
    assert visitor.stored == before
    sent = page.filled("Result of trial 0", button, **values)[1]
    assert back.filled("Result of trial 0", button)[1] | {"serial": ""} == sent | {"serial": ""}


def test_a_surprise_is_questioned_and_a_yes_holds_for_that_value_alone(visitor):
    page, before = visitor.start(), visitor.stored
    page = page.answer(0, reading={"power": 1500, "temp": 3270})
    assert "'temp' read 3270" in page.text(".question")
    assert "the study stops" in page.text(".question")
    page = page.send("Result of trial 0", "Yes", reading={"temp": 3280})
    assert "'temp' read 3280" in page.text(".question")
    assert visitor.stored == before
    page = page.send("Result of trial 0", "Yes")
    assert visitor.study.trials[0].outcomes["temp"] == 3280
    assert "Leave the plant at the safest settings known: valve = 280" in page.text("#overrun")
    assert page.soup.title.text == "OVERRUN: Chiller"
    assert "Overrun" in page.text(".budget") and "Next settings" not in page.forms

    page = visitor.open(correct="trial-0")
    page = page.send("Correction of trial 0", "Save", reading={"temp": "327,5"}, reason="typo")
    (entry,) = visitor.study.amendments
    assert (entry.new.outcomes, entry.reason) == ({"power": 1500, "temp": 327.5}, "typo")
    assert not page.text("#overrun") and "Next settings" in page.forms


def test_a_yes_keeps_the_button_that_was_pressed(visitor):
    page = visitor.start().answer(0, "Record as failed", reading={"temp": 32.7}, reason="smoke")
    page.send("Result of trial 0", "Yes")
    (trial,) = visitor.study.trials
    assert (trial.status, trial.failure, trial.outcomes) == ("failed", "smoke", {"temp": 32.7})


def test_applied_settings_are_recorded_and_questioned_outside_their_range(visitor):
    page = visitor.start().answer(0, "Save only", setting={"valve": 2790})
    assert "valve = 2790 is outside its range" in page.text(".question")
    page = page.answer(0, "Save only", setting={"valve": "279,5"}, noise={"temp": "0,2"})
    (trial,) = visitor.study.trials
    assert (trial.parameters, trial.noise) == ({"valve": 279.5}, {"temp": 0.2})
    assert "Applied valve = 279.5 counts in place of" in page.text(".saved")


def test_settings_with_more_digits_than_are_shown_do_not_count_as_moved(visitor):
    visitor.start().answer(0, "Save only")
    trial = visitor.study.ask(fixed={"valve": 280 - 1 / 3})
    visitor.open().answer(1, "Save only")
    assert visitor.study.trials[1].parameters == trial.parameters


def test_a_trial_that_never_ran_a_veto_and_its_lifting(visitor):
    page = visitor.start().answer(0, "It never ran", reading={})
    page = page.send("Next settings", "Get").answer(1, "Veto", reading={})
    assert [(t.status, t.vetoed) for t in visitor.study.trials] == [
        ("cancelled", False),
        ("cancelled", True),
    ]
    assert not page.next
    visitor.open(correct="trial-1").send("Correction of trial 1", "Save", veto=None)
    assert not visitor.study.trials[1].vetoed


def test_an_unread_limit_is_charged_until_it_is_said_to_have_held(visitor):
    page = visitor.start().answer(0, reading={"power": 1500}, lost={"temp": "on"})
    assert "temp was not read, so it is charged 10" in page.text(".saved")
    assert "0 of 10 K² left" in page.text(".budget") and not page.next
    page = visitor.open(correct="trial-0").send("Correction of trial 0", "Save", held={"temp": 1})
    assert visitor.study.spent == {"temp": 0}


def test_readings_may_come_in_parts_while_the_next_trial_runs(visitor):
    page = visitor.start().answer(0, reading={"temp": 326.4}, partial="on")
    assert "awaits readings" in page.text("#trial-0") and not page.next
    page = page.send("Next settings", "Get").answer(0, reading={"power": 1502})
    first, second = visitor.study.trials
    assert (first.outcomes, second.status) == ({"temp": 326.4, "power": 1502}, "pending")
    assert float(page.next["valve"]) == second.parameters["valve"]


def test_several_trials_each_have_a_form_and_none_is_added_unasked(visitor):
    page = visitor.start().send("Next settings", "Get", count=2)
    assert page.forms[:3] == [f"Result of trial {index}" for index in range(3)]
    page.answer(1)
    assert [t.index for t in visitor.study.pending] == [0, 2] and len(visitor.study.trials) == 3


def test_a_trial_that_events_have_made_unsafe_is_no_longer_shown_as_next(visitor):
    page = visitor.start()
    (trial,) = visitor.study.pending
    reading = {"power": 1500, "temp": 332}
    page = page.send(
        "Measurement", "Save the", kind="unplanned", setting=trial.parameters, reading=reading
    )
    assert visitor.study.spent == {"temp": 1}
    assert "Do not run trial 0" in page.text("#trial-0") and not page.next
    assert "Do not run it: record that it never ran" in page.text(".caution")


def test_an_overrun_bars_even_a_pending_trial_at_home(visit):
    visitor = visit("", ("[[safe_points]]", "[home]"))
    study = Study(
        {"valve": (200, 300)},
        minimize="power",
        limits=[Limit("temp", upper=331, budget=10)],
        horizon=6,
        home={"valve": 280},
        storage=visitor.path.with_suffix(".db"),
    )
    study.ask()
    page = visitor.open()
    assert page.next == {"valve": "280"} and "Trial 0 (home)" in page.text("#trial-0")
    study.add_trial({"valve": 200}, {"power": 1400, "temp": 340})
    page = visitor.open()
    assert "Do not run trial 0" in page.text("#trial-0") and not page.next


def test_a_trial_that_was_chosen_on_a_wrong_reading_says_so(visitor):
    page = visitor.start().answer(0)
    assert "before the correction" not in page.text("#trial-1")
    page = visitor.open(correct="observation-0")
    page = page.send("Correction of observation 0", "Save", reading={"temp": 326.3})
    assert visitor.study.observations[0].outcomes == {**FIRST, "temp": 326.3}
    assert "chosen before the correction of observation 0" in page.text("#trial-1")


def test_conditions_categories_steps_and_held_knobs(visit):
    knobs = """valve = { low = 200, high = 300, step = 1, max_move = 5 }
mode = { values = ["eco", "1", 1] }
boost = { values = [false, true] }
fan = { values = [600, 700] }
gas = "R32"
"""
    visitor = visit(
        "[contexts]\nambient = { low = 20, high = 40 }\n",
        ("valve = { low = 200, high = 300 }\n", knobs),
        ("[[safe_points]]\nvalve = 280\n", ""),
    )
    setting = {"valve": 280, "mode": "1", "boost": "true", "fan": 700}
    page = visitor.open().send(
        "Measurement", "Save the", setting=setting, condition={"ambient": "30,5"}, reading=FIRST
    )
    assert visitor.study.observations[0].parameters == {**setting, "boost": True, "gas": "R32"}
    page = page.send("Next settings", "Get")
    assert "Fill in ambient" in page.text(".mistake")
    page = page.send("Next settings", "Get", condition={"ambient": 305})
    assert "ambient = 305 is outside its range" in page.text(".question")
    page = page.send(
        "Next settings",
        "Get",
        condition={"ambient": "30,5"},
        current={"valve": 284},
        fixed={"fan": 700},
    )
    (trial,) = visitor.study.pending
    assert (trial.context, trial.fixed) == ({"ambient": 30.5}, ("fan",))
    assert page.text(".present").startswith("284") and abs(int(page.next["valve"]) - 284) <= 5
    page = page.answer(0, condition={"ambient": 31}, setting={"mode": "eco"})
    (trial,) = visitor.study.trials
    assert (trial.context, trial.parameters["mode"]) == ({"ambient": 31}, "eco")
    assert "last 31" in page.text("#ask")
    assert "ambient = 31" in visitor.open("/result").text("#gain")


def test_several_objectives_a_worst_of_and_a_pass_or_fail(visit):
    visitor = visit(
        '[limits.stress]\nlower = 5\nupper = 25\nbudget = inf\nworst_of = ["left", "right"]\n'
        '[limits.cracked]\nupper = 0.5\nbudget = 2\ncost = "count"\n',
        ('minimize = "power"', 'minimize = "power"\nmaximize = "flow"'),
    )
    more = {"flow": 7, "left": 18, "right": 20, "cracked": 0}
    page = visitor.open().send("Measurement", "Save the", reading=FIRST | more)
    page = page.send("Next settings", "Get")
    assert len(page.soup.select(".gauge")) == 5 and len(page.soup.select("#parts-0 .gauge")) == 2
    assert "a violation of any amount" in page.text(".outlook")
    reading = {"power": 1500, "temp": 326.4, **more, "flow": 6.8, "right": 26, "cracked": 1}
    page = page.answer(0, "Save only", reading=reading).answer(0, "Yes, it is right")
    assert "stress broke its limit by 1 at 'right'" in page.text(".saved")
    assert visitor.study.spent == {"temp": 0, "stress": 1, "cracked": 1}
    page = visitor.open(correct="trial-0")
    page.send("Correction of trial 0", "Save", reading={"right": 21, "cracked": 0})
    assert visitor.study.trials[0].outcomes["stress"] == 21
    assert visitor.open("/result").text("#gain p") == Result.of(visitor.study, None).gain(
        {"power": "W"}
    )
    figures = [image["data-link"] for image in page.soup.select("#figures img")]
    assert len(figures) == 7
    assert all(b"<svg" in visitor.client.get(link).content for link in figures)


def test_a_refusal_gives_its_ways_out_in_the_words_of_the_page(visit):
    noisy = ("budget = 10", "budget = 0\nnoise = 2")
    visitor = visit("", noisy)
    page = visitor.open().send("Measurement", "Save the", reading={"power": 1510, "temp": 330.9})
    page = page.send("Next settings", "Get")
    text = page.text("#refusal")
    assert "Leave the plant at the safest settings known: valve = 280" in text
    assert "under “Add a measurement”" in text and "run vabo extend" in text
    assert not visitor.study.trials
    write_study(visitor.path, "[home]\nvalve = 280\n", noisy)
    assert main(["extend", str(visitor.path)]) == 0
    page = page.reload()
    assert not page.text("#refusal")
    page = page.send("Next settings", "Get")
    assert page.next == {"valve": "280"} and "since you vouch for home" in page.text(".risk")


def test_a_result_is_acknowledged_although_no_next_trial_can_be_given(visit):
    visitor = visit("", ("high = 300", "high = 300, max_move = 3"))
    reading = {"power": 1480, "temp": 334.16}
    page = visitor.start().answer(0, reading=reading, setting={"valve": 265})
    assert "Recorded trial 0 (violation)" in page.text(".saved")
    assert "max_move keeps valve from 262 to 268" in page.text("#refusal")
    assert len(visitor.study.trials) == 1


def test_a_changed_study_file_stops_asking_until_it_is_adopted(visitor):
    page = visitor.start()
    visitor.path.write_text("horizon = ")
    assert "s.toml" in visitor.open().text("#objection")
    write_study(visitor.path, "", ("upper = 331", "upper = 330"))
    assert "vabo tell" not in visitor.open().text("#objection")
    page = page.answer(0, "Save and get the next")
    assert [trial.status for trial in visitor.study.trials] == ["completed"]
    assert "330 in the file, 331 stored" in page.text("#objection")
    assert "Next settings" not in page.forms
    assert main(["revise", str(visitor.path), "--reason", "older seals"]) == 0
    page = visitor.open().send("Next settings", "Get")
    assert "limit 330" in page.text(".gauge") and "older seals" in page.text("#amendments")


def test_a_study_goes_on_with_the_knob_condition_and_limit_that_a_revision_adds(visitor):
    visitor.start().answer(0, "Save only")
    write_study(
        visitor.path,
        "[limits.hum]\nupper = 50\nbudget = 4\n[contexts]\nambient = { low = 20, high = 40 }\n",
        ("[limits.temp]", "fan = { low = 1, high = 5 }\n[limits.temp]"),
        ("valve = 280", "valve = 280\nfan = 2"),
    )
    assert main(["revise", str(visitor.path), "fan=2", "ambient=30"]) == 0
    page = visitor.open(correct="trial-0").send(
        "Correction of trial 0", "Save", reading={"hum": 40}
    )
    page = page.send("Next settings", "Get", condition={"ambient": 30})
    assert list(page.next) == ["valve", "fan"] and len(page.soup.select(".gauge")) == 2
    page.answer(1, reading={"power": 1505, "temp": 326.3, "hum": 40.5})
    assert [trial.outcomes["hum"] for trial in visitor.study.trials] == [40, 40.5]


def test_a_twin_is_asked_for_then_judged_and_drawn_and_its_change_is_noticed(visit, tmp_path):
    twin = tmp_path / "page_twin.py"
    twin.write_text("from tests.web.plants import measure\n")
    visitor = visit('[twin]\nruns = 12\n[twin.function]\ncall = "page_twin.py:measure"\n')
    page = visitor.start()
    assert "vabo simulate" in page.text("#reminder") and not page.text("#figure-twin")
    assert main(["simulate", str(visitor.path)]) == 0
    page, result = page.answer(0), visitor.open("/result")
    assert not page.text("#reminder") and "gave 12 simulated runs" in result.text("#twin")
    for name, agreement in visitor.study.twin_agreement().items():
        assert f"{name}: {agreement.verdict}" in result.text("#twin")
    assert "twin = plant" in visitor.get("/figures/twin").text
    twin.write_text("measure = None\n")
    assert "the content of its file changed" in visitor.open().text("#reminder")


def test_a_place_of_the_plant_outside_its_range_is_questioned(visitor):
    page = visitor.start().answer(0, "Save only")
    page = page.send("Next settings", "Get", current={"valve": 2800})
    assert "valve = 2800 is outside its range" in page.text(".question")
    assert not visitor.study.pending


def test_no_line_parts_a_setting_from_its_name_or_unit(visitor):
    visitor.start()
    assert "valve\xa0=\xa0280\xa0counts." in visitor.open("/result").soup.find(id="leave").text


def test_overconfidence_and_drift_stand_at_the_top(visit):
    visitor = visit("", ("horizon = 6", "horizon = 20"), ("budget = 10", "budget = inf"))
    visitor.start()
    study = visitor.study
    with pytest.warns(UserWarning):
        for _ in range(8):
            trial = (study.pending or [study.ask()])[0]
            study.tell(trial, {"power": 1500, "temp": trial.predictions["temp"].upper + 1})
    assert "The likely cause is drift in time" in visitor.open().text("#overconfident")


def test_a_log_is_previewed_and_then_imported_as_it_was_shown(visitor):
    page = visitor.open().send("Upload", "Show", log=("../week 1.csv", LOG))
    assert "week 1.csv: Would import 2 of 2 rows" in page.text(".preview")
    assert "Columns not used: Shift" in page.text(".preview")
    assert page.text(".preview tbody tr:first-child td") == "feasible 280 1510.5 326"
    assert visitor.stored is None
    page = page.send("Import", "Import")
    assert [t.outcomes["temp"] for t in visitor.study.observations] == [326, 325.5]
    page = page.send("Upload", "Show", log=("again.csv", LOG))
    assert "Already in the study: 2" in page.text(".preview") and "Import" not in page.forms


def test_a_log_that_cannot_be_read_says_why_and_takes_the_options_of_the_command(visitor):
    log = ("mine.csv", LOG.replace(b"Temp", b"T 17") + b"290;oops;325;C\n")
    page = visitor.open().send("Upload", "Show", log=log)
    assert "mine.csv" in page.text(".mistake") and "vabo-" not in page.text(".mistake")
    assert "--nonsense" in page.send("Upload", "Show", log=log, options="--nonsense").text(
        ".mistake"
    )
    page = page.send("Upload", "Show", log=log, options="--column 'temp=T 17 [K]'", skip_bad="on")
    assert "Skipped as bad: 1" in page.text(".preview")
    unclosed = page.send("Upload", "Show", log=log, options="--column 'temp")
    assert "Further options: No closing quotation" in unclosed.text(".mistake")
    assert "Choose a file" in page.send("Upload", "Show").text(".mistake")


def test_a_stored_study_without_limits_is_served_and_its_history_comes_in_full(tmp_path):
    path = tmp_path / "s.db"
    study = Study({"valve": (200, 300)}, minimize="power", limits=[], horizon=3, storage=path)
    study.add_observations([{"valve": 280 + i, "power": 1500 + i} for i in range(12)])
    visitor = Visitor(path)
    page = visitor.open().send("Next settings", "Get")
    assert page.next and not page.soup.select(".gauge, .budget")
    assert len(page.soup.select("#history tbody tr")) == 8
    assert len(visitor.open(history="all").soup.select("#history tbody tr")) == 13
    assert visitor.get("/figures/spend").status_code == 404
