import math
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import pytest

from botorch_vabo import (
    Campaign,
    Choice,
    ExperimentFailed,
    Limit,
    NoSafePointError,
    Parameter,
    Rehearsal,
    Rule,
    Study,
    rehearse,
)
from tests.study.studies import START, new_study, plant, snapshot

BRIEF = {"horizons": [3], "seeds": 1, "progress": False}


def brief(study, twin=plant, *arguments, **options):
    own = [{}]
    return rehearse(study, twin, *arguments, **{**BRIEF, "budgets": own, **options})


def watched(twin=plant):
    def watching(settings):
        watching.calls.append(settings)
        return twin(settings)

    watching.calls = []
    return watching


def test_a_campaign_is_what_the_study_itself_would_do():
    study = new_study(horizon=5, seed=3, limits=[Limit("g", upper=0, budget=0.5)])
    (campaign,) = brief(study, horizons=[5]).campaigns
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        study.run(plant, progress=False)
    best = study.recommend().parameters
    assert (campaign.seed, campaign.trials, campaign.ending) == (3, 5, "completed")
    assert (campaign.settings, campaign.spent) == (best, study.spent)
    assert campaign.gain == {"f": plant(START)["f"] - plant(best)["f"]}
    assert campaign.gain["f"] > 0
    assert campaign.largest_violation == {"g": max(0, *(t.outcomes["g"] for t in study.trials))}


def test_the_defaults_come_from_the_study_which_is_not_changed(tmp_path):
    study = new_study(horizon=3, storage=tmp_path / "s.db")
    study.ask()
    before = snapshot(study)
    rehearsal = rehearse(study, plant, seeds=1, progress=False)
    assert rehearsal.budgets == [{"g": 0}, {"g": 1}, {"g": 4}, {"g": 16}]
    assert rehearsal.horizons == [2, 3]
    assert [run.trials for run in rehearsal.campaigns] == [2] * 4 + [3] * 4
    assert snapshot(Study.load(tmp_path / "s.db")) == before
    assert "hold for the twin only" in str(rehearsal)


@pytest.mark.parametrize(
    ("own", "tried"),
    [
        ((0, math.inf), [(0, 0), (0, math.inf), (math.inf, math.inf)]),
        ((4, math.inf), [(budget, math.inf) for budget in (0, 1, 4, 16)]),
        ((4, 8), [(0, 0), (1, 2), (4, 8), (16, 32)]),
    ],
)
def test_several_limits_are_scaled_together(own, tried):
    limits = [Limit("f", upper=2, budget=own[0]), Limit("g", upper=0, budget=own[1])]
    rehearsal = brief(new_study(limits=limits), budgets=None, horizons=[1])
    assert [tuple(budgets.values()) for budgets in rehearsal.budgets] == tried


def test_the_twin_is_not_its_own_prior_unless_asked():
    bare, informed = new_study(), new_study()
    grid = [{"x": x / 5, "y": y / 5} for x in range(6) for y in range(6)]
    informed.add_simulations([point | plant(point) for point in grid])
    honest, flattered = brief(informed), brief(informed, with_simulations=True)
    assert honest.campaigns == brief(bare).campaigns != flattered.campaigns
    assert "none of the study's simulated data" in str(honest) and "flatters" in str(flattered)
    with pytest.raises(ValueError, match="simulated data, and it has none"):
        brief(bare, with_simulations=True)


def test_the_plants_readings_stay_out_and_their_settings_are_run_again():
    study, other, outside = new_study(started=False), {"x": 0.1, "y": 0.9}, {"x": 7, "y": 0}
    study.add_observation(other, {"f": 90, "g": -3})
    study.add_observation(START, {"f": 50, "g": -0.25})
    study.add_observation(outside, {"f": 1, "g": -3})
    rehearsal = brief(study, twin := watched())
    assert twin.calls[:2] == [START, other] and outside not in twin.calls
    assert (rehearsal.start, rehearsal.at_start) == (START, plant(START))
    assert "The plant itself read f = 50, g = -0.25 at the start." in rehearsal.notes
    exact = new_study(started=False)
    for settings in (other, START):
        exact.add_observation(settings, plant(settings))
    assert rehearsal.campaigns == brief(exact).campaigns


def test_a_long_log_is_thinned():
    study = new_study(started=False)
    log = [{"x": i / 400, "y": i % 7 / 7} for i in range(121)]
    study.add_observations([point | plant(point) for point in log])
    rehearsal = brief(study, twin := watched(), horizons=[1])
    assert len(twin.calls) == 1 + 40 + 1 + 1
    assert "40 of the 120 other earlier observations" in str(rehearsal)


def test_it_starts_from_home_or_safe_points_and_never_guesses():
    other = {"x": 0.1, "y": 0.9}
    assert brief(new_study(started=False, home=START)).start == START
    assert brief(new_study(started=False), twin := watched(), [other, START]).start == other
    assert twin.calls[:2] == [other, START]
    with pytest.raises(NoSafePointError, match="Name a `home` or safe points"):
        brief(new_study(started=False), twin := watched())
    assert twin.calls == []


def test_stated_noise_is_added_and_luck_is_no_gain():
    noisy = new_study(objective_noise=0.02, limits=[Limit("g", upper=0, budget=4, noise=0.01)])
    rehearsal = brief(noisy, seeds=2)
    assert "standard deviation of 0.02 to f, 0.01 to g" in str(rehearsal)
    for run in rehearsal.campaigns:
        assert run.gain == {"f": plant(START)["f"] - plant(run.settings)["f"]}
    assert rehearsal == brief(noisy, seeds=2)
    silent = brief(noisy, seeds=2, noise={"f": 0, "g": 0})
    assert silent.campaigns != rehearsal.campaigns and "No noise was added" in str(silent)


def test_an_overrun_is_counted_and_warns_of_nothing():
    def cliff(settings):
        return {**plant(settings), "g": -0.4 if settings == START else 3.0}

    rehearsal = brief(new_study(), cliff)
    (run,) = rehearsal.campaigns
    assert (run.ending, run.trials) == ("overrun", 1)
    assert (run.spent, run.largest_violation, run.gain) == ({"g": 9}, {"g": 3}, {"f": 0})


def test_refusals_and_idle_campaigns_are_counted_apart():
    edge, limits = {"x": 0.6, "y": 0.5}, [Limit("g", upper=1e-9, budget=0, noise=0.1)]
    terms = {"started": False, "limits": limits}
    (refused,) = brief(new_study(**terms), plant, [edge], noise={"g": 0}).campaigns
    (idle,) = brief(new_study(**terms, home=edge), noise={"g": 0}).campaigns
    assert (refused.ending, refused.trials) == ("refused", 0)
    assert (idle.ending, idle.trials, idle.gain) == ("idle", 3, {"f": 0})


def test_a_start_that_breaks_a_limit_on_the_twin_is_pointed_out():
    rehearsal = brief(new_study(), lambda settings: {**plant(settings), "g": 5.0})
    (run,) = rehearsal.campaigns
    assert (run.ending, run.settings, run.gain) == ("refused", None, None)
    assert "On the twin the start is not feasible: 'g' read 5" in str(rehearsal)
    assert "No result:" in str(rehearsal)


@pytest.mark.parametrize("trouble", [ExperimentFailed("stall"), ArithmeticError(), math.nan])
def test_a_twin_that_fails_makes_failed_trials(trouble):
    def fragile(settings):
        if settings != START and isinstance(trouble, Exception):
            raise trouble
        return plant(settings) if settings == START else {"f": trouble, "g": trouble}

    study = new_study(limits=[Limit("g", upper=0, budget=4, failure_cost=0.5)])
    rehearsal = brief(study, fragile, horizons=[2])
    (run,) = rehearsal.campaigns
    assert (run.failed, run.spent) == (2, {"g": 1})
    assert "failed" in str(rehearsal)


def test_it_works_with_the_other_features():
    def rich(s):
        load = s["x"] + s["air"] / 100 + 0.1 * (s["mode"] == "b")
        return {"cost": 2 - s["x"] + s["y"], "yield": s["x"], "one": load, "two": load - s["y"]}

    home = {"x": 0.2, "y": 0.5, "mode": "a"}
    study = Study(
        {"x": Parameter(0, 1, max_move=0.1), "y": Parameter(0, 1, step=0.1)}
        | {"mode": Choice(["a", "b"])},
        minimize="cost",
        maximize="yield",
        limits=[Limit("load", upper=1, budget=1, worst_of=["one", "two"], noise=0.001)],
        constraints=[Rule("x * y <= 0.4")],
        contexts={"air": (10, 30)},
        home=home,
        horizon=9,
    )
    rehearsal = brief(study, twin := watched(rich), context=[{"air": 20}, {"air": 21}])
    (run,) = rehearsal.campaigns
    assert [call["air"] for call in twin.calls] == [20, 20, 21, 20, 20]
    before, after = (rich({**settings, "air": 20}) for settings in (home, run.settings))
    assert run.gain == {"cost": before["cost"] - after["cost"], "yield": after["yield"] - 0.2}
    assert "compromise" in str(rehearsal) and "0.001 to one, 0.001 to two" in str(rehearsal)
    with pytest.raises(ValueError, match="Missing context: no value for 'air'"):
        brief(study, rich)


def test_a_study_without_limits_compares_horizons():
    rehearsal = rehearse(new_study(limits=[], horizon=2), plant, seeds=1, progress=False)
    assert [(run.budgets, run.horizon) for run in rehearsal.campaigns] == [({}, 1), ({}, 2)]
    assert "budget of" not in str(rehearsal)


@pytest.mark.slow
def test_workers_give_the_same_campaigns(capsys):
    study, terms = new_study(objective_noise=0.01), {"seeds": 2, "budgets": [4, 0, 4.0]}
    alone = brief(study, **terms, progress=True)
    assert "4 of 4 campaigns" in capsys.readouterr().err
    processes = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    for executor in (ThreadPoolExecutor(2), processes):
        with executor:
            assert brief(study, **terms, executor=executor) == alone


def test_a_mistake_in_the_twin_stops_the_campaigns_that_wait():
    twin = watched(lambda settings: plant(settings) if settings == START else settings["z"])
    with ThreadPoolExecutor(1) as executor, pytest.raises(KeyError, match="z"):
        brief(new_study(), twin, seeds=50, executor=executor)
    assert len(twin.calls) < 25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"twin": "model.fmu"}, "must be a function"),
        ({"twin": lambda _: {"f": 1.0}}, r"needs every outcome, and the twin gives no \['g'\]"),
        ({"twin": lambda _: 1 / 0}, "fails at the start, x = 0.2, y = 0.5. ZeroDivisionError"),
        ({"twin": lambda _: 3.0}, "must return a mapping"),
        ({"budgets": 10}, "`budgets` must be a list"),
        ({"budgets": []}, "`budgets` must be a list"),
        ({"budgets": [-1]}, "budget of 'g' must not be negative"),
        ({"budgets": [{"h": 1}]}, "Unknown limit 'h'"),
        ({"horizons": [0]}, "horizon must be at least 1"),
        ({"horizons": [3000]}, "at most 3000 experiments"),
        ({"seeds": 0}, "seeds must be at least 1"),
        ({"seeds": 10**9}, "at most 10000 campaigns"),
        ({"noise": {"h": 1}}, "Unknown outcome 'h'"),
        ({"context": []}, "`context` must be a mapping or a list"),
        ({"safe_points": [{"x": 2, "y": 0}]}, "Safe point 1: x = 2.0 is outside"),
        ({"executor": 4}, "must be a concurrent.futures.Executor"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        brief(new_study(), **options)


def made_up(*rows):
    """Each row has a budget, an ending and the gain of each seed."""
    terms = {"horizon": 9, "trials": 9, "failed": 0, "settings": START}
    campaigns = [
        Campaign(
            **terms,
            budgets={"g": budget},
            seed=seed,
            ending=ending if seed == 0 else "completed",
            spent={"g": seed * budget / 4},
            largest_violation={"g": seed / 10},
            gain=None if gain is None else {"f": gain},
        )
        for budget, ending, gains in rows
        for seed, gain in enumerate(gains)
    ]
    start = {"start": START, "context": {}, "at_start": {"f": 200.0, "g": -1.0}}
    return Rehearsal(objectives={"f": "minimize"}, **start, campaigns=tuple(campaigns), notes=())


ROWS = [
    (0.0, "idle", [0.0, 2.0, 1.0]),
    (2.0, "refused", [None, None, 30.0]),
    (4.0, "completed", [19.5, 19.0, 25.0]),
    (8.0, "completed", [20.0, 20.0, 20.0]),
    (16.0, "overrun", [40.0, 40.0, 40.0]),
]


def test_the_table_gives_medians_and_the_least_budget_that_is_enough():
    text = str(rehearsal := made_up(*ROWS))
    rows = [" ".join(line.split()) for line in text.splitlines() if line.startswith("9")]
    assert rows == [
        "9 0 1 (0 to 2) 0 0.2 0 0 1 0",
        "9 2 30 0.5 (0 to 1) 0.2 0 1 0 2",
        "9 4 19.5 (19 to 25) 1 (0 to 2) 0.2 0 0 0 0",
        "9 8 20 2 (0 to 4) 0.2 0 0 0 0",
        "9 16 40 4 (0 to 8) 0.2 1 0 0 0",
    ]
    assert "best median gain is 4 for g. Rows with an overrun or too few results" in text
    assert "every row has an overrun" in str(made_up(ROWS[1], ROWS[4]))
    still = tuple(replace(run, gain={"f": 0.0}) for run in rehearsal.campaigns)
    assert "no budget gains anything" in str(replace(rehearsal, campaigns=still))
