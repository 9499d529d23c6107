"""A study file whose limit is on the worst of several readings."""

from pathlib import Path

import pytest

from botorch_vabo import Study
from tests.fmu.conftest import lags as lags

PARTS = ("budget = 10\n", 'budget = 10\nworst_of = ["top", "base"]\nfailure_cost = 2\n')


@pytest.fixture
def started(vabo, write_study):
    write_study("", PARTS)
    assert "power=... top=... base=...\n" in vabo("ask s.toml", code=6).err
    vabo("observe s.toml valve=280 power=1500 top=325 base=320")


def test_a_live_campaign(vabo, started):
    asked = vabo("ask s.toml").out
    assert "tell s.toml 0 power=... top=... base=..." in asked and "part of temp" in asked
    assert "base=..." in vabo("tell s.toml 0 power=1 top=320 temp=320", code=2).err
    assert "'top' reads 332" in vabo("tell s.toml 0 power=1 top=332 base=1 temp=320", code=2).err
    told = vabo("tell s.toml 0 top=332 --failed").out
    assert "by 1 K at 'top', and may have by more at base (not read). That costs 2." in told
    assert "temp was not read at base, so it is charged 2" in vabo("correct s.toml 0 top=326").out
    answer = vabo("correct s.toml 0 power=1400 base=333 --noise temp=0.5 --json").json
    assert answer["trial"]["outcomes"] == {"power": 1400, "temp": 333, "top": 326, "base": 333}
    assert answer["trial"]["noise"] == {"top": 0.5, "base": 0.5}
    assert answer["costs"] == {"temp": 4} and answer["budgets"]["temp"]["remaining"] == 6
    assert "temp = 325 K" in vabo("status s.toml").out
    assert "temp" in vabo("recommend s.toml --json").json["recommendation"]["predictions"]
    vabo("report s.toml -o s.html")
    page = Path("s.html").read_text(encoding="utf-8")
    assert "<th>temp (K)</th><th>top (K)</th><th>base (K)</th>" in page and "part of temp" in page


def test_logs_need_the_parts_and_may_have_the_worst(vabo, started):
    Path("log.csv").write_text(
        "valve,power,top,base,temp,noise_temp,status\n"
        "270,1490,326,327,,0.2,\n260,1480,329.44,328,329.4,,\n240,,335,,,,failed\n"
    )
    added = vabo("import s.toml log.csv --noise top=1 --json").json["added"]
    assert [trial["outcomes"]["temp"] for trial in added] == [327, 329.44, 335]
    assert [trial["noise"]["top"] for trial in added] == [0.2, 1, 1]
    vabo("export s.toml -o out.csv")
    assert "valve,power,temp,top,base," in Path("out.csv").read_text(encoding="utf-8")
    assert vabo("import s.toml out.csv --json").json["known"] == 4
    for header, row, cause in [
        ("temp", "330", "column for 'base', 'top'"),
        ("top,base,temp", "333,320,330", "Row 2: 'temp' is given as 330"),
        ("top (°C),base", "50,320", "top is in '°C' here, but in 'K'"),
    ]:
        Path("bad.csv").write_text(f"valve,power,{header}\n250,1,{row}\n", encoding="utf-8")
        assert cause in vabo("import s.toml bad.csv", code=2).err


def test_the_parts_may_be_reordered_but_not_changed(vabo, write_study, started):
    write_study("", PARTS, ('"top", "base"', '"base", "top"'))
    vabo("status s.toml")
    write_study("", PARTS, ('"top", "base"', '"top"'))
    assert "limits.temp.worst_of: ['top'] in the file" in vabo("status s.toml", code=7).err


@pytest.mark.parametrize(
    ("more", "parts", "cause"),
    [
        ("", '"top, base"', "[limits.temp]: `worst_of` must be a list"),
        ("", '["top", 2]', "[limits.temp]: `worst_of` of the limit on 'temp' must be a list"),
        ('top = "°C"\n', '["top"]', "'temp' is in K and 'top' in °C"),
        ('[fmu]\npath = "m.fmu"\noutcomes = { temp = "T" }\n', '["top"]', "is worked out from"),
    ],
)
def test_a_wrong_file_is_refused(vabo, write_study, more, parts, cause):
    write_study(more, PARTS, ('["top", "base"]', parts))
    assert cause in vabo("status s.toml", code=2).err


def test_the_parts_are_outputs_of_an_fmu(vabo, lags):
    Path("s.toml").write_text(
        'maximize = "y"\nhorizon = 2\n[parameters]\nu = { low = 0, high = 4 }\n'
        '[limits.level]\nupper = 15\nbudget = 10\nworst_of = ["y", "average"]\n'
        f"[home]\nu = 1\n[fmu]\npath = '{lags[2]}'\n"
        '[fmu.outcomes]\naverage = { variable = "y", statistic = "mean" }\n'
    )
    assert vabo("run s.toml --json").json["done"] == 2
    for trial in Study.load("s.db").trials:
        assert trial.outcomes["level"] == trial.outcomes["y"] >= trial.outcomes["average"]
