"""How well a twin foretells the plant."""

from collections.abc import Sequence

from botorch_vabo.problem import Agreement, Problem, Trial


def agreement(problem: Problem, history: Sequence[Trial]) -> dict[str, Agreement]:
    """By outcome, for those that the twin has. Empty until the plant has a start."""
    raise NotImplementedError
