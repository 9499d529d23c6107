"""Xopt's constrained expected improvement inside its trust region, with its defaults."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import torch

from ..problems import Array, Setup
from ._base import Method, Proposal


@contextmanager
def _in_double() -> Iterator[None]:
    """Xopt needs this default dtype, and importing it would set it for every other method too."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


class XoptTurbo(Method):
    @_in_double()
    def __init__(self, setup: Setup) -> None:
        from xopt import VOCS
        from xopt.generators.bayesian import ExpectedImprovementGenerator

        super().__init__(setup)
        torch.manual_seed(setup.seed)
        self.knobs = [f"x{k}" for k in range(setup.problem.dim)]
        self.limits = [f"g{i}" for i in range(len(setup.budgets))]
        vocs = VOCS(
            variables=dict(zip(self.knobs, setup.bounds.T.tolist(), strict=True)),
            objectives={"f": "MINIMIZE"},
            constraints={name: ["LESS_THAN", 0.0] for name in self.limits},
        )
        self.generator = ExpectedImprovementGenerator(vocs=vocs, turbo_controller="optimize")
        self._pass_on_last_reading()

    @_in_double()
    def ask(self, count: int, ambient: float | None) -> list[Proposal]:
        (setting,) = self.generator.generate(1)
        return [Proposal(np.array([setting[name] for name in self.knobs]))]

    @_in_double()
    def tell(self, proposal: Proposal, f: float, g: Array) -> None:
        super().tell(proposal, f, g)
        self._pass_on_last_reading()

    def _pass_on_last_reading(self) -> None:
        row = np.r_[self.X[-1], self.Y[-1]]
        self.generator.add_data(pd.DataFrame([row], columns=[*self.knobs, "f", *self.limits]))
