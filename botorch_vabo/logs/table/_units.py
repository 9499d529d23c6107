"""Units as people spell them, compared by pint. Nothing is converted: they are only told apart."""

import math
import re
import unicodedata
from functools import cache, lru_cache
from typing import Any, NamedTuple

# What plants write, and pint lacks or takes for something else.
_SPELLINGS = {
    "degC": "C centigrade",
    "degF": "F",
    "rpm": "1/min min-1 r/min U/min tr/min rev/min",
    "percent": "pct Prozent",
    "permille": "‰",
    "L/min": "lpm",
    "gal/min": "gpm",
    "ft3/min": "cfm",
    "N·m": "Nm N·m N.m",
    "kN·m": "kNm",
    "lbf·ft": "lb-ft ft-lb",
    "s": "secs",
    "ms": "msec",
    "mbar": "mbar",
    "kN": "kN",
    "N/mm2": "N/mm2",
    "inch": "inches",
}
_MEANT = {word.casefold(): unit for unit, words in _SPELLINGS.items() for word in words.split()}
_SHARES = {"percent": 1e-2, "permille": 1e-3, "ppm": 1e-6, "ppb": 1e-9, "fraction": 1.0}
_DEGREES = re.compile(r"(?:(?i:°|deg(?:rees?)?|grad)|o(?=[CF]$))(?i:([cfkr])(?:elsius|ahrenheit)?)")
_GAUGE = re.compile(r"(.*(?:bar|psi|pa))\(?([ga])\)?", re.IGNORECASE)
_MEGA = re.compile(r"M(?:[A-Za-z]{1,2}$|[WJNVΩ]|(?i:ohm|pa|hz))")  # and no milli in capitals
# Of a unit that is not known, letter case counts only here: milli or mega, and bit or byte.
_CASED = re.compile(r"^[mM](?=[^\W\d])|(?<=[kKMGT])[bB]\b")
_FACTOR = re.compile(r"([/·⋅*.]?)(1|[^\W\d]+2O|[^\W\d]+)(-?[1-4])?")
# With its other prefixes and its older systems, pint takes many a word and tag for a unit.
_PREFIXES = ("pico", "nano", "micro", "milli", "centi", "hecto", "kilo", "mega", "giga")
_ALSO_PREFIXED = (
    "watt_hour",
    "electron_volt",
    "calorie",
    "torr",
    "ampere_hour",
    "meter_Hg",
    "meter_H2O",
)
_UNUSUAL = ("Printer", "Textile", "Troy", "Apothecary", "USCSLengthSurvey", "USCSVolumeOther")
_WITH_UNIT = re.compile(
    r"(.{1,300}?)(?:\(([^()]*)\)|\[([^\[\]]*)\](?: ?\(\w*\))?| /(?: (.+))?| in (\S+))", re.DOTALL
)
_LONGEST_HEADER = 400  # characters; a longer text is a remark
_LONGEST_UNIT = 40


class _Meaning(NamedTuple):
    kind: str | None  # what is measured
    scale: str


def kind_of(unit: str) -> str | None:
    """What the unit measures, if it is a known one."""
    return _meaning(unit).kind


def same_unit(first: str, second: str) -> bool:
    if first == second:
        return True
    meanings = _meaning(first), _meaning(second)
    if all(meaning.kind for meaning in meanings) or not first[1:]:
        return meanings[0] == meanings[1]
    alike = [(unit.casefold(), _CASED.findall(unit)) for unit in (first, second)]
    return alike[0] == alike[1] or meanings[0] == meanings[1]


def rival_units(first: str, second: str) -> bool:
    """Whether they are known to measure the same thing on different scales."""
    return not same_unit(first, second) and kind_of(first) == kind_of(second) is not None


def is_percent(unit: str) -> bool:
    return "%" in unit or same_unit(unit, "%")


def name_and_unit(header: str) -> tuple[str, str]:
    header = header.strip()
    if len(header) >= _LONGEST_HEADER:
        return header, ""
    if match := _WITH_UNIT.fullmatch(header):
        return match[1], next(filter(None, match.groups()[1:]), "")
    for gap in re.finditer(r"[\s_,/]+|(?=[°º])", header):
        name, unit = header[: gap.start()], header[gap.end() :]
        # A letter may number a probe, as in temp_A, temp_min is no time, and temp_in no length.
        is_word = unit.lower() in ("min", "in") or not (unit[1:] or unit in "%WKF")
        if name and not is_word and kind_of(unit):
            return name, unit
    return header, ""


@lru_cache(maxsize=4096)
def _meaning(unit: str) -> _Meaning:
    # NFKC would turn the ordinal sign into a letter, and the ring into a space with an accent.
    text = unicodedata.normalize("NFKC", re.sub("[º˚∘]", "°", unit)).replace("−", "-")
    text = re.sub(r"[\s_^]|\*\*|(?<=[Dd]eg)\.", "", text)
    unknown, reference = _Meaning(None, text), ""
    if degrees := _DEGREES.fullmatch(text):
        text = f"deg{degrees[1].upper()}"
    elif gauge := _GAUGE.fullmatch(text):
        text, reference = gauge[1], gauge[2].lower()
    elif len(text) > 1 or not text.islower():
        is_shouted = text[1:] and text in (text.upper(), text.capitalize())
        plain = text.lower() if is_shouted and not _MEGA.match(text) else text
        text = text if text == "nm" else _MEANT.get(text.casefold(), plain)
    if electric := re.search(r"(?i:var?)(?=h?$)", text):  # apparent or reactive power
        reference = electric[0].lower()
    if share := _SHARES.get(text.casefold().replace("%", "percent")):
        return _Meaning("share", str(share))
    if not 0 < len(text) <= _LONGEST_UNIT or _FACTOR.sub("", text):
        return unknown
    registry, product = _registry(), _registry().Unit("")
    for sign, word, power in _FACTOR.findall(text):
        if word != "1":
            if (name := _name_of(word)) is None:
                return unknown
            product *= registry.Unit(name) ** (int(power or 1) * (-1 if sign == "/" else 1))
    factor, roots = registry.get_root_units(product, check_nonmult=False)
    turns = "radian" * ("radian" in str(roots))  # pint takes rad/s for Hz
    if product.dimensionless and not turns:
        return unknown
    zero = str(product) if str(product) in ("degree_Celsius", "degree_Fahrenheit") else ""
    kind = " ".join(f"{key}{power:g}" for key, power in sorted(product.dimensionality.items()))
    return _Meaning(kind or "angle", f"{factor:.6g} {zero}{turns}{reference}")


def _name_of(word: str) -> str | None:
    """Letter case counts only where it tells two units apart: mW is not MW, but KW is kW."""
    registry = _registry()
    for is_cased in (True, False) if word[1:] else (True,):
        # pint folds the case of a unit, but not that of its prefix.
        spellings = [word] if is_cased else [word.lower(), word.capitalize()]
        names = (n for each in spellings for n in registry.parse_unit_name(each, is_cased))
        usual = {(prefix, name) for prefix, name, _ in names if _is_usual(prefix, name)}
        usual = {pair for pair in usual if is_cased or pair[0] not in ("pico", "nano", "centi")}
        if len(best := {pair for pair in usual if not pair[0]} or usual) == 1:
            return "".join(best.pop())
    return None


def _is_usual(prefix: str, name: str) -> bool:
    registry = _registry()
    if any(name in registry.get_group(group).members for group in _UNUSUAL):
        return False
    if not prefix:
        return True
    factor = abs(registry.get_root_units(name, check_nonmult=False)[0])
    is_metric = math.isclose(factor, 10.0 ** round(math.log10(factor))) and "degree" not in name
    return prefix in _PREFIXES and (is_metric or name in _ALSO_PREFIXED)


@cache
def _registry() -> Any:
    import pint  # this takes half a second

    return pint.UnitRegistry()
