"""The page shows numbers as they were typed, and speaks as an operator does."""

import re

import pytest

from tests.web.plants import measure

JARGON = re.compile(r"\bdelta\b|lengthscale|admissible", re.IGNORECASE)
FOUR_ROWS = b"valve,power,temp\n280,1510,326\n285,n/a?,325\n290,oops,324\n295,1540,324.5\n"


def test_numbers_appear_as_they_were_typed(visit):
    visitor = visit("", ("budget = 10", "budget = 25000"))
    page = visitor.open().send(
        "Measurement", "Save the", reading={"power": 1234567, "temp": 312.3456}
    )
    assert "1234567" in page.text("#history") and "312.3456" in page.text("#history")
    assert "of 25000" in page.text("#state")
    assert not re.search(r"\de\+\d", page.text())


def test_feasible_rows_between_the_steps_are_not_denied(visit):
    visitor = visit("", ("high = 300 }", "high = 300, step = 10 }"))
    log = b"valve,power,temp\n283,1516,325.7\n287,1524,325.3\n"
    page = visitor.open().send("Upload", "Show", log=("a.csv", log)).send("Import", "Import")
    said = page.text() + visitor.open("/result").text("#result")
    assert "no feasible" not in said.lower()
    assert "between the knobs' steps" in said
    assert "No settings that the study can apply are known to be safe" in said


def test_each_gain_names_its_objective(visit):
    visitor = visit("", ('minimize = "power"', 'minimize = ["power", "wear"]'))
    start = {"power": 1510, "wear": 7, "temp": 326}
    page = visitor.open().send("Measurement", "Save the", reading=start)
    page.send("Next settings", "Get").answer(0, reading={"power": 1500, "wear": 6.9, "temp": 326})
    power, wear = (p.text for p in visitor.open("/result").soup.select("#gain .headline"))
    assert "power" in power and "wear" in wear


def test_a_refused_log_is_read_again_with_a_tick_and_counts_all_its_rows(visitor):
    refused = visitor.open().send("Upload", "Show", log=("a.csv", FOUR_ROWS))
    assert "tick “Leave out bad rows”" in refused.text(".mistake")
    assert "--skip-bad" not in refused.text(".mistake")
    preview = refused.send("Upload", "Show", skip_bad="on")
    assert "a.csv: Would import 2 of 4 rows" in preview.text(".preview")
    preview.send("Import", "Import")
    assert len(visitor.study.observations) == 2


def test_advice_on_a_log_stands_out(visitor):
    rows = "".join(f"{second},280,{1510 + second % 3},326\n" for second in range(600))
    log = f"time,valve,power,temp\n{rows}".encode()
    page = visitor.open().send("Upload", "Show", log=("a.csv", log))
    assert "“It is a time series”" in page.text(".preview .banner, .mistake")
    assert "--steady" not in page.text(".preview, .mistake")


@pytest.mark.parametrize(("temp", "questioned"), [(3260, True), (340, True), (331.2, False)])
def test_a_start_far_beyond_its_limit_is_questioned(visitor, temp, questioned):
    page = visitor.open().send("Measurement", "Save the", reading={"power": 1510, "temp": temp})
    assert ("far beyond its limit" in page.text(".question")) == questioned
    assert bool(page.text("#history")) != questioned


def test_a_confirmed_reading_is_not_questioned_again_until_it_changes(visitor):
    page = visitor.start().answer(0, reading={"power": 151000, "temp": 326})
    assert "'power' read 151000" in page.text(".question")
    page.send("Result of trial 0", "Yes")
    assert "Check this" not in visitor.open().text("#history")
    with pytest.warns(UserWarning, match="'power' read"):
        visitor.study.correct(0, {"power": 1510000, "temp": 326})
    assert "Check this" in visitor.open().text("#history")


@pytest.mark.parametrize(
    "changes",
    [
        [],
        [("budget = 10", "budget = 0"), ("horizon = 6", "horizon = 6\ndelta = 1e-4")],
        [("high = 300 }", "high = 300, step = 40 }"), ("budget = 10", "budget = 0.01")],
    ],
    ids=["usual", "held back", "locked in"],
)
def test_a_campaign_needs_no_word_of_the_method(visit, changes):
    visitor = visit("", *changes)
    page, said = visitor.start(), []
    while pending := visitor.study.pending:
        said.append(page.text())
        page = page.answer(pending[0].index, reading=measure(pending[0].parameters))
    said += [page.text(), visitor.open("/result").text("#result")]
    assert not [m.string[m.start() - 80 : m.end() + 40] for t in said for m in JARGON.finditer(t)]
