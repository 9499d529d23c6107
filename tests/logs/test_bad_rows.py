import pytest

from tests.logs.plant import GOOD, HEAD, STUDY, VALUES, beside, values, workbook

THIRD = (210, 520, 1300, 45.5)
CODES = ["-9999", "-999.9", "-99", "9999", "-32768", "3276.7", "9.9E+37", "-3.4e38", "-127", "0"]


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        *((f"{HEAD}{GOOD}210,520,1300,{code}\n", "code for no reading") for code in CODES),
        (HEAD + GOOD + "210,520,-9999,50\n", "power is -9999"),
        (HEAD + GOOD + "210,-999,1300,50\n", "fan is -999"),
        (beside("Quality", "Good", "GOOD", "Bad"), "'Quality' says 'Bad'"),
        (beside("Qualität", "gut", "", "unsicher"), "says 'unsicher'"),
        (beside("quality", "Good", "Good", "Held"), "--good 'Held'"),
        (beside("OPC Quality", "192", "216", "0"), "says '0'"),
        (beside("Status", "192", "192", "64"), "says '64'"),
        (beside("StatusCode", "0", "0x00000000", "0x808C0000"), "0x808C0000"),
        (beside("StatusCode", "Good", "GoodClamped", "UncertainLastUsableValue"), "Uncertain"),
        (beside("temp_quality", "Good", "Good", "Comm Failure"), "'temp_quality'"),
        (beside("Q temp", "192", "192", "24"), "'Q temp'"),
        (beside("temp.flag", "0", "0", "1"), "'temp.flag'"),
        (beside("valid", "TRUE", "TRUE", "FALSE"), "'valid'"),
        (beside("Questionable", "False", "False", "True"), "'Questionable'"),
        (beside("Status,rh,Status", "Good,4,Bad", "Good,4,Good", "Bad,4,Good"), "says 'Bad'"),
        *(
            (beside("time", "08:00", "09:00", label, first=True), "summary or a target")
            for label in ["Daily average", "Tagesmittel", "Moyenne", "Итого", "平均值", "Meðaltal"]
        ),
        *(
            (beside("run", "a", "b", label, first=True), "summary or a target")
            for label in ["Target", "Sollwert", "Consigne", "Total line 2", "Max.", "Std. dev."]
        ),
        (beside("type", "actual", "actual", "set point"), "labelled 'set point'"),
        (beside("run", "1", "2", "# 3", first=True), "begins with #"),
        (beside("rh", "41", "42", "43").replace("210,", ""), "has 4 cells"),
        (beside("rh,note", "41,a", "42,b", "43,c").replace("210,", ""), "has 5 cells"),
        (beside("rh", "41", "42", "43,").replace("210,", ""), "like those under 'rh'"),
        (beside("run", "1", "2", rows=GOOD, first=True) + "3;210;520;1300;61\n", "1 cell,"),
        (beside("noise_temp", "0.2", "0.2", "0.2").replace("210,", ""), "has 4 cells"),
        (HEAD + GOOD + "210,520,1300,(3.5)\n", "negative number, or an uncertain one"),
        (HEAD + GOOD + "210,520,1300,5", "cut short"),
        (HEAD + GOOD + "210,520,1300,55.", "cut short"),
        (HEAD + GOOD + "210,520,1300,58", "cut short"),
        (HEAD + "280,700,1510,5.31e+01\n270,690,1490,5.4e+01\n210,520,1300,6.1e+0", "cut short"),
    ],
)
def test_what_is_no_measurement_is_named_and_can_be_skipped(load, log, cause):
    error = load(log, refused=True)
    assert "Row 4" in error and cause in error and "--skip-bad" in error
    reply = load(log, "--skip-bad")
    assert values(reply) == VALUES
    assert [row["row"] for row in reply["skipped"]] == [4]


@pytest.mark.parametrize(
    "log",
    [
        HEAD + GOOD + "210,520,1300,45.5",
        HEAD + GOOD + "210,520,1300,55",
        HEAD + GOOD + "210,520,999,50\n",
        HEAD + "280,700,9100,53\n270,690,9800,54\n210,520,9999,50\n",
        HEAD + "280,700,1510,3\n270,690,1490,8\n210,520,1300,0\n",
        HEAD + GOOD + "210,520,1300,3.5-\n",
        beside("quality", "0.93", "0.95", "0"),
        beside("quality", "high", "high", "low"),
        beside("rh,rh_quality", "4,Good", "4,Good", "4,Bad"),
        beside("quality", "87", "92", "64"),
        beside("Q", "120", "200", "135"),
        beside("temp_error", "0", "-1", "2"),
        beside("status", "1", "2", "0"),
        beside("operator", "Eva", "Eva", "Max"),
        beside("note", "", "", "above the target"),
        beside("aggregate", "Average", "Average", "Average", first=True),
        beside("run", "1", "2", "repeat", first=True),
        beside("run", "Design 1", "Design 2", "Design 3", first=True),
        beside("rh", "41", "42", "").replace("45.5", "54.5"),
    ],
)
def test_an_ordinary_row_is_not_doubted(load, log):
    assert len(load(log)["added"]) == 3


def test_a_column_of_nothing_but_codes(load):
    assert "Rows 2-3" in load(HEAD + "280,700,1,-9999\n270,690,2,-9999\n", refused=True)


def test_a_cell_deleted_from_a_workbook(load):
    book = workbook([(*VALUES[0], 41), (*VALUES[1], 42), (690, 1480, 55.2, 43)])
    book.active["E1"] = "rh"
    assert "A cell may be lost" in load(book, refused=True)


def test_a_summary_that_adds_up_is_left_out_and_one_without_a_label_is_doubted(load):
    rows = GOOD + "550,1390,3000,107.1\n275,695,1500,53.6\n"
    reply = load(beside("run", "1", "2", "Total", "Ø", rows=rows, first=True))
    assert (values(reply), reply["summaries"]) == (VALUES, [4, 5])
    assert "is the mean" in load(
        HEAD + GOOD + "210,520,1300,45.5\n253.3,636.7,1433,50.87\n", refused=True
    )
    assert "Row 5 is labelled 'Targets'" in load(
        f"{HEAD}{GOOD}Targets\n210,520,1300,50\n", refused=True
    )


def test_an_export_is_not_doubted_again(load, vabo):
    load(HEAD + GOOD + "210,520,1300,0\n", "--trust=4")
    vabo("export s.toml -o out.csv")
    assert vabo("import s.toml out.csv --json").json["known"] == 3


def test_the_user_settles_what_is_doubted(load):
    assert values(load(HEAD + GOOD + "210,520,1300,0\n", "--trust=4", "--dry-run"))[2][-1] == 0
    ambiguous = beside("Quality", "1", "1", "0")
    assert "--good '1'" in load(ambiguous, refused=True)
    assert values(load(ambiguous, "--good=1", "--skip-bad", "--dry-run")) == VALUES
    assert values(load(ambiguous, "--ignore=quality"))[-1] == THIRD
    own = STUDY + "[import]\nno_reading = [45.5]\n"
    assert "temp has no value (45.5)" in load(beside("n", *"123"), study=own, refused=True)


def test_skipping_hides_no_broken_limit(load):
    log = HEAD + GOOD + "260,680,#N/A,61\n250,670,1470,>70\n?,660,1460,62\n240,650,1450,Bad\n"
    error = load(log, refused=True)
    assert all(text in error for text in ("4 rows", "#N/A", ">70", "'?'", "'Bad'"))
    text = load(log, "--skip-bad", "--dry-run", text=True)
    assert "BEYOND THE LIMIT on temp, as in temp = 61: rows 4-6" in text
    assert "Not known to have met the limits: row 7" in text
    reply = load(log, "--skip-bad")
    assert [(row["broke"], row["unknown"], row["kept_as_failed"]) for row in reply["skipped"]] == [
        ({"temp": 61}, [], True),
        ({"temp": 70}, [], False),
        ({"temp": 62}, [], False),
        ({}, ["temp"], False),
    ]
    assert (values(reply)[2], reply["added"][2]["status"]) == ((260, 680, 61), "failed")


def test_a_failed_row_loses_its_codes_and_keeps_its_violation(load):
    rows = GOOD + "210,520,-9999,-9999\n220,530,0,63\n"
    reply = load(beside("status", "ok", "ok", "failed", "failed", rows=rows))
    assert [trial["outcomes"] for trial in reply["added"][2:]] == [{}, {"temp": 63}]


@pytest.mark.parametrize("code", [0, -1])
@pytest.mark.parametrize("rows", ["280,700,1510,57\n", "280,700,1510,53.1\n270,690,1490,54\n"])
def test_a_dropout_is_no_reading_even_beside_a_single_row(load, code, rows):
    message = load(f"valve,fan,power,temp\n{rows}210,600,1400,{code}\n", refused=True)
    assert f"temp is {code}, which looks like a logger's code" in message
