"""The settings to keep once the tuning is over."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.budget import StepTerms
from botorch_vabo.engine._forecast import forecasts_of
from botorch_vabo.engine._incumbents import incumbents
from botorch_vabo.engine._proposal_landscape import ProposalLandscape
from botorch_vabo.engine._search import search
from botorch_vabo.engine._space import Space
from botorch_vabo.engine._surrogate import Surrogate
from botorch_vabo.problem import Accounts, Forecast, Problem, Trial, Value


@torch.inference_mode(False)
@torch.no_grad()
def recommend(
    problem: Problem,
    history: Sequence[Trial],
    seed: int,
    *,
    context: Mapping[str, Any] | None = None,
) -> Forecast:
    """The settings with the best expected objective that are feasible with probability 1 − δ.

    Without contexts they have been measured to be feasible; if noise leaves every such point in
    doubt, the least doubtful is returned. With contexts they need not have been tried.
    """
    context = problem.checked_context(context)
    surrogate = Surrogate(problem, history)
    space = Space(surrogate.axes, context)
    sign = surrogate.roles.sign
    rows, objectives, chances = incumbents(surrogate, space)
    options = [
        (min(chance, 1 - problem.delta), sign * objective, dict(trial.parameters))
        for row, objective, chance in zip(rows, objectives, chances, strict=True)
        if space.allows((trial := surrogate.trials[row]).parameters)
        and (trial.context == context or chance >= 1 - problem.delta)
    ]
    if problem.contexts:
        options += _best_expected(surrogate, space, sign, seed)
    if not options:
        where = f" under {context}" if context else " within the bounds, steps and constraints"
        raise NoSafePointError(
            f"No settings are known to be feasible{where}. Measure a safe point there and record "
            "it with `add_observation`."
        )
    _, _, parameters = max(options, key=lambda option: option[:2])
    return forecasts_of(surrogate, Accounts(problem, history).next_terms(), [parameters], context)[
        0
    ]


def _best_expected(
    surrogate: Surrogate, space: Space, sign: float, seed: int
) -> list[tuple[float, float, dict[str, Value]]]:
    """The settings with the largest expected gain over the worst reading, if any are safe."""
    problem = surrogate.problem
    terms = StepTerms(tuple(problem.limits), (0.0,) * len(problem.limits), problem.delta)
    landscape = ProposalLandscape(surrogate, sign * np.nanmin(sign * surrogate.objectives), terms)
    for point in (
        search(landscape, space, surrogate.points, np.random.default_rng(seed)).admissible().points
    ):
        if (parameters := space.settings(point)) is not None:
            expected = float(surrogate.expected_objectives(surrogate.marginals(point[None]))[0])
            return [(1 - problem.delta, sign * expected, parameters)]
    return []
