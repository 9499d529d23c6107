"""Aliases, enumerations and unsigned integers, which FMPy sets without a check."""

from math import exp

import pytest

from botorch_vabo import Choice, Parameter
from botorch_vabo.fmu import FMUPlant, read_variables
from tests.fmu.lag import FIXED, edit

END = "</ModelVariables>"
ITEMS = '<Item name="one" value="1"/><Item name="two" value="2"/><Item name="four" value="4"/>'
ITEMS += '<Item name="seven" value="7"/>'
RISEN = 1 - exp(-4)


def scalar(name, reference, attributes, value):
    opening = f'<ScalarVariable name="{name}" valueReference="{reference}" {attributes}>'
    return f"{opening}{value}</ScalarVariable>"


@pytest.fixture(params=[2, 3])
def aliased(request, lags, tmp_path):
    """`k` is another name of `gain`. FMI 2 forbids that both can be set, but nothing checks it."""
    changes = {
        2: (END, scalar("k", 4, FIXED, '<Real start="2"/>') + END),
        3: ('"tunable" start="2">', '"tunable" start="2"><Alias name="k"/>'),
    }
    return edit(lags[request.param], tmp_path / "aliased.fmu", *changes[request.param])


@pytest.fixture(params=[2, 3])
def enumerated(request, lags, tmp_path):
    """`copies` is an enumeration with gaps."""
    old, new = 'start="1" min="1" max="9"', 'start="1" declaredType="Copies"'
    declaration = f'name="copies" valueReference="9" {FIXED}'
    kind, *changes = {
        2: (
            f'<SimpleType name="Copies"><Enumeration>{ITEMS}</Enumeration></SimpleType>',
            f"<Integer {old}",
            f"<Enumeration {new}",
        ),
        3: (
            f'<EnumerationType name="Copies">{ITEMS}</EnumerationType>',
            f"<Int32 {declaration} {old}></Int32>",
            f"<Enumeration {declaration} {new}/>",
        ),
    }[request.param]
    types = "</TypeDefinitions>"
    return edit(lags[request.param], tmp_path / "enumerated.fmu", types, kind + types, *changes)


def test_an_alias_sets_and_reads_its_variable(aliased):
    aliases = {v.name: v.alias_of for v in read_variables(aliased).values() if v.alias_of}
    assert aliases == {"k": "gain"}
    with FMUPlant(aliased, ["y", "gain", "k"]) as plant:
        assert plant({"k": 3}) == pytest.approx({"y": 3 * RISEN, "gain": 3, "k": 3})
        assert plant({"k": 3, "gain": 3}) == plant({"gain": 3})


@pytest.mark.parametrize(("one", "other"), [("k", "gain"), ("gain", "k")])
def test_an_alias_never_overrides_a_setting(aliased, one, other):
    held, free = FMUPlant(aliased, ["y"], fixed={one: 1}), FMUPlant(aliased, ["y"])
    for mistake in (
        lambda: held({other: 3}),
        lambda: held.check({other: (0, 5)}),
        lambda: free({one: 1, other: 3}),
        lambda: free.check({one: (0, 5), other: (0, 5)}),
        lambda: FMUPlant(aliased, ["y"], fixed={one: 1, other: 3}),
    ):
        with pytest.raises(ValueError, match=f"'{one}' and '{other}' are aliases"):
            mistake()


def test_fmi_2_has_aliases_within_a_type_only(lags, tmp_path):
    calculated = 'causality="calculatedParameter" variability="tunable"'
    more = scalar("k", 4, calculated, "<Real/>") + scalar("n", 4, FIXED, '<Integer start="2"/>')
    path = edit(lags[2], tmp_path / "lag.fmu", END, more + END)
    assert read_variables(path)["n"].alias_of is None
    with pytest.raises(ValueError, match="Set 'gain', of which it is an alias"):
        FMUPlant(path, ["y"])({"k": 1})


def test_an_enumeration_takes_its_values(enumerated):
    assert read_variables(enumerated)["copies"].items == {"one": 1, "two": 2, "four": 4, "seven": 7}
    with FMUPlant(enumerated, ["y"]) as plant:
        for spec in (Choice([1, 4]), Parameter(1, 2, step=1), Parameter(1, 8, step=3), 7):
            plant.check({"copies": spec})
        assert plant({"copies": 4})["y"] == pytest.approx(8 * RISEN)


def test_an_enumeration_refuses_any_other(enumerated):
    plant, message = FMUPlant(enumerated, ["y"]), r"enumeration with the values 1 \(one\), 2"
    for value in (0, 3, 8):
        with pytest.raises(ValueError, match=message):
            plant({"copies": value})
    for spec in (Choice([1, 3]), Parameter(1, 4, step=1), Parameter(1, 7, step=2)):
        with pytest.raises(ValueError, match=f"{message}.*got 3"):
            plant.check({"copies": spec})


@pytest.mark.parametrize("name", ["n", "also_n"])
def test_an_unsigned_integer_keeps_its_range(lags, tmp_path, name):
    unsigned = f'<UInt8 name="n" valueReference="20" {FIXED} start="2" min="2" max="5">'
    path = edit(
        lags[3], tmp_path / "lag.fmu", END, f'{unsigned}<Alias name="also_n"/></UInt8>{END}'
    )
    with pytest.raises(ValueError, match="between 2 and 5"):
        FMUPlant(path, ["y"])({name: 6})
