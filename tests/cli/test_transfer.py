import csv
import datetime
import io
import zipfile
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from botorch_vabo import Choice, Limit, Study
from botorch_vabo.logs._export import as_csv
from botorch_vabo.logs.table import _numbers, _workbook

CLEAN = "valve,power,temp\n280,1510.25,326.2\n270.5,1490,-3\n"
VALUES = [(280, 1510.25, 326.2), (270.5, 1490, -3)]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def stored():
    found = Study.load("s.db").observations
    return [(*t.parameters.values(), *t.outcomes.values()) for t in found]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    return book


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r"), "utf-8"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN, "utf-16-le"),
        (CLEAN.replace(",", " | "), "utf-32"),
        (GERMAN, "utf-8"),
        ("sep=;\n" + GERMAN.replace("1510", "1.510"), "utf-8"),
        ("Prüfstand 3, März\n;;\n" + GERMAN.replace("1510", "1\xa0510") + "\n;;\n", "cp1252"),
        (CLEAN.replace("1510.25", '"1,510.25"').replace("-3", "−3e0"), "utf-8"),
        (CLEAN.replace("valve,power,temp", "# VALVE, Power (W), Temp [K]"), "utf-8"),
        (CLEAN.replace("temp\n", "temp\n-,W,K\n").replace("1490", "1490 W"), "utf-8"),
        (CLEAN.replace("\n270", "\n\nvalve,power,temp\n270"), "utf-8"),
        ('temp,note,power,valve\n326.2,"a,\nb",1510.25,280\n,lunch,,\n-3,,1490,270.5', "utf-8"),
    ],
)
def test_a_file_as_people_save_it_equals_the_clean_one(vabo, write_study, text, encoding):
    Path("log.csv").write_bytes(text.encode(encoding))
    vabo("import s.toml log.csv")
    assert stored() == VALUES


@pytest.mark.parametrize(
    ("name", "choice", "encoding"),
    [("lüfter", "éco", "cp850"), ("режим", "эко", "cp1251"), ("模式", "节能", "gbk")],
)
def test_the_names_tell_the_code_page(vabo, write_study, name, choice, encoding):
    knob = f'"{name}" = {{ values = ["{choice}", "b"] }}\n[limits'
    write_study("", ("[limits", knob), ("[[safe_points]]\nvalve = 280", ""))
    text = f"valve;{name.upper()};power;temp\n280;{choice.upper()};1;2\n"
    Path("log.csv").write_bytes(text.encode(encoding))
    vabo("import s.toml log.csv")
    assert stored() == [(280, choice, 1, 2)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "It is empty"),
        ("valve,power,temp\n", "no measurement below"),
        (CLEAN.replace("temp", "T2"), "column for 'temp'. Row 1 has"),
        (CLEAN.replace("power", "power (kW)"), "Row 1: power is in 'kW' here"),
        (CLEAN.replace("temp\n", "temp\n-,W,°C\n"), "Row 2: temp is in '°C' here"),
        (CLEAN.replace("temp", "temp,Temp"), "columns 3 ('temp') and 4 ('Temp')"),
        (CLEAN + "\n260,,330\n", "Row 5: power has no value"),
        (CLEAN + "260,inf,330\n", "Row 4: power must be a number"),
        (CLEAN + "260,10³,330\n", "Row 4: power must be a number"),
        (CLEAN + "260,1480,5,330\n", "Row 4 has 4 cells"),
        ("valve,power,temp,note\n280,1,2,\n260,1480,5,330,\n", "Row 3 has 5 cells"),
        ('valve,power,temp,note\n280,1,2,"open\n260,3,4,x\n', "Row 2: a quote is opened"),
        ("valve;power;temp\n280;1.510;326\n", "Row 2: power is '1.510', which may be 1.51 or 1510"),
        ('valve,power,temp\n280,"1,510",326\n', "which may be 1510 or 1.51"),
        ("valve;power;temp\n280,5;1.510;326.5\n", "which may be"),
        ("run,valve,power,temp\n1,280,1,2\nMean,280,1,2\n", "Row 3 is labelled 'Mean'"),
        (CLEAN + "\0\1", "line 4 has a NUL"),
        pytest.param(CLEAN + "1,2,3\n" * 3000, "at most 3000", id="rows"),
        pytest.param(CLEAN + "1,2,3\n" * 20_000, "Give --steady", id="lines"),
        pytest.param(CLEAN + "1," * 2000, "too many columns", id="columns"),
    ],
)
def test_what_is_wrong_or_ambiguous_imports_nothing(vabo, write_study, text, cause):
    Path("log.csv").write_text(text, encoding="utf-8")
    error = vabo("import s.toml log.csv", code=2).err
    assert cause in error and "Nothing was imported" in error
    assert not Path("s.db").exists()


def test_options_settle_what_is_ambiguous(vabo, write_study):
    Path("log.csv").write_text("valve;P (watts);temp\n280;1.510;326\n")
    line, column = "import s.toml log.csv --noise temp=0.5 --column", "power=P (watts)"
    assert "power = 1.51 W" in vabo(line, column, "--decimal=point", "--dry-run").out
    assert not Path("s.db").exists()
    vabo(line, column, "--decimal=comma")
    assert stored() == [(280, 1510, 326)]
    assert Study.load("s.db").observations[0].noise == {"temp": 0.5}
    assert "Unknown encoding" in vabo("import s.toml log.csv --encoding klingon", code=2).err


def test_names_that_differ_only_in_case_stay_apart(vabo):
    Study({"t": (0, 9)}, minimize="T", limits=[], horizon=2, storage="s.db")
    Path("log.csv").write_text("T,t\n300,5\n")
    vabo("import s.db log.csv")
    assert stored() == [(5, 300)]


def test_importing_again_adds_only_new_rows(vabo, write_study):
    Path("log.csv").write_text(CLEAN)
    vabo("import s.toml log.csv")
    Path("log.csv").write_text(GERMAN + "280;1510,25;326,2\n")
    answer = vabo("import s.toml log.csv --json").json
    assert (len(answer["added"]), answer["known"]) == (1, 2)
    vabo("import s.toml log.csv")
    assert stored() == [*VALUES, VALUES[0]]


def test_a_workbook(vabo, write_study):
    header = [None, "Valve", "power", "TEMP", "date"]
    day = datetime.date(2024, 3, 1)
    rows = [["Log"], [], header, [None, 280, 1510.25, 326.2, day], [], [None, "270,5", 1490, -3]]
    workbook(notes=[["nothing"]], log=rows).save("log.xlsx")
    vabo("import s.toml log.xlsx")
    assert stored() == VALUES
    workbook(a=rows, b=[header, [None, 1, day, 3]], c=[header, [None, 1, "=1+1", 3]]).save(
        "log.xlsx"
    )
    assert "--sheet" in vabo("import s.toml log.xlsx", code=2).err
    assert "Row 2: power must be a number" in vabo("import s.toml log.xlsx --sheet b", code=2).err
    assert "never calculated" in vabo("import s.toml log.xlsx --sheet c", code=2).err
    assert "Unknown sheet" in vabo("import s.toml log.xlsx --sheet d", code=2).err


def test_a_percentage_is_read_in_the_unit_of_the_study(vabo, write_study):
    write_study('valve = "%"\n')
    book = workbook(log=[["valve", "power", "temp"], [0.57, 0.57, 1]])
    book["log"]["A2"].number_format = book["log"]["B2"].number_format = "0%"
    book.save("log.xlsx")
    vabo("import s.toml log.xlsx")
    assert stored() == [(57, 0.57, 1)]


@pytest.mark.parametrize(("size", "cause"), [(9, "not an xlsx"), (2**20 + 1, "when unpacked")])
def test_a_wrong_archive_is_refused(vabo, write_study, monkeypatch, size, cause):
    monkeypatch.setattr(_workbook, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile("log.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(size))
    assert cause in vabo("import s.toml log.xlsx", code=2).err


@pytest.mark.parametrize("decimal", ["point", "comma"])
def test_an_export_is_imported_as_it_was(vabo, decimal):
    knobs = {"=x": (-1, 1), "status": Choice(["@a", "-b;=c"]), "on": Choice([True, False])}
    old, new = (
        Study(knobs, minimize="+f", limits=[], horizon=3, storage=n) for n in ("a.db", "s.db")
    )
    point = {"=x": -1 / 3, "status": "-b;=c", "on": False}
    old.add_observation(point, {"+f": 1.234}, noise={"+f": 0.1})
    old.fail(old.ask(), reason='=HYPERLINK("x")')
    old.ask()
    vabo(f"export a.db -o out.csv --decimal {decimal}")
    assert "'=HYPERLINK" in Path("out.csv").read_text(encoding="utf-8")
    assert vabo("import s.db out.csv --json").json["left_out"] == 1
    for was, now in zip([*old.observations, old.trials[0]], new.observations, strict=True):
        for field in ("parameters", "outcomes", "noise", "status"):
            assert getattr(was, field) == getattr(now, field)
    assert vabo("import a.db out.csv --json").json["added"] == []
    assert vabo("export a.db --json").json["experiments"][0]["=x"] == -1 / 3


@pytest.mark.parametrize("decimal", ["point", "comma"])
def test_what_ran_well_and_lacks_readings_comes_back_as_no_trip(vabo, decimal):
    heat, hum = Limit("t", upper=9, budget=9), Limit("hum", upper=5, budget=9)
    old = Study({"x": (0, 9)}, minimize="f", limits=[heat], horizon=9, storage="a.db")
    old.add_observation({"x": 0}, {"f": 1, "t": 2})
    old.add_trial({"x": 1}, {"f": 2, "t": 3})
    old.revise(limits=[hum], reason="neighbours")
    old.add_trial({"x": 2}, {"f": 3, "hum": 1}, lost=["t"])
    old.add_trial({"x": 3}, {"t": 10}, partial=True)
    old.add_trial({"x": 4}, {"t": 4}, failed=True)
    old.add_trial({"x": 5}, {"f": 4, "t": 5, "hum": 2, "alarm": 1})
    vabo(f"export a.db -o out.csv --decimal {decimal}")
    Study({"x": (0, 9)}, minimize="f", limits=[heat, hum], horizon=9, storage="s.db")
    vabo("import s.db out.csv")
    back = Study.load("s.db").observations
    assert [t.lost for t in back] == [("hum",), ("hum",), ("t",), ("f", "hum"), (), ()]
    assert [t.tripped for t in back] == [False] * 4 + [True, False]
    assert [t.status for t in back] == ["failed"] * 5 + ["completed"]
    assert back[3].outcomes == {"t": 10}
    assert vabo("import a.db out.csv --json").json["added"] == []
    statuses = [row["status"] for row in vabo("export s.db --json").json["experiments"]]
    assert statuses == ["incomplete"] * 4 + ["failed", "completed"]

    Study({"x": (0, 9)}, minimize="f", limits=[heat], horizon=9, storage="b.db")
    assert vabo("import b.db out.csv --json").json["added"][0]["status"] == "completed"


@settings(derandomize=True, deadline=None, database=None)
@given(st.text(' =+-@,;"\t\r\na1'), st.sampled_from(".,"), st.sampled_from(",;\t"))
def test_no_text_becomes_a_formula_however_the_columns_are_parted(text, mark, delimiter):
    written = as_csv([["a", text, "b"], [text]], mark)
    for row in csv.reader(io.StringIO(written, newline=""), delimiter=delimiter):
        assert not any(cell.strip().startswith(tuple("=+-@")) for cell in row)


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_survives_either_mark(value):
    for mark in ".,":
        assert _numbers.number_meanings(repr(value).replace(".", mark))[mark] == value


@pytest.mark.parametrize(("unit", "cell"), [("1", "0.51"), ("1", "0.51 1"), ("K", "0.51K")])
def test_a_unit_takes_no_digit_from_a_number(vabo, write_study, unit, cell):
    write_study("", ('"K"', f'"{unit}"'))
    Path("log.csv").write_text(f"valve,power,temp\n280,1,{cell}\n")
    vabo("import s.toml log.csv")
    assert stored() == [(280, 1, 0.51)]


@pytest.mark.parametrize("status", ["FAIL", "Aborted", "sensor error", "not OK", "timed_out"])
def test_a_row_that_seems_to_have_failed_is_no_safe_point(vabo, write_study, status):
    rows = "valve,power,temp,Status\n280,1510,326,ok\n270,1500,327,no error\n260,1490,328,default\n"
    Path("log.csv").write_text(f"{rows}200,0,0,{status}\n")
    assert f"Row 5: its status is {status!r}" in vabo("import s.toml log.csv", code=2).err
    Path("log.csv").write_text(f"{rows}200,0,0,failed\n")
    vabo("import s.toml log.csv")
    assert Study.load("s.db").best.parameters == {"valve": 260}
