"""`CautiousPredictor` as a BoTorch model."""

from botorch_vabo.risk.cautious_gp._cautious_gp import CautiousGP
from botorch_vabo.risk.cautious_gp._lists import members_of, predictor_of, without_fantasies
