"""The chance that a reading passes its allowance: the model, plus a variance beyond the data.

`cautious_gp` offers the same to BoTorch, which takes seconds to load. A study does without it.
"""

from botorch_vabo.risk._predictor import CautiousPredictor, Forecaster
