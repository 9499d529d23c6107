"""Plants that judge a finished model. Neither read nor run them while you develop one.

Their knobs, boxes and limits were chosen from the physics and a survey, before any method had run
on them. Each optimum is the best that SciPy found, and the tests confirm its setting.
"""

from . import _chlorine, _compressor, _engine, _soft_start

PLANTS = {
    "soft_start": _soft_start.PLANT,
    "engine": _engine.PLANT,
    "compressor": _compressor.PLANT,
    "chlorine": _chlorine.PLANT,
}
