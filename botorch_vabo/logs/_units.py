"""Units as people spell them. Nothing is converted: they are only told apart."""

import re
import unicodedata
from collections import Counter

# By what is measured: each unit, followed by its other spellings.
_SPELLINGS = {
    "temperature": "°C=C=oC=degC=degrees C=Celsius=°Celsius=deg Celsius=degrees Celsius=Grad C"
    "=Grad Celsius=centigrade, °F=F=oF=degF=degrees F=Fahrenheit=°Fahrenheit=deg Fahrenheit"
    "=degrees Fahrenheit=Grad F=Grad Fahrenheit, K=°K=degK=kelvin=kelvins, °R=degR=Rankine",
    "power": "W=watt=watts, mW, kW=kilowatt=kilowatts, MW=megawatt=megawatts, hp=horsepower, "
    "BTU/h=BTU/hr",
    "energy": "J=joule=joules, kJ, MJ, Wh, kWh, MWh, BTU, kcal",
    "pressure": "Pa=pascal, hPa=mbar=millibar, kPa, MPa=N/mm2, GPa, bar, barg=bar(g), bara=bar(a), "
    "psi, psig, psia, ksi, atm, torr, mmHg, inHg, mmH2O, inH2O",
    "rotation": "rpm=1/min=min-1=r/min=U/min=tr/min=rev/min, Hz=hertz, kHz, rad/s, rps",
    "volume flow": "m3/h=m3/hr, m3/s, m3/min, L/s, L/min=lpm, L/h, mL/min, gpm, cfm",
    "mass flow": "kg/s, kg/h=kg/hr, kg/min, g/s, t/h, lb/h=lb/hr, lb/s",
    "speed": "m/s, mm/s, m/min, mm/min, km/h, ft/s, ft/min, mph",
    "length": "m=metres=meters, cm, mm=millimetres=millimeters, μm=um, nm, km, inch=inches, "
    "ft=feet",
    "mass": "kg, g=grams, mg, lb=lbs=pounds, oz",
    "force": "N=newton, kN, MN, lbf, kgf",
    "torque": "Nm=N·m=N.m, kNm, lbf·ft=lb-ft=ft-lb",
    "voltage": "V=volt=volts, mV, kV",
    "current": "A=amp=amps=ampere, mA, kA",
    "share": "%=percent=per cent=pct=Prozent, ‰, ppm, ppb, fraction",
    "time": "s=sec=secs=second=seconds, ms=msec, min=mins=minute=minutes, h=hr=hrs=hour=hours, "
    "d=day=days",
}


def _normal(unit: str) -> str:
    # NFKC would turn the ordinal sign into a letter, and the ring into a space with an accent.
    unit = unicodedata.normalize("NFKC", re.sub("[º˚∘]", "°", unit)).replace("−", "-")
    return re.sub(r"[\s_^]|(?<=[Dd]eg)\.", "", unit)


_KNOWN = {
    _normal(spelling): (kind, unit.split("=")[0])
    for kind, units in _SPELLINGS.items()
    for unit in units.split(", ")
    for spelling in unit.split("=")
}
_CASES = Counter(spelling.casefold() for spelling in _KNOWN)
# Letter case counts where it may be a prefix: mW is not MW, and mV is not MV.
_IN_ANY_CASE = {
    spelling.casefold(): meaning
    for spelling, meaning in _KNOWN.items()
    if _CASES[spelling.casefold()] == 1
    and len(spelling) > 1
    and not re.match(r"[mM]([A-Z]|.$)|o[CF]", spelling)
}
_WITH_UNIT = re.compile(r"(.{1,300}?)(?:\(([^()]*)\)|\[([^\[\]]*)\]| / (.+)| in (\S+))", re.DOTALL)
_LONGEST_HEADER = 400  # characters; a longer text is a remark


def kind_of(unit: str) -> str | None:
    """What the unit measures, if it is a known one."""
    return _meaning(unit)[0]


def same_unit(first: str, second: str) -> bool:
    return _meaning(first) == _meaning(second)


def rival_units(first: str, second: str) -> bool:
    """Whether they are known to measure the same thing on different scales."""
    return kind_of(first) == kind_of(second) is not None and not same_unit(first, second)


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
        # A letter may number a probe, as in temp_A, and temp_min is no time.
        if name and kind_of(unit) and unit.lower() != "min" and (unit[1:] or unit in "%WKF"):
            return name, unit
    return header, ""


def _meaning(unit: str) -> tuple[str | None, str]:
    text = _normal(unit)
    return _KNOWN.get(text) or _IN_ANY_CASE.get(text.casefold()) or (None, text)
