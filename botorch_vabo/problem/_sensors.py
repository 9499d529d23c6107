"""What a history says about the noise of each outcome."""

from collections.abc import Sequence
from dataclasses import dataclass

from botorch_vabo.budget import unexplained_noise
from botorch_vabo.problem._history import reading_of
from botorch_vabo.problem._places import Places
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import Trial, has_run


@dataclass(frozen=True)
class Sensor:
    """What is known of the noise of an outcome's next reading, as standard deviations.

    Attributes:
        stated: What was last stated for the live sensor; 0 if nothing was.
        inferred: Whether its latest reading came without a noise, so that the model's own estimate
            counts where it is larger. Leaving a noise out never lowers it.
        least: What repeated readings have shown it to be at least, whatever was stated.
    """

    stated: float
    inferred: bool
    least: float


@dataclass(frozen=True)
class Contradiction:
    """A reading too far from earlier ones at the same settings, and the noise that it implies."""

    outcome: str
    trial: Trial
    first: Trial
    noise: float


def contradictions(problem: Problem, history: Sequence[Trial]) -> list[Contradiction]:
    ran = [trial for trial in history if has_run(trial)]
    found = []
    for rows in Places(problem.inputs, ran).repeats():
        for name in problem.outcomes:
            repeats = [ran[row] for row in rows if name in ran[row].outcomes]
            readings = [r for trial in repeats if (r := reading_of(problem, trial, name))]
            limits = problem.limits_on(name)
            for trial, noise in zip(repeats, unexplained_noise(readings, limits), strict=True):
                if noise:
                    found.append(Contradiction(name, trial, repeats[0], noise))
    return found


def sensors(problem: Problem, history: Sequence[Trial]) -> dict[str, Sensor]:
    """By outcome. The trials are read by the live sensor, and tables maybe by another.

    Single observations may be either, so the latest counts too where it is the noisier. Tables
    count only while there is nothing else.
    """
    found, result = contradictions(problem, history), {}
    for name in problem.outcomes:
        read = [(t, r.noise) for t in history if (r := reading_of(problem, t, name))]
        live = [(trial, noise) for trial, noise in read if not trial.from_table] or read
        of_trials = [noise for trial, noise in live if not trial.earlier]
        sources = [noises for noises in (of_trials, [noise for _, noise in live]) if noises]
        result[name] = Sensor(
            stated=max(map(last_stated, sources), default=0.0),
            inferred=any(noises[-1] is None for noises in sources),
            least=max((c.noise for c in found if c.outcome == name), default=0.0),
        )
    return result


def last_stated(noises: Sequence[float | None]) -> float:
    return next((noise for noise in reversed(noises) if noise is not None), 0.0)
