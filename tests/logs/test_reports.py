import pytest

from tests.logs.plant import GOOD, VALUES, beside, by_tag, values
from tests.logs.test_periods import HOLD, STEPS, as_log, plant, verdicts

TOO_HOT = GOOD + "210,520,1300,61\n"


@pytest.mark.parametrize(
    ("title", "usual", "odd"),
    [
        ("status", "done", "running"),
        ("status", "ok", "simulated"),
        ("status", "completed", "on hold pending review"),
        ("status", "completed", "keskeytetty"),
        ("status", "ok", "incomplete"),
        ("state", "RUN", "STOP"),
        ("Machine State", "Running", "Not running"),
        ("trial_status", "COMPLETED", "ABANDONED"),
        ("run status", "done", "queued"),
        ("pump_status", "on", "TRIPPED"),
        ("error", "", "E42"),
        ("error_code", "", "42"),
        ("tripped", "no", "yes"),
        ("failed", "False", "True"),
        ("alarm", "0", "1"),
        ("HighPressureAlarm", "OFF", "ON"),
        ("Störung", "0", "17"),
        ("exclude", "", "x"),
        ("result", "PASS", "FAIL"),
        ("Pass/Fail", "Pass", "Fail"),
        ("feasible", "True", "False"),
        ("run_ok", "1", "0"),
        ("comment", "", "sensor fault"),
        ("comment", "no faults", "no flow; tripped"),
        ("remark", "ok", "thermocouple disconnected"),
        ("note", "as planned", "planned - not run yet"),
        ("note", "", "had not settled"),
        ("type", "measured", "simulation"),
    ],
)
def test_a_row_that_is_reported_against_is_no_safe_point(load, title, usual, odd):
    log = beside(title, usual, usual, odd)
    error = load(log, refused=True)
    assert all(text in error for text in ("Row 4", f"{title!r} says {odd!r}", "--trust"))
    assert values(load(log, "--skip-bad", "--dry-run")) == VALUES
    for way_out in (f"--good={odd}", f"--ignore={title}", "--trust=4"):
        assert len(load(log, way_out, "--dry-run")["added"]) == 3


@pytest.mark.parametrize(
    "column",
    [
        ("status", "Running", "Running", "Running"),
        ("status", "done", "baseline", "Completed"),
        ("state", "RUN", "HEATING", "AUTO"),
        ("result", "0.3", "0", "1"),
        ("alarm", "none", "-", "No alarm"),
        ("alarm", "0", "", "not active"),
        ("alarm_limit", "1", "1", "1"),
        ("alarm", "60", "60", "60"),
        ("trip", "1", "2", "3"),
        ("fault_count", "0", "1", "1"),
        ("error", "0.2", "", "±0.3 K"),
        ("tracking_error", "0", "1", "0"),
        ("pump2_status", "ON", "ON", "OFF"),
        ("rh,rh_status", "4,ok", "4,ok", "4,fault"),
        ("comment", "no alarms or trips", "ran without any errors", "better than predicted"),
        ("comment", "not bad", "alarm limit raised", "fault-free"),
        ("tripped", "no", "FALSE", "N/A"),
    ],
)
def test_an_ordinary_report_is_not_doubted(load, column):
    assert len(load(beside(*column))["added"]) == 3


@pytest.mark.parametrize(
    "column", [("result", "PASS", "PASS", "FAIL"), ("alarm", "0", "0", "1"), ("feasible", *"110")]
)
def test_a_broken_limit_explains_a_verdict(load, column):
    assert values(load(beside(*column, rows=TOO_HOT)))[2] == (210, 520, 1300, 61)


@pytest.mark.parametrize("status", ["planned", "Skipped", "not run", "pending", "cancelled"])
def test_what_never_ran_is_left_out_unless_it_reads_beyond_a_limit(load, status):
    reply = load(beside("status", "ok", "ok", status), "--dry-run")
    assert (values(reply), reply["left_out"]) == (VALUES, 1)
    log = beside("status", "ok", "ok", status, rows=TOO_HOT)
    assert "BEYOND THE LIMIT on temp, as in temp = 61: row 4" in load(log, refused=True)
    assert load(log, "--skip-bad")["skipped"][0]["broke"] == {"temp": 61}


def test_a_failed_row_may_say_why(load):
    log = beside("status,alarm,comment", "ok,0,", "ok,0,", "failed,1,compressor fault")
    assert load(log)["added"][2]["status"] == "failed"


def test_an_alarm_may_be_a_tag(load):
    log = by_tag() + "2026-03-01 08:00,Alarm,0\n2026-03-01 09:00,Alarm,1\n"
    assert values(load(log, "--skip-bad")) == VALUES[:1]


def test_an_alarm_voids_its_period(load):
    columns = plant(STEPS[:2]) | {"alarm": ["0"] * 2 * HOLD, "state": ["running"] * 2 * HOLD}
    columns["alarm"][HOLD + 200] = "1"
    assert verdicts(load(as_log(columns), "--steady", "--skip-bad")) == ["feasible", "left out"]
