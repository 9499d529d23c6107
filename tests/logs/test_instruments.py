"""Logs as instruments, simulators, planners and spreadsheets write them."""

import datetime
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from botorch_vabo.logs import same_unit
from botorch_vabo.logs.table import seconds_of
from tests.logs.plant import GOOD, HEAD, STUDY, VALUES, beside, values, workbook

ODD_BESIDE_OK = ("✗", "?", "3", "x", "nicht OK", "No response", "OK but sensor loose", "OK?")
IN_WATTS = STUDY + 'power = "W"\n'


@pytest.mark.parametrize("title", ["Comment", "Huomautus", "status", "Quality"])
@pytest.mark.parametrize(
    ("ok", "odd"),
    [("OK", "LOST COMMUNICATION"), ("i.O.", "Fühlerbruch"), ("正常", "断线"), ("ok", "E7")],
)
def test_beside_rows_that_say_ok_any_other_text_is_not_ok(load, title, ok, odd):
    log = beside(title, ok, ok, odd)
    assert f"Row 4: {title!r} says {odd!r}" in load(log, refused=True)
    assert values(load(log, "--skip-bad", "--dry-run")) == VALUES
    assert len(load(log, f"--good={odd}")["added"]) == 3


@pytest.mark.parametrize("title", ["Check", "result", "status", "valid", "Alarm", "Comment"])
@pytest.mark.parametrize(
    ("ok", "odd"),
    [("✓", "✗"), ("✅", "❌"), *(("OK", odd) for odd in ODD_BESIDE_OK)],
)
def test_nor_is_a_sign_a_code_or_a_half_hearted_ok(load, title, ok, odd):
    assert f"Row 4: {title!r} says {odd!r}" in load(beside(title, ok, ok, odd), refused=True)


@pytest.mark.parametrize("alarm", ["No flow", "1 sensor open"])
def test_an_alarm_that_begins_like_an_all_clear(load, alarm):
    assert "Row 4" in load(beside("Alarm", "", "no active alarms", alarm), refused=True)


@pytest.mark.parametrize(
    ("title", "usual", "said"),
    [("status", "completed", "failed"), ("alarm", "0", "1"), ("comment", "", "overtemp trip")],
)
def test_a_mishap_without_readings_is_no_row_that_never_ran(load, title, usual, said):
    rows = f"280,700,1510,53.1,{usual}\n290,790,not measured,not measured,{said}\n"
    assert "Row 3" in load(f"{HEAD.strip()},{title}\n{rows}", refused=True)


@pytest.mark.parametrize("other", ["", "-", "n/a", "good", "OK, repeated"])
def test_but_a_blank_or_another_word_for_it_is(load, other):
    reply = load(beside("Comment", "OK", "OK", f'"{other}"'))
    assert len(reply["added"]) == 3 and not reply["notes"]


@pytest.mark.parametrize("title", ["Comment", "Huomautus"])
def test_a_remark_that_cannot_be_judged_is_shown_with_its_rows(load, title):
    said = load(beside(title, "anturi irti", "", "anturi irti"), text=True)
    assert f"{title!r} says 'anturi irti' (rows 2, 4)" in said
    assert not load(beside("operator", "Ann", "Ann", "Ann"))["notes"]


@pytest.mark.parametrize("end", ["", "Samples,260,690,1400,55\nX0,250,600,1300,50\n"])
@pytest.mark.parametrize("skip", [[], ["--skip-bad"]])
def test_a_repeated_block_of_headers_is_never_data(load, skip, end):
    def part(count, row):
        return f"Samples,{count},600,600,50\nX0,250,500,0,0\n--\nX,{HEAD}s,-,rpm,W,°C\n0,{row}\n"

    log = "Rig 3\n" + "".join(map(part, (250, 260), GOOD.split())) + end
    reply = load(log, *skip)
    assert values(reply) == VALUES and not reply["skipped"]


@pytest.mark.parametrize("comma", ["", ","])
def test_nor_is_one_whose_titles_change_and_it_is_named(load, comma):
    first, second = GOOD.split()
    log = f"Samples,250,600,600,50\nRun 1\nX,{HEAD}0,{first}\n"
    reply = load(f"{log}Samples,260,600,600,50\nRun 2\nX,{HEAD.strip()}{comma}\n0,{second}\n")
    assert values(reply) == VALUES
    assert "Row 5: left out as a repeat of the title rows." in reply["notes"]


@pytest.mark.parametrize("legend", ["eco,2\nboost,1\n", "boost\n", "eco,1,1,1,1\nboost,2,2,2,2\n"])
def test_rows_that_a_legend_names_are_data(load, legend):
    rows = beside("mode", "eco", "boost", rows=GOOD, first=True)
    again = rows.splitlines()[0] * ("1,1" not in legend)
    assert values(load(f"{legend}{rows}{again}")) == VALUES


def test_a_row_that_merely_begins_like_a_title_is_data(load):
    assert values(load("eco\n" + beside("mode", "eco", "eco", rows=GOOD, first=True))) == VALUES


@pytest.mark.parametrize("title", ["temp / °C", "temp [C](TimeStep)", "temp (degrees Celsius)"])
def test_a_simulators_headers_and_a_planners_open_rows(load, title):
    reply = load(f"valve / ,fan [](Hourly),power,{title}\n{GOOD}260,680,PENDING,PENDING\n")
    assert values(reply) == VALUES and reply["left_out"] == 1


@pytest.mark.parametrize(
    "alike",
    [
        "kN kilonewtons KN",
        "N Newtons",
        "m³/h m3/hr M3/H m^3/hour",
        "hPa mbar",
        "rpm 1/min U/min RPM",
        "°F degF oF Fahrenheit",
        "mΩ milliohms",
        "% percent",
    ],
)
def test_spellings_of_one_unit(alike):
    first, *others = alike.split()
    assert all(same_unit(first, other) for other in others)


@pytest.mark.parametrize(
    "pair",
    [
        *("kN N", "°C K", "bar barg", "psig psia", "Hz rad/s", "nm Nm", "% ‰", "x y", "kVA kW"),
        *("mW MW", "mΩ MΩ", "mOhm MOhm", "mW/m2 MW/M2", "mN·m MN·m", "mL/d ML/d", "Mb/s MB/s"),
    ],
)
def test_units_that_differ(pair):
    first, second = pair.split()
    assert not same_unit(first, second) and not same_unit(second, first)


@pytest.mark.parametrize("above", ["counts,rpm,Kilowatts,Celsius", "Power in kilowatts"])
def test_another_unit_that_is_spelt_out(load, above):
    assert "but in 'W'" in load(f"{above}\n{HEAD}{GOOD}", study=IN_WATTS, refused=True)


@pytest.mark.parametrize(
    "shown", ['0.0_)"kW"', "0.0 [$kW-409]", '"kW "0.0', 'General" kW"', "[Red]0.0\\ \\k\\W;-0.0"]
)
def test_a_number_format_that_names_another_unit(load, shown):
    assert "in 'kW'" in load(workbook(C3=shown), study=IN_WATTS, refused=True)


@pytest.mark.parametrize("shown", ['0 "kW el"', '0 "kWh"', '0 "Sm3/h"', '0" hp (avg)"'])
def test_a_number_format_that_names_another_quantity_or_says_more(load, shown):
    assert "but in 'W'" in load(workbook(C3=shown), study=IN_WATTS, refused=True)


def test_a_workbook_with_a_cell_beyond_its_header(load):
    book = workbook()
    book.active["E2"] = "new filter"
    for row in (["a"], [1, 2, 3]):
        (book["notes"] if "notes" in book else book.create_sheet("notes")).append(row)
    assert values(load(book, "--skip-bad"))[-1] == VALUES[-1]


def test_a_duration_that_no_calendar_holds_is_no_crash(load):
    book = workbook(E2="[h]:mm:ss")
    book.active["E1"], book.active["E2"] = "t", 1.77e9
    assert "1770000000" in load(book, refused=True)


@pytest.mark.parametrize("shown", ['0.0,"W"', "#,##0,,", "[>999]0.0,;0"])
def test_a_number_format_that_scales(load, shown):
    assert "thousands" in load(workbook(C2=shown), study=IN_WATTS, refused=True)
    assert values(load(workbook(C2=shown), "--same-unit=power", study=IN_WATTS)) == VALUES


@pytest.mark.parametrize("shown", ["#,##0.00", '0.0E+00" W"', "[$-409]0", '_(* #,##0_);_(* "-"_)'])
def test_a_number_format_that_does_neither(load, shown):
    assert values(load(workbook(C2=shown), study=IN_WATTS)) == VALUES


@pytest.mark.parametrize("has_places", [True, False])
def test_formats_and_errors_are_found_wherever_the_table_lies(load, has_places):
    book = workbook([*VALUES, (260, 680, "#DIV/0!", 55)], D3='0.0"°F"')
    book.active.move_range("A1:D4", rows=2 * has_places, cols=3 * has_places)
    book.save("book")

    class Saved:
        def save(self, path):
            with zipfile.ZipFile("book") as old, zipfile.ZipFile(path, "w") as new:
                for name in old.namelist():
                    xml = old.read(name)
                    new.writestr(name, xml if has_places else re.sub(rb' r="[A-D]?\d"', b"", xml))

    assert "'°F'" in load(Saved(), refused=True)
    error = load(Saved(), "--same-unit=temp", refused=True)
    assert f"Row {4 + 2 * has_places}: power must be a number, got '#DIV/0!'" in error


def test_one_far_cell_does_not_fill_the_memory(load):
    (book := workbook()).active["XFD1048576"] = 1
    assert "too many cells" in load(book, refused=True)


@pytest.mark.parametrize("shown", ["h:mm:ss", "[h]:mm", "yyyy-mm-dd hh:mm"])
def test_a_workbooks_times_go_on_past_midnight(load, shown):
    book, start = openpyxl.Workbook(), 46_000 * ("y" in shown)
    book.active.append(["time", *HEAD.strip().split(",")])
    for k in range(80):
        book.active.append([start + (40 + k) / 96, *VALUES[k // 40]])
        book.active.cell(k + 2, 1).number_format = shown
    reply = load(book, "--steady", "--window=10000")
    assert values(reply) == VALUES and [p["held"] for p in reply["periods"]] == [39 * 900] * 2


@pytest.mark.parametrize(
    "dates",
    [
        ("30 dic 2025", "31 dic 2025", "1 ene 2026"),
        ("30. März 2025", "31. März 2025", "1. April 2025"),
        ("28. Feb 25", "01. Mrz 25", "02. Mrz 25"),
        ("30-Mrz-2025", "31-Mrz-2025", "01-Apr-2025"),
        ("30 listopada 2025", "1 grudnia 2025", "2 grudnia 2025"),
        ("mar. 30 de sept de 2025", "mié. 1 de oct de 2025", "jue. 2 de oct de 2025"),
        ("Sep 30, 2025", "Oct 1, 2025", "Oct 2, 2025"),
        ("2025年12月31日", "2026年1月1日", "2026年1月2日"),
        (" 12/31 ", " 01/01 ", " 01/02 "),
        ("28 Feb", "1 Mar", "2 Mar"),
        ("02/28", "02/29", "03/01"),
    ],
)
def test_dates_in_any_language_and_without_a_year(dates):
    seconds = seconds_of([f"{date} 08:00" for date in dates], "time")
    assert np.diff(seconds).tolist() == [datetime.timedelta(days=1).total_seconds()] * 2


def test_an_export_as_a_workbook_keeps_text_and_every_digit(load, vabo):
    study = STUDY.replace("[limits", 'mode = { values = ["=1+1", "007"] }\n[limits')
    load(
        beside("mode", "=1+1", "007", rows=GOOD.replace("53.1", "53.100000000000016")), study=study
    )
    vabo("export s.toml -o out.xlsx")
    header, *rows = openpyxl.load_workbook(Path("out.xlsx")).active.iter_rows()
    modes = [row[[cell.value for cell in header].index("mode")] for row in rows]
    assert [(cell.value, cell.data_type) for cell in modes] == [("=1+1", "s"), ("007", "s")]
    assert vabo("import s.toml out.xlsx --json").json["known"] == 2
    vabo("export s.toml -o out.xlsx")
    workbook().save("out.xlsx")
    assert "Choose another name" in vabo("export s.toml -o out.xlsx", code=2).err
