from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.signal import lfilter

from botorch_vabo.logs.table import seconds_of
from botorch_vabo.traces import error_of_mean
from tests.logs.plant import STUDY, values

START = datetime(2026, 3, 1, 23, 50)
HOLD = 600
STEPS = [(280, 700, 1510, 53), (260, 690, 1450, 56), (240, 650, 1400, 61), (270, 720, 1490, 54)]


def plant(steps=STEPS, lag=30, noise=0.05):
    """Columns of a first-order plant that is sampled every second."""
    aims = np.repeat(np.array(steps, dtype=float), HOLD, axis=0)
    keep = np.exp(-1 / lag)
    lagged = aims[0] + lfilter([1 - keep], [1, -keep], aims - aims[0], axis=0)
    read = lagged + np.random.default_rng(0).normal(size=aims.shape) * noise
    return {"valve": aims[:, 0], "fan": aims[:, 1], "power": read[:, 2], "temp": read[:, 3]}


def rows_of(columns):
    for second, cells in enumerate(zip(*columns.values(), strict=True)):
        texts = [cell if isinstance(cell, str) else f"{cell:.3f}" for cell in cells]
        yield str(START + timedelta(seconds=second)), texts


def as_log(columns):
    rows = (f"{time},{','.join(cells)}\n" for time, cells in rows_of(columns))
    return f"time,{','.join(columns)}\n" + "".join(rows)


def verdicts(reply):
    return [period["verdict"] for period in reply["periods"]]


@pytest.mark.parametrize("noise", [0, 0.05, 0.3])
def test_each_hold_gives_its_steady_state(load, noise):
    log = as_log(plant(noise=noise))
    text = load(log, "--steady", "--dry-run", text=True)
    assert "Rows 602-1201, 2026-03-02 00:00:00 to 2026-03-02 00:09:59, mean of the last" in text
    reply = load(log, "--steady")
    assert np.array(values(reply)) == pytest.approx(np.array(STEPS), abs=0.002 + noise / 3)
    assert verdicts(reply) == ["feasible", "feasible", "infeasible", "feasible"]
    assert "began beyond its limit" in reply["periods"][3]["remark"]
    assert all(0 < trial["noise"]["temp"] < 0.002 + noise / 4 for trial in reply["added"])
    assert load(log, "--steady")["known"] == 4


@pytest.mark.parametrize("second", [HOLD + 100, HOLD + 500])
def test_a_moment_beyond_the_limit_is_not_averaged_away(load, second):
    columns = plant()
    columns["temp"][second] = 58.4
    reply = load(as_log(columns), "--steady")
    assert (verdicts(reply)[1], values(reply)[1][-1]) == ("infeasible", 58.4)


def test_a_plant_that_has_not_settled_gives_no_safe_point(load):
    reply = load(as_log(plant(STEPS[:3], lag=500)), "--steady")
    assert verdicts(reply) == ["feasible", "left out", "failed"]
    assert "had not settled" in reply["periods"][1]["remark"]
    assert reply["added"][1]["outcomes"]["temp"] > 58


def test_a_slow_approach_that_noise_hides_is_mostly_seen(load):
    """Thirty holds head for 59. The drift in each one's second half is within its noise."""
    columns = plant([STEPS[0], STEPS[1]] * 15)
    slow = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(0, 0.15, 30 * HOLD))
    columns["temp"] = np.tile(59 - 6 * np.exp(-np.arange(HOLD) / 1200), 30) + slow
    reply = load(as_log(columns), "--steady", "--band=temp=1")
    assert verdicts(reply).count("feasible") <= 7


def test_a_plant_with_dead_time_and_overshoot_settles_all_the_same(load):
    columns, late = plant(STEPS[:2], noise=0.01), np.maximum(np.arange(HOLD) - 100, 0)
    columns["temp"][HOLD:] = np.round(56 - 3 * np.exp(-late / 25) * np.cos(late / 20), 2)
    assert values(load(as_log(columns), "--steady"))[1] == pytest.approx(STEPS[1], abs=0.01)


def test_a_slow_creep_towards_a_near_limit_is_not_settled(load):
    columns = plant([STEPS[0], (260, 690, 1450, 57.7)], lag=1, noise=0.001)
    columns["temp"][HOLD:] += np.linspace(0, 0.25, HOLD)
    reply = load(as_log(columns), "--steady", "--band", "temp=0.5")
    assert "towards its limit" in reply["periods"][1]["remark"]


def test_a_jump_at_the_end_is_not_settled(load):
    columns = plant(STEPS[:2])
    columns["temp"][-20:] += 1
    assert verdicts(load(as_log(columns), "--steady")) == ["feasible", "left out"]


@pytest.mark.parametrize("since", [HOLD - 5, HOLD, HOLD + 200, 2 * HOLD - 100])
@pytest.mark.parametrize(("step", "every"), [(0.001, 1), (0.1, 1), (0.01, 5)])
def test_a_frozen_sensor_gives_no_safe_point(load, since, step, every):
    columns = plant(STEPS[:2])
    columns["temp"] = np.repeat(np.round(columns["temp"][::every] / step) * step, every)
    assert verdicts(load(as_log(columns), "--steady", "--dry-run")) == ["feasible"] * 2
    columns["temp"][since:] = columns["temp"][since]
    reply = load(as_log(columns), "--steady")
    assert verdicts(reply) == ["feasible", "left out"]
    assert "may have frozen; if it had not, give --trust 602" in reply["periods"][1]["remark"]
    assert verdicts(load(as_log(columns), "--steady", "--trust=602")) == ["feasible"] * 2


def test_a_coarse_sensor_may_stand_still(load):
    columns = plant([(280, 700, 1510, 53.25), STEPS[1], STEPS[3]])
    columns["temp"] = np.round(2 * columns["temp"]) / 2  # it flickers in the first hold only
    assert verdicts(load(as_log(columns), "--steady", "--dry-run")) == ["feasible"] * 3
    columns["temp"][:] = 53
    assert "temp is 53 throughout" in load(as_log(columns), "--steady")["notes"][0]


def test_a_violation_between_holds_is_reported(load):
    columns = plant(STEPS[:2])
    columns["valve"][HOLD : HOLD + 20], columns["temp"][HOLD + 10] = 210, 66
    assert "as far as 66" in load(as_log(columns), "--steady")["notes"][0]


def test_bad_samples_are_skipped_but_vouch_for_nothing(load):
    columns = plant(STEPS[:2]) | {"quality": ["Good"] * 2 * HOLD}
    columns["temp"][[500, 510, 1100]] = -9999, 20, 70
    columns["quality"][510] = columns["quality"][1100] = "Bad"
    assert "3 rows" in load(as_log(columns), "--steady", refused=True)
    reply = load(as_log(columns), "--steady", "--skip-bad")
    assert verdicts(reply) == ["feasible", "left out"]
    assert values(reply) == [pytest.approx(STEPS[0], abs=0.02)]


def test_a_trip_makes_its_period_a_failure(load):
    columns = plant(STEPS[:2]) | {"status": ["ok"] * (2 * HOLD - 1) + ["failed"]}
    assert verdicts(load(as_log(columns), "--steady")) == ["feasible", "failed"]


def test_a_setting_read_back_with_noise_is_held(load):
    columns = plant()
    columns["fan"] += np.random.default_rng(1).normal(size=4 * HOLD)
    study = STUDY.replace("high = 800", "high = 800, step = 10")
    reply = load(as_log(columns), "--steady", study=study)
    assert [row[:2] for row in values(reply)] == [step[:2] for step in STEPS]


@pytest.mark.filterwarnings("ignore:.*worse than any of its parts")
def test_contexts_choices_and_parts(load):
    study = STUDY.replace(
        "[limits.temp]",
        """mode = { values = ["eco", "boost"] }
[contexts]
ambient = { low = 0, high = 40 }
[limits.hot]
worst_of = ["temp", "base"]""",
    )
    columns = plant([STEPS[0]] * 3)
    columns |= {
        "mode": ["eco"] * HOLD + ["boost"] * 2 * HOLD,
        "ambient": np.repeat([20.0, 20, 30], HOLD),
        "base": np.full(3 * HOLD, 55.0),
        "hot": np.full(3 * HOLD, 55.0),
    }
    columns["hot"][-100] = 59
    added = load(as_log(columns), "--steady", study=study)["added"]
    found = [
        (t["parameters"]["mode"], t["context"]["ambient"], t["outcomes"]["hot"]) for t in added
    ]
    assert found == [("eco", 20, 55), ("boost", 20, 55), ("boost", 30, 59)]


def test_other_shapes_of_the_same_log_give_the_same_periods(load):
    columns = plant()
    head, *rows = as_log(columns).splitlines(keepends=True)
    expected = values(load(head + "".join(rows), "--steady", "--dry-run"))
    tags = "time,tag,value\n" + "".join(
        f"{time},{name},{cells[place]}\n"
        for place, name in enumerate(columns)
        for second, (time, cells) in enumerate(rows_of(columns))
        if place > 1 or second % HOLD == 0  # a setting is logged when it changes
    )
    untimed = "".join(row.split(",", 1)[1] for row in [head, *rows])
    assert "--interval" in load(untimed, "--steady", refused=True)
    for log, *flags in [(head + "".join(rows[::-1]),), (tags,), (untimed, "--interval=1")]:
        assert values(load(log, "--steady", "--dry-run", *flags)) == expected


def test_a_gap_parts_a_hold(load):
    rows = as_log(plant(STEPS[:1])).splitlines(keepends=True)
    assert len(load("".join(rows[:200] + rows[400:]), "--steady")["added"]) == 2


def test_a_dense_log_gets_advice(load):
    assert "--steady" in load(as_log(plant(STEPS * 2)), refused=True)
    assert "--no-steady" in load(as_log(plant()), refused=True)
    assert "--steady" in load(as_log(plant(STEPS[:1])), "--dry-run")["notes"][0]
    assert "--window" in load(
        as_log(plant()),
        "--steady",
        "--window=400",
        "--band=temp=0",
        study=STUDY.replace("58", "70"),
        refused=True,
    )


@pytest.mark.parametrize("memory", [0, 0.8, 0.95])
def test_the_noise_of_a_mean_allows_for_autocorrelation(memory):
    shocks = np.random.default_rng(0).normal(size=(400, 500))
    runs = lfilter([1], [1, -memory], shocks)[:, 200:]
    errors = np.array([error_of_mean(run) for run in runs])
    assert 0.8 < np.median(errors) / runs.mean(axis=1).std() < 1.4
    assert np.mean(np.abs(runs.mean(axis=1)) < 2 * errors) > 0.88


@pytest.mark.parametrize(
    ("title", "first", "second"),
    [
        ("time", "2026-03-01T23:59:59Z", "2026-03-02T00:00:01Z"),
        ("time", "2026-03-29T01:59:59.5+01:00", "2026-03-29T03:00:01.5+02:00"),
        ("time", "01.02.2026 23:59:59", "02.02.2026 00:00:01"),
        ("time", "2/1/2026 11:59:59 PM", "2/2/2026 12:00:01 AM"),
        ("time", "31-Jan-26 23:59:59", "01-Feb-26 00:00:01"),
        ("time", "2026-03-01 00:00:00 23:59:59", "2026-03-02 00:00:00 00:00:01"),
        ("time", "Thu Dec 31 23:59:59 2026", "Fri Jan  1 00:00:01 2027"),
        ("time", "Sun Feb 28 23:59:59 UTC 2027", "Mon Mar 1 00:00:01 UTC 2027"),
        ("time", "23:59:59", "00:00:01"),
        ("time", "1772409599000", "1772409601000"),
        ("time", "46082.5", "46082.50002315"),
        ("t [ms]", "0", "2000"),
        ("Zeit", "0,5", "2,5"),
    ],
)
def test_times_as_loggers_write_them(title, first, second):
    earlier, later = seconds_of([first, second], title)
    assert later - earlier == pytest.approx(2, abs=0.002)
