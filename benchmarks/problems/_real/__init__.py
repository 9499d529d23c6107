"""Six plants whose physics comes from other packages. A model may be developed on these."""

from . import _airfoil, _combustor, _fast_charge, _motor, _solar, _water

PLANTS = {
    "motor": _motor.PLANT,
    "solar": _solar.PLANT,
    "fast_charge": _fast_charge.PLANT,
    "airfoil": _airfoil.PLANT,
    "combustor": _combustor.PLANT,
    "water": _water.PLANT,
}
