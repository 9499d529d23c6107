from pathlib import Path

import pytest

from botorch_vabo import Limit, Study


@pytest.fixture
def started(vabo, write_study):
    vabo("observe s.toml valve=280 power=1500 temp=326")


def test_asking_without_data_says_how_to_begin(vabo, write_study):
    assert "vabo observe s.toml valve=280 power=... temp=..." in vabo("ask s.toml", code=6).err
    assert vabo("status s.toml --json").json["best"] is None
    vabo("observe s.toml valve=280 power=1500", code=2)
    assert not Path("s.db").exists()


def test_an_infeasible_start_is_no_safe_point(vabo, write_study):
    assert "Earlier data costs nothing" in vabo("observe s.toml valve=200 power=1 temp=400").out
    assert "add_observation" not in vabo("ask s.toml", code=6).err


def test_the_command_proposes_what_the_library_does(vabo, started):
    limits = [Limit("temp", upper=331, budget=10)]
    study = Study({"valve": (200, 300)}, minimize="power", limits=limits, horizon=4)
    study.add_observation({"valve": 280}, {"power": 1500, "temp": 326})
    for index in range(4):
        (asked,), trial = vabo("ask s.toml --json").json["trials"], study.ask(rounded=True)
        assert (asked["parameters"], asked["risk"]) == (trial.parameters, trial.risk)
        assert asked["predictions"]["temp"]["upper"] == trial.predictions["temp"].upper
        valve = trial.parameters["valve"]
        readings = {"power": 1220 + valve, "temp": 326 + (280 - valve) / 50}
        study.tell(trial, readings)
        vabo(f"tell s.toml {index}", *(f"{name}={value!r}" for name, value in readings.items()))
    status = vabo("status s.toml --json").json
    assert status["finished"] and status["best"]["parameters"] == study.best.parameters
    assert vabo("recommend s.toml --json").json["recommendation"]["parameters"] == (
        study.recommend().parameters
    )
    assert "finished" in vabo("ask s.toml", code=3).err


def test_a_proposal_shows_settings_forecast_and_risk(vabo, started):
    out = vabo("ask s.toml").out
    (trial,) = Study.load("s.db").pending
    assert f"{trial.parameters['valve']:.12g}" in out
    assert f"{trial.predictions['temp'].upper:.6g}" in out
    assert "not known yet" in out  # one reading gives the objective no scale
    assert "not a forecast): temp 3.162 K" in out and "(allowed: 1.25 %)" in out


def test_asking_again_uses_no_trial_unless_meant(vabo, started):
    vabo("ask s.toml -n 2")
    assert "trial 1: valve" in vabo("ask s.toml", code=5).err
    assert "room for only 2 of 3" in vabo("ask s.toml --more -n 3").out
    vabo("ask s.toml --more", code=5)
    vabo("cancel s.toml 1")
    assert [t["index"] for t in vabo("status s.toml --json").json["pending"]] == [0, 2, 3]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ("0 power=1", "temp=... If it comes later, add --partial"),
        ("0 power=1 tmp=2", "Did you mean 'temp'"),
        ("0 power=1,500 temp=326", "decimal point"),
        ("0 power=nan temp=326", "finite number"),
        ("0 power=1e999 temp=326", "finite number"),
        ("0 power=1 power=2 temp=326", "given twice"),
        ("0 power 1", "NAME=VALUE"),
        ("0 power=1 temp=326 --reason hot", "needs --failed"),
        ("0 power=1 temp=326 --noise temp=-1", "must not be negative"),
        ("7 power=1 temp=326", "Unknown trial 7"),
    ],
)
def test_a_wrong_result_is_not_recorded(vabo, started, values, cause):
    vabo("ask s.toml")
    assert cause in vabo(f"tell s.toml {values}", code=2).err
    assert len(Study.load("s.db").pending) == 1


def test_an_overrun_is_recorded_and_can_be_corrected(vabo, started):
    vabo("ask s.toml")
    assert "OVERRUN" in vabo("tell s.toml 0 power=1490 temp=3320", code=4).out
    vabo("status s.toml", code=4)
    vabo("ask s.toml", code=4)
    assert "`vabo correct`" in vabo("tell s.toml 0 power=1490 temp=333", code=2).err
    answer = vabo("correct s.toml 0 temp=333 --reason typo --json").json
    assert answer["costs"] == {"temp": 4} and answer["budgets"]["temp"]["remaining"] == 6
    vabo("correct s.toml 0 --observation valve=281")
    study = Study.load("s.db")
    assert study.observations[0].parameters == {"valve": 281}
    assert study.amendments[0].reason == "typo"
    vabo("correct s.toml 1 --observation valve=281", code=2)


def test_failures_with_and_without_readings(vabo, started):
    vabo("ask s.toml")
    answer = vabo("tell s.toml 0 --failed temp=332 --noise temp=0.1 --reason tripped --json").json
    assert answer["costs"] == {"temp": 1}
    assert (answer["trial"]["failure"], answer["trial"]["noise"]) == ("tripped", {"temp": 0.1})
    vabo("ask s.toml")
    assert "not read, so it is charged 9." in vabo("tell s.toml 1 --failed").out


def test_contexts_choices_and_moves(vabo, write_study):
    knobs = """high = 300, max_move = 1 }
        mode = { values = ["a=b", "eco"] }
        on = { values = [false, true] }"""
    write_study(
        "[contexts]\nambient = { low = 20, high = 45 }\n",
        ("high = 300 }", knobs),
        ("valve = 280", 'valve = 280\nmode = "eco"\non = true'),
        ("budget = 10", "budget = inf"),
    )
    start = "observe s.toml valve=280 on=True ambient=30 power=1500 temp=326"
    assert "one of ['a=b', 'eco']" in vabo(start, "mode=x", code=2).err
    vabo(start, "mode=a=b")
    assert "ambient=..." in vabo("ask s.toml", code=2).err
    (trial,) = vabo("ask s.toml ambient=31 --current valve=250 --json").json["trials"]
    assert abs(trial["parameters"]["valve"] - 250) <= 1 and trial["context"] == {"ambient": 31}
    answer = vabo("tell s.toml 0 power=1501 temp=326 ambient=32 --json").json
    assert answer["trial"]["context"] == {"ambient": 32}
    assert answer["budgets"]["temp"]["remaining"] == "inf"
    assert answer["best"]["parameters"] == {"valve": 280, "mode": "a=b", "on": True}


@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [
        ("upper = 331", "upper = 335", "limits.temp.upper: 335 in the file, 331 stored"),
        ("budget = 10", "budget = 0", "limits.temp.budget: 0 in the file, 10 stored"),
        ("budget = 10", 'budget = 10\ncost = "count"', "cost: count in the file, quadratic stored"),
        ("budget = 10", "budget = 10\nnoise = 0", "noise: 0 in the file, not set stored"),
        ("high = 300", "high = 300, log = true", "valve.log: true in the file"),
        ("minimize", "maximize", "minimize: not set in the file, power stored"),
        (
            "[units]",
            "[[constraints]]\nweights = { valve = 1 }\nupper = 290\n[units]",
            "rule 1 * valve <= 290: only in the file",
        ),
    ],
)
def test_a_changed_file_is_reported_with_the_difference(
    vabo, write_study, started, old, new, difference
):
    write_study("", (old, new))
    for line in ("status s.toml", "ask s.toml", "observe s.toml valve=1 power=1 temp=1"):
        assert difference in vabo(line, code=7).err
    assert len(Study.load("s.db").observations) == 1
    vabo("export s.db")


def test_labels_and_spelt_out_defaults_are_no_change(vabo, write_study, started):
    write_study("", ('"W"', '"watt"'), ("horizon = 4", 'horizon = 4\ndelta = 0.05\ntitle = "x"'))
    assert "1500 watt" in vabo("status s.toml").out


def test_extend_adopts_only_raised_terms(vabo, write_study, started):
    assert "First raise" in vabo("extend s.toml", code=2).err
    assert "so that the file stays true" in vabo("extend s.toml --horizon 9", code=2).err
    raised = ("budget = 10", "budget = 20"), ("horizon = 4", "horizon = 6")
    write_study("", *raised, ("upper = 331", "upper = 332"))
    vabo("extend s.toml", code=7)
    write_study("", *raised)
    assert "vabo extend s.toml" in vabo("status s.toml", code=7).err
    vabo("extend s.toml --reason approved")
    status = vabo("status s.toml --json").json
    assert (status["horizon"], status["budgets"]["temp"]["budget"]) == (6, 20)
    write_study()
    vabo("ask s.toml", code=7)
    assert "Cannot lower" in vabo("extend s.toml", code=2).err


def test_a_stored_study_needs_no_file(vabo, started):
    vabo("extend s.db --horizon 5 --budget temp=inf --delta 0.1")
    study = Study.load("s.db")
    assert (study.horizon, study.delta, study.remaining) == (5, 0.1, {"temp": float("inf")})
    vabo("ask s.db")
    vabo("report s.db")
    assert "1 pending" in Path("s.html").read_text(encoding="utf-8")


def test_knobs_that_current_leaves_out_stay_where_they_were_applied(vabo, write_study):
    knobs = "high = 300 }\nfan = { low = 500, high = 800, max_move = 10 }"
    write_study(
        "",
        ("high = 300 }", knobs),
        ("valve = 280", "valve = 280\nfan = 700"),
        ("budget = 10", "budget = inf"),
    )
    vabo("observe s.toml valve=280 fan=700 power=1500 temp=326")
    vabo("observe s.toml valve=900 fan=550 power=1600 temp=326")  # an old log, off today's bounds
    for _ in range(3):  # the pending ones may never be applied
        (trial,) = vabo("ask s.toml --more --current valve=270 --json").json["trials"]
        assert abs(trial["parameters"]["fan"] - 700) <= 10


def test_ask_says_what_holds_the_step_back(vabo, started):
    assert "This step is held back by the limit on 'temp'" in vabo("ask s.toml").out
    assert "'temp'" in vabo("status s.toml --json").json["pending"][0]["held_back_by"]
