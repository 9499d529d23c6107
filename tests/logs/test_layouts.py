from pathlib import Path

import pytest

from botorch_vabo.cli.study_file._study_file import read_study_file
from botorch_vabo.logs import _text
from tests.logs.plant import GOOD, HEAD, STUDY, VALUES, beside, by_tag, values, workbook

SPACED = (HEAD + GOOD).replace(",", " ")
TOA5 = (
    '"TOA5","Rig","CR1000","1","Std.32","CPU:rig.CR1","1","Hourly"\n'
    '"TIMESTAMP","RECORD","valve","fan","power_Avg","temp_Avg","temp_Max"\n'
    '"TS","RN","counts","rpm","W","Deg C","Deg C"\n"","","Smp","Smp","Avg","Avg","Max"\n'
    '"2026-03-01 08:00:00",0,280,700,1510,53.1,54\n"2026-03-01 09:00:00",1,270,690,1490,54.0,55\n'
)
MAP = '[import.columns]\ntemp = "TT101.PV"\npower = "P el"\n'
MAPPED = "valve,fan,P el,TT101.PV\n" + GOOD


@pytest.mark.parametrize(
    "log",
    [
        SPACED,
        "# " + SPACED.replace("temp", "temp (°C)").replace(" 7", "     7"),
        "time valve fan power temp\n2026-03-01 08:00 280 700 1510 53.1\n"
        "2026-03-01 09:00 270 690 1490 54\n",
        "Run no  valve  fan  power  temp  rh\n"
        "1  280  700  1510  53.1  41\n2  270  690  1490  54  4\n",
        "valve fan power temp note\n280 700 1510 53,1 first run\n270 690 1490 54,0\n",
        TOA5,
        by_tag(),
        by_tag(",Quality,Unit", ",192,"),
        "Zeit;Messstelle;Wert\n" + "".join(sorted(by_tag().replace(",", ";").splitlines(True)[1:])),
        by_tag() + "2026-03-01 10:00,door,open\n",
        "NAME," + HEAD + "TYPE,DATA,DATA,DATA,DATA\n0,280,700,1510,53.1\n1,270,690,1490,54.0\n",
        HEAD + "int,int,float64,float64\n" + GOOD,
        HEAD + "Valve position,Fan speed,Electric power,Discharge\n-,1/min,W,℃\n" + GOOD,
        *(
            HEAD.replace("temp", t) + GOOD
            for t in ["temp (ºC)", "temp [˚ C]", "Temp °C", "temp_degC"]
        ),
        HEAD + GOOD.replace("53.1", "53.1 ºC"),
        "|valve|fan|power|temp|\n|---|---|---|---|\n|280|700|1510|53.1|\n|270|690|1490|54|\n",
        f"```csv\n{HEAD}{GOOD}```\n",
        HEAD + GOOD + "End of report\n",
        beside("note", "first\0\0", "second", rows=GOOD),
        "valve,fan,power,temp,note\n280,700,1510,53.1\n270,690,1490,54,warm\n",
    ],
)
def test_an_ordinary_export_equals_the_clean_file(load, log):
    assert values(load(log)) == VALUES


def test_a_header_that_spaces_have_split_shifts_no_column(load):
    log = "Run no valve fan power temp rh\n1 280 700 1510 53.1 41\n2 270 690 1490 54 42\n"
    assert "has 6 cells" in load(log, refused=True)


@pytest.mark.parametrize("mark", ",; \t")
def test_a_table_without_a_header(load, mark):
    log = beside("", "7", "8", rows=GOOD, first=True).split("\n", 1)[1].replace(",", mark)
    assert "--columns" in load(log, refused=True)
    assert "has 5 cells" in load(log, "--columns", HEAD, refused=True)
    assert values(load(log, "--columns", "run," + HEAD)) == VALUES


def test_a_header_in_another_order_is_never_skipped(load):
    log = HEAD + GOOD + "valve,fan,temp,power\n260,680,61,14\n"
    assert "Row 4 is another header" in load(log, "--skip-bad", refused=True)
    assert "another header" in load(HEAD + GOOD, "--columns=fan,valve,power,temp", refused=True)


def test_tags_that_are_missing_doubled_or_bad(load):
    assert "no tag for 'temp'" in load(by_tag().replace("temp", "TT1"), refused=True)
    assert "Row 6: no row gives temp" in load(by_tag().rsplit("2026", 1)[0], refused=True)
    again = load(by_tag() + "2026-03-01 09:00,temp,61\n", refused=True)
    assert "BEYOND THE LIMIT on temp" in again
    bad = by_tag(",Quality", ",Good").replace("54.0,Good", "54.0,Bad")
    assert "'temp Quality' says 'Bad'" in load(bad, refused=True)
    assert "only 3 cells" in load(bad.replace("54.0,Bad", "0"), refused=True)
    assert values(load(by_tag().replace("temp", "TT1"), "--column", "temp=TT1")) == VALUES


def test_the_map_in_the_study_file_is_no_part_of_the_study(load, vabo):
    load(HEAD + "260,680,1480,55\n")
    assert values(load(MAPPED, study=STUDY + MAP)) == VALUES
    assert load(HEAD + GOOD, study=STUDY + MAP)["known"] == 2
    assert "'TT101.PV'" in load(MAPPED.replace("TT101.PV", "temp"), study=STUDY + MAP, refused=True)
    other = MAPPED.replace("TT101", "TT102")
    assert load(other, "--column", "temp=TT102.PV", study=STUDY + MAP)["known"] == 2


def test_the_table_in_the_manual_is_valid(vabo):
    page = (Path(__file__).parents[2] / "docs" / "logs.md").read_text(encoding="utf-8")
    Path("s.toml").write_text(STUDY + page.split("```toml")[1].split("```")[0], encoding="utf-8")
    log = read_study_file(Path("s.toml")).log
    assert (log["mapped"]["temp"], log["window"]) == ("TT101.PV", 300)


def test_an_export_is_read_whatever_the_study_file_says_of_logs(load, vabo):
    table = (
        '[import]\nsteady = true\ndecimal = "Comma"\ncolumns = ["temp", "fan", "valve", "power"]\n'
    )
    load("53,1;700;280;1510\n", "--no-steady", study=STUDY + table)
    vabo("export s.toml -o out.csv")
    assert vabo("import s.toml out.csv --json").json["known"] == 1


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("colums = {}", "Did you mean 'columns'"),
        ('columns = { tmp = "T" }', "Did you mean 'temp'"),
        ("columns = [1]", "`columns` must be text"),
        ("window = 0", "`window` must be positive"),
        ('window = "60 s"', "must be a number"),
        ("band = { temp = -1 }", "`band` must not be negative"),
        ('decimal = "dot"', "Unknown `decimal` value"),
    ],
)
def test_a_mistake_in_the_table_is_named(vabo, table, cause):
    Path("s.toml").write_text(f"{STUDY}[import]\n{table}\n", encoding="utf-8")
    error = vabo("status s.toml", code=2).err
    assert "[import]" in error and cause in error


@pytest.mark.parametrize(
    "log",
    [
        "Temperatures in °F\n" + HEAD + GOOD,
        "Rig 3, all temperatures Fahrenheit, 2026-03-01\n" + HEAD + GOOD,
        "# temp [K]\n" + HEAD + GOOD,
        "Temperature unit:,F\n" + HEAD + GOOD,
        "-,rpm,W,degF\n" + HEAD + GOOD,
        HEAD + GOOD + "Note: temperatures in deg F\n",
        HEAD + GOOD + "valve,fan,power,temp (°F)\n260,680,1480,57\n",
        HEAD.replace("temp", "temp (°C)") + GOOD + "# from here on in °F\n260,680,1480,57\n",
        HEAD.replace("temp", "temp_F") + GOOD,
        TOA5.replace("Deg C", "Deg F"),
        beside("temp unit", "°C", "°C", "F"),
        beside("Unit", "°F", "°F", "°F"),
        by_tag(",Units", ",").replace("54.0,", "54.0,K"),
        workbook(D3='0.0 "°F"'),
        workbook(D2=r"0.0\ \K"),
    ],
)
def test_another_unit_anywhere_stops_the_import(load, log):
    assert "but in '°C' in the study" in load(log, "--skip-bad", refused=True)
    assert values(load(log, "--same-unit", "temp"))[:2] == VALUES


def test_a_sheet_of_notes_may_state_the_unit(load):
    book = workbook()
    book.create_sheet("Notes").append(["Temperatures are in °F"])
    assert "sheet 'Notes'" in load(book, refused=True)


@pytest.mark.parametrize(
    "log",
    [
        "Outdoors it was 75 °F\n" + HEAD + GOOD,
        "Ambient (°F): 75\nShift: F\nInterval in s\n" + HEAD + GOOD,
        "Temperatures in °F unless stated\n" + HEAD.replace("temp", "temp (°C)") + GOOD,
        "dew point in °F\n" + beside("dew point", "50", "51", rows=GOOD),
        beside("Unit", "B", "F", rows=GOOD),
        workbook(D2='0.0"°C"', C2="#,##0_);(#,##0)"),
    ],
)
def test_a_unit_of_something_else_does_not(load, log):
    assert values(load(log)) == VALUES


def test_a_map_does_not_vouch_for_a_unit(load):
    log = MAPPED.replace("\n", "\n-,rpm,W,°F\n", 1)
    assert "'°F'" in load(log, study=STUDY + MAP, refused=True)
    assert "'°F'" in load(log, "--column=temp=TT101.PV", "--column=power=P el", refused=True)


@pytest.mark.parametrize(
    ("limit", "unit", "read"),
    [(6, "%", 5.5), (6, "vol%", 5.5), (0.06, "", 0.055), (6, "1", 0.055), (6, "", 0), (0.5, "", 0)],
)
def test_a_percentage_is_read_on_the_scale_of_its_limit(load, limit, unit, read):
    study = STUDY.replace("58", str(limit)).replace("°C", unit)
    book = workbook([(280, 700, 1510, 0.055)], D2="0.0%")
    if read:
        assert values(load(book, study=study))[0][-1] == read
    else:
        assert "may mean 5.5 or 0.055" in load(book, study=study, refused=True)


def test_a_share_that_lost_its_format_is_doubted(load):
    book = workbook([(280, 700, 1510, 0.55), (270, 690, 1490, 0.61)], D2="0%")
    assert "Row 3: temp is a plain 0.61" in load(book, study=STUDY.replace("°C", "%"), refused=True)


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n", "\r\r\n"])
@pytest.mark.parametrize("chunk", [1, 2, 3, 7])
def test_lines_do_not_depend_on_where_a_chunk_ends(monkeypatch, end, chunk):
    monkeypatch.setattr(_text, "_CHUNK", chunk)
    data = f"é,b{end}1,2{end}3\x1a".encode()
    assert list(_text.lines_of(data, "utf-8")) == ["é,b\n", "1,2\n", "3"]


def test_a_file_beyond_the_limit_is_not_read(tmp_path):
    (path := tmp_path / "log").write_bytes(bytes(2**20 + 1))
    with pytest.raises(ValueError, match="limit is 1 MiB"):
        _text.read_bytes(path, 2**20)


@pytest.mark.parametrize(
    "data",
    [
        f"```toml{STUDY}```\n".encode(),
        STUDY.replace("budget = 10", 'budget = 10\ncost = "Ｑuadratic."').encode(),
        b"# Pr\xfcfstand" + STUDY.encode(),
        STUDY.encode("gbk"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
def test_a_study_file_as_people_save_it(vabo, data):
    Path("s.toml").write_bytes(data)
    Path("log").write_text(HEAD + GOOD)
    assert "temp = 53.1 °C" in vabo("import s.toml log --dry-run").out
