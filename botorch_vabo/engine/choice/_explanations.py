"""Why a trial is a fallback, or there is none, in the user's terms and with the ways out."""

from collections.abc import Sequence

import numpy as np

from botorch_vabo.acquisition import Marginals, Scored
from botorch_vabo.budget import StepTerms, cost_of
from botorch_vabo.engine.space import Settings, Space
from botorch_vabo.engine.surrogate import Surrogate
from botorch_vabo.problem import (
    Problem,
    Trial,
    TrialStatus,
    is_home,
    last_break_at,
    name_of,
    settings_text,
)
from botorch_vabo.problem.checks import breach

UNLOCK = (
    "To unlock them, state the limit's `typical_range` or `noise`, or `lengthscales`; use "
    "finer steps; record a safe measurement there with `add_observation`; or `extend` the "
    "budget or delta."
)
COARSE_STEP = (
    "This tries another category, or the next step of a knob. That move cannot be made smaller, "
    "so it takes more than an even share of delta, and may leave later trials a little less."
)
WAY_BACK = "No experiment meets every limit yet, so this trial looks for settings that do."
_A_TOSS_UP = 0.5  # beyond this risk, the least risky settings are merely the least known
_LEAST_TAIL = 1e-12  # a probability whose quantile is still accurate


def why_nothing_new(surrogate: Surrogate, space: Space, terms: StepTerms, untried: Scored) -> str:
    if terms.remaining_risk == 0:
        return f"The trials so far have used all of delta = {surrogate.problem.delta:g}."
    if len(untried) == 0:
        return (
            "No untried settings are left within the bounds, constraints and `max_move`, other "
            "than those that are vetoed, likely to fail or sure to break a limit."
        )
    nearest = untried.safest(1).points
    marginals = surrogate.marginals(nearest)
    if (risk := surrogate.risks(marginals, terms)[0]) >= _A_TOSS_UP:
        return "No untried settings are admissible, or even likely to stay within the allowance."
    return (
        "No untried settings are admissible. The least risky "
        f"({settings_text(space.axes.decode(nearest[0]))}) have a risk of "
        f"{risk:.2g} where {terms.epsilon:.2g} is allowed: "
        f"{_shortfalls(surrogate, marginals, terms)}."
    )


def about_fallback(surrogate: Surrogate, terms: StepTerms, settings: Settings, risk: float) -> str:
    if is_home(surrogate.problem, settings):
        return (
            f"This is `home`, which takes nothing from delta. The model's risk there is {risk:.2g}."
            + about_last_run(surrogate.problem, surrogate.history, settings)
        )
    if risk <= terms.epsilon:
        return f"This repeats the best settings seen to be feasible, at a risk of {risk:.2g}."
    return (
        f"This repeats the safest settings seen to be feasible, at a risk of {risk:.2g}. That "
        f"leaves {terms.remaining_risk - risk:.2g} of delta to all later trials."
    )


def about_last_run(problem: Problem, history: Sequence[Trial], settings: Settings) -> str:
    """A further sentence if these settings broke a limit when they last ran; else empty."""
    last = last_break_at(problem, history, settings)
    return "" if last is None else f" In {name_of(last)} there, {breach(problem, last)}."


def refusal(
    surrogate: Surrogate,
    space: Space,
    terms: StepTerms,
    cause: str,
    safest: tuple[Settings, float] | None,
) -> str:
    """The whole message. `safest` is the least risky repeat there is, with its risk."""
    problem = surrogate.problem
    if safest is None:
        repeats = "No point seen to be feasible can stand in: " + _why_none(surrogate, space)
    else:
        settings, risk = safest
        repeats = (
            f"Repeating even the safest settings seen ({settings_text(settings)}) has a risk of "
            f"{risk:.2g}, where {terms.remaining_risk:.2g} of "
            f"delta = {problem.delta:g} is left."
        )
    ways = [
        "Measure settings that you trust, further from the limits"
        f"{' and under the present conditions' if problem.contexts else ''}, and record them with "
        "`add_observation`.",
        "Accept a larger budget or delta with `extend`.",
    ]
    if surrogate.noisy[surrogate.roles.limited].any():
        ways.append(
            "Noise is part of the risk: average several samples into each reading. If a wrong "
            "reading passes for noise, `correct` it."
        )
    if any(trial.status == TrialStatus.PENDING for trial in surrogate.history):
        ways.append("Ask for fewer trials at once, or wait: pending ones hold budget and risk.")
    if space.within_move:
        spans = ", ".join(
            f"{k} from {low:g} to {high:g}" for k, (low, high) in space.within_move.items()
        )
        ways.append(
            f"`max_move` keeps {spans}. If the plant stands elsewhere, say so with "
            "`ask(current=...)`."
        )
    if fixed := [name for name in problem.parameters if name in space.pinned]:
        ways.append(f"Hold {' and '.join(fixed)} nearer to what has been measured, or not at all.")
    if space.vetoes:
        numbers = [trial.index for trial in space.vetoes.trials]
        ways.append(f"Lift a veto (trials {numbers}) with `correct(trial, veto=False)`.")
    if problem.home is None:
        ways.append(
            "Name a `home` with `extend`: settings that you vouch for under all conditions, which "
            "are handed out in place of this refusal."
        )
    else:
        repeats += f" {why_not_home(space)}"
    lines = [f"No settings can be tried at the risk that you accepted. {cause} {repeats}"]
    return "\n".join([*lines, "Ways out:", *(f"- {way}" for way in ways)])


def why_not_home(space: Space) -> str:
    home = space.axes.problem.home
    assert home is not None
    if space.holds(home):
        return "`home` was vetoed."
    if space.without_max_move.holds(home):
        return "`home` is further away than `max_move` allows; a run with `park` walks there."
    return "`home` differs from the parameters that were fixed."


def _why_none(surrogate: Surrogate, space: Space) -> str:
    if not surrogate.has_feasible:
        return "no experiment has met every limit."
    if not surrogate.feasible_rows(under_any_conditions=False):
        return "wherever the limits were met, a repeat broke a limit."
    vetoed = "is next to a veto, " if space.vetoes else ""
    return (
        f"each {vetoed}has since failed twice or broken a limit, or lies outside the bounds, "
        "steps, constraints and `max_move`, or differs in a parameter that is held."
    )


def _shortfalls(surrogate: Surrogate, marginals: Marginals, terms: StepTerms) -> str:
    """By how much each limit may be broken at one point, at the risk that is allowed."""
    tail = max(terms.epsilon / max(len(surrogate.limits), 1), _LEAST_TAIL)
    extremes = surrogate.quantiles(marginals, [tail, 1 - tail])[:, 0, surrogate.roles.limited]
    needs = []
    for place, (limit, allowance) in enumerate(zip(terms.limits, terms.allowances, strict=True)):
        ends = extremes[:, [owner == place for owner in surrogate.roles.owners]]
        if (violation := max(map(limit.violation, ends.flat))) > allowance:
            needs.append(
                f"{limit.outcome!r} may be broken by {violation:.3g} (a cost of "
                f"{cost_of(limit, violation):.3g}) where {allowance:.3g} is allowed"
            )
    return "; ".join(needs) or "the limits are too close together"


def about_drift(surrogate: Surrogate) -> str:
    """A note on the limited outcomes that change with time; empty if none does."""
    if not (names := surrogate.plainly_drifting):
        return ""
    return (
        f"The readings of {' and '.join(map(repr, names))} seem to drift from trial to trial. The "
        "risk allows for that, but settings that met the limits earlier may not meet them later."
    )


def about_dropouts(surrogate: Surrogate) -> str:
    """A note on the readings that the model ignores as dropouts; empty if there is none."""
    places = [
        f"{surrogate.roles.names[column]!r} in {name_of(surrogate.trials[row])}"
        for row, column in np.argwhere(surrogate.dropouts)
    ]
    return bool(places) * (
        f"The 0 that was read for {' and for '.join(places)} is taken for a dropout, and ignored. "
        "Check the sensor, and `correct` the reading: a violation that it hid has not been charged."
    )


def about_rules(names: Sequence[str]) -> str:
    if not names:
        return ""
    return (
        f"No trial has moved {' or '.join(map(repr, names))}, where the rules forbid a short step. "
        "To explore beyond that gap, measure safe settings there and record them with "
        "`add_observation`."
    )
