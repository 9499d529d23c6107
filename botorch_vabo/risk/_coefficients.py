"""The numbers of the surprise that are fitted to generated plants, by `make risk`."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Generic

import numpy as np
from torch import Tensor

from botorch_vabo.models import student_t
from botorch_vabo.models.student_t import Numbers

USUAL_RISK = 0.002  # of one step: δ = 0.05 over 25 trials
USUAL_TAIL = -float(student_t.quantile(np.array(USUAL_RISK)))  # in deviations


@dataclass(frozen=True)
class Coefficients(Generic[Numbers]):
    """Those of the formula in `_surprise`."""

    first_reach: Numbers
    by_miss: Numbers
    least_miss: Numbers
    by_skew: Numbers
    by_error: Numbers

    def reach(self, miss: Numbers) -> Numbers:
        """In lengthscales."""
        return self.first_reach / (miss + self.least_miss) ** self.by_miss


@cache
def fitted() -> dict[str, dict[str, float]]:
    """By the kind of reading, "any" or "smooth", and then by name."""
    return json.loads(files(__package__).joinpath("coefficients.json").read_text("utf-8"))


def coefficients_for(smooth: Sequence[bool], like: Tensor) -> Coefficients[Tensor]:
    """With an entry for each outcome."""
    rows = [fitted()["smooth" if flag else "any"] for flag in smooth]
    return Coefficients(**{name: like.new_tensor([row[name] for row in rows]) for name in rows[0]})
