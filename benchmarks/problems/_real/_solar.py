"""Rows of bifacial panels through every fifth day of a typical year in Greensboro.

The knobs are tilt, azimuth, ground cover and the DC/AC ratio. The objective is minus the yearly
kWh per m² of land.
"""

from pathlib import Path

import numpy as np

from .._plant import Model, Plant
from .._problem import Array, Spec, box

_DAY_STRIDE = 5
_PANEL_KW_PER_M2 = 0.2
_ROW_HEIGHT, _ROW_WIDTH = 1.5, 2.0  # m
_ALBEDO = 0.25
_POWER_PER_KELVIN = -0.0037
_INVERTER_EFFICIENCY = 0.96
_HOURS_A_YEAR = 8760


def _build() -> Model:
    import pvlib
    from pvlib.bifacial.infinite_sheds import get_irradiance

    file = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    year, site = pvlib.iotools.read_tmy3(file, coerce_year=1990)
    mid_hour = year.index - np.timedelta64(30, "m")
    sun = pvlib.solarposition.get_solarposition(mid_hour, site["latitude"], site["longitude"])
    used = (sun["apparent_zenith"].to_numpy() < 87) & (year.index.dayofyear % _DAY_STRIDE == 0)
    position = sun[["apparent_zenith", "azimuth"]].to_numpy()[used].T
    sky = year[["ghi", "dhi", "dni"]].to_numpy(float)[used].T
    air = year[["temp_air", "wind_speed"]].to_numpy(float)[used].T

    def model(setting: Array) -> tuple[float, float, float]:
        tilt, azimuth, cover, dc_per_ac = setting
        rows = cover, _ROW_HEIGHT, _ROW_WIDTH / cover
        light = get_irradiance(tilt, azimuth, *position, *rows, *sky, _ALBEDO)["poa_global"]
        t_cell = pvlib.temperature.faiman(light, *air)
        dc = dc_per_ac * pvlib.pvsystem.pvwatts_dc(light, t_cell, 1.0, _POWER_PER_KELVIN)
        energy = _DAY_STRIDE * pvlib.inverter.pvwatts(dc, 1.0).sum()
        per_kwp = energy / dc_per_ac
        load_factor = energy / (_INVERTER_EFFICIENCY * _HOURS_A_YEAR)
        return -_PANEL_KW_PER_M2 * cover * per_kwp, per_kwp, 100 * load_factor

    return model


PLANT = Plant(
    _build,
    ("pvlib",),
    box((5, 45), (130, 230), (0.25, 0.85), (1.0, 1.7)),
    (Spec("yield_kWh_per_kWp", 1550, lower=True), Spec("load_factor_percent", 22, lower=True)),
    optimum=-251.611,
)
