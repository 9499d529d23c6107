"""A limit with `per` in the study file, and `--trace`."""

from pathlib import Path

import pytest

from botorch_vabo import Study
from tests.cli.conftest import STUDY

BY_TIME = STUDY.replace("budget = 10", 'budget = 10\ncost = "linear"\nper = 60')
LOG = "time,temp (K),power\n08:00:00,329,1500\n08:01:00,333,1480\n08:02:00,329,1490\n"


@pytest.fixture
def asked(vabo):
    Path("s.toml").write_text(BY_TIME)
    vabo("observe s.toml valve=280 power=1510 temp=326")
    vabo("ask s.toml")


@pytest.mark.parametrize(
    "log",
    [
        LOG,
        LOG + "".join(f"08:{minute:02}:00,329,1490\n" for minute in range(3, 30)),
        "seconds;valve;temp;power\n0;280;329,0;1500\n60;279;333,0;1480\n120;279;329,0;1490\n",
        "\n".join([LOG.split()[0] + " " + LOG.split()[1], *LOG.splitlines()[:0:-1]]),
    ],
)
def test_a_log_is_charged_by_time(vabo, asked, log):
    Path("log.csv").write_text(log)
    answer = vabo("tell s.toml 0 --trace log.csv --json").json
    assert answer["costs"] == {"temp": pytest.approx(1)}
    assert answer["trial"]["outcomes"] == {"temp": 333, "power": 1490}
    vabo("report s.toml")
    page = Path("s.html").read_text()
    assert "<h2>Traces</h2>" in page and "<h2>Spend</h2>" in page


def test_a_log_may_lack_readings_and_a_number_overrules_what_is_learnt(vabo, asked):
    Path("log.csv").write_text("time,temp\n0,329\n60,333\n120,329\n")
    assert "power=..." in vabo("tell s.toml 0 --trace log.csv", code=2).err
    said = vabo("tell s.toml 0 power=1490 temp=329 --trace log.csv").out
    assert "temp was beyond its limit for a time. That costs 1." in said
    assert Study.load("s.db").trials[0].outcomes["temp"] == 329


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (LOG.replace("333", "n/a"), "A trace must be whole"),
        (LOG.replace("(K)", "(°C)"), "°C"),
        ("temp,power\n329,1500\n333,1480\n", "needs the time of each row"),
        ("time,other\n0,1\n1,2\n", "temp"),
    ],
)
def test_a_bad_log_is_refused_and_the_trial_stays_pending(vabo, asked, log, message):
    Path("log.csv").write_text(log)
    assert message in vabo("tell s.toml 0 --trace log.csv", code=2).err
    assert Study.load("s.db").trials[0].status == "pending"


def test_a_bare_violation_asks_for_its_log_or_its_duration(vabo, asked):
    assert "--trace" in vabo("tell s.toml 0 power=1490 temp=332", code=2).err
    Path("s.toml").write_text(BY_TIME.replace("per = 60", "per = 60\nduration = 300"))
    vabo("cancel s.db 0")
    vabo("revise s.toml")
    vabo("ask s.toml")
    assert vabo("tell s.toml 1 power=1490 temp=332 --json").json["costs"] == {"temp": 5}
