"""What a twin's answer says of its settings, and what it says of the twin."""

from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace
from pickle import PicklingError
from typing import Any

from botorch_vabo._errors import ExperimentFailed
from botorch_vabo.problem import Problem, Simulation
from botorch_vabo.study.run import error_of, is_lost_worker
from botorch_vabo.study.twin._simulated import has_reading, readings_in

_LONGEST_REASON = 300  # characters; an FMU's log may come with each of thousands of runs


class TwinError(ValueError):
    """The twin cannot be used as it is, whatever the settings."""


# No solver reports divergence with one of these.
MISTAKES = (TwinError, NameError, AttributeError, ImportError, KeyError, TypeError, PicklingError)


@dataclass(frozen=True)
class Answer:
    """A finished run. `blank` names the outcomes that it returned as NaN, or as no number."""

    run: Simulation
    error: BaseException | None = None
    blank: frozenset[str] = frozenset()

    def excusing(self, lacking: set[str]) -> "Answer":
        """An outcome for which the twin never has a number is one that it does not model."""
        is_excused = self.blank and self.blank <= lacking
        return Answer(replace(self.run, failure="")) if is_excused else self


def answer_of(problem: Problem, asked: Simulation, future: Future[Any], has_worked: bool) -> Answer:
    """Raises what is a mistake in the twin, and not a failure at these settings."""
    error = error_of(future)
    if error is None:
        return _returned(problem, asked, future.result(), has_worked)
    if isinstance(error, ExperimentFailed):
        run = replace(asked, outcomes=readings_in(problem, error.outcomes))
        if not error.tripped and has_reading(problem, run):
            return Answer(run)
        return Answer(_failed(run, str(error) or "The simulation failed."), error)
    if is_lost_worker(error):
        return Answer(_failed(asked, f"Its worker was lost: {error!r}"), error)
    if isinstance(error, MISTAKES) or not isinstance(error, Exception):
        raise error
    return Answer(_failed(asked, f"{type(error).__name__}: {error}"), error)


def _returned(problem: Problem, asked: Simulation, result: Any, has_worked: bool) -> Answer:
    named = [name for name in problem.outcomes if isinstance(result, Mapping) and name in result]
    if not named:
        if has_worked:
            return Answer(_failed(asked, f"It returned {result!r}."))
        raise TwinError(
            f"The twin must return a mapping with at least one of {problem.outcomes}, got "
            f"{result!r:.200}."
        )
    run = replace(asked, outcomes=readings_in(problem, result))
    if not (blank := {name: result[name] for name in named if name not in run.outcomes}):
        return Answer(run)
    failed = _failed(run, f"No usable reading in {blank}.")
    return Answer(failed, blank=frozenset(blank if has_reading(problem, run) else ()))


def _failed(run: Simulation, reason: str) -> Simulation:
    return replace(run, failure=reason[:_LONGEST_REASON])
