"""Earlier data, checked against a problem."""

from collections.abc import Mapping
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.problem._problem import MAX_OBSERVATIONS, Problem, check_size
from botorch_vabo.problem._trial import Trial, TrialStatus

Values = Mapping[str, Any]


def checked_observation(
    problem: Problem,
    parameters: Values,
    outcomes: Values,
    context: Values | None,
    noise: Values | None,
    failed: bool,
) -> Trial:
    """Checked earlier data. It gets its index when it is added."""
    if failed and isinstance(outcomes, Mapping):  # only this check can then catch a misspelt name
        _checks.known_names("outcome", outcomes, problem.all_outcomes)
    return Trial(
        index=0,
        status=TrialStatus.FAILED if failed else TrialStatus.COMPLETED,
        parameters=problem.checked_parameters(parameters),
        context=problem.checked_context(context),
        outcomes=problem.checked_outcomes(outcomes, required=() if failed else problem.outcomes),
        noise=problem.checked_noise(noise),
        earlier=True,
    )


def check_room(observations: int, horizon: int) -> None:
    """Refuse now what would otherwise stop the study halfway."""
    what = f"experiments (here {observations} earlier and a horizon of {horizon})"
    check_size(what, observations + horizon, MAX_OBSERVATIONS)
