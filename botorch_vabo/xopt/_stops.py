"""Why there is no next point, in classes that both a gest-api host and our own callers know."""

import sys
from functools import cache

from botorch_vabo._errors import FinishedError, NoSafePointError

# The engine names the ways out by the methods of a `Study`.
_STUDY_CALLS = {
    "`add_observation`": "`evaluate_data` or `ingest`",
    "`extend`": "the generator's `budgets`, `horizon` or `delta`",
    **{f"`{name}`": f"`generator.study.{name}`" for name in ("cancel", "correct", "fail")},
}


class RunFinished(FinishedError, ValueError):
    """gest-api asks for a `ValueError` wherever the points cannot be given."""


class NoSafePoint(NoSafePointError, ValueError):
    """Likewise."""


def refusal(error: NoSafePointError) -> NoSafePoint:
    text = str(error)
    for call, ours in _STUDY_CALLS.items():
        text = text.replace(call, ours)
    return NoSafePoint(text)


def horizon_ended(text: str) -> RunFinished:
    """Badger ends a run quietly on an error of its own, and shows any other to the operator."""
    quiet = getattr(sys.modules.get("badger.errors"), "BadgerRunTerminated", None)
    return (RunFinished if quiet is None else _joined_with(quiet))(text)


@cache
def _joined_with(other: type) -> type[RunFinished]:
    return type("RunFinished", (RunFinished, other), {})
