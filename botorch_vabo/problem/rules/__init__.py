"""The rules between parameters, and the formulas in which they are written."""

from botorch_vabo.problem.rules._formulas import Formula
from botorch_vabo.problem.rules._rules import Constraint, LinearConstraint, Rule, Rules, rule_text
