"""How well a twin foretells the plant."""

from collections.abc import Sequence
from dataclasses import replace

import torch

from botorch_vabo.engine.surrogate._surrogate import Surrogate
from botorch_vabo.problem import Agreement, Problem, Trial, has_run, start_of


@torch.inference_mode()
def agreement(problem: Problem, history: Sequence[Trial]) -> dict[str, Agreement]:
    """By outcome, for those that the twin has. Empty until the plant has a start."""
    if not problem.simulations or start_of(problem, list(filter(has_run, history))) is None:
        return {}
    last = next(filter(has_run, reversed(history)))
    held = {name: last.parameters[name] for name in last.fixed if name in last.parameters}
    surrogate, found = Surrogate(problem, history, held), {}
    for column, standard in surrogate.predictor.agreement().items():
        measured = surrogate.measured(column).tolist()
        simulated = surrogate.in_its_unit(column, standard.simulated).tolist()
        found[surrogate.roles.names[column]] = replace(
            standard,
            offset=measured[0] - simulated[0],
            measured=tuple(measured),
            simulated=tuple(simulated),
        )
    return found
