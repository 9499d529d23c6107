"""Whole campaigns on a twin, to see what a budget and a horizon buy before the plant is touched."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import replace
from itertools import product
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.problem import Problem, Values, check_room, check_size, text_of
from botorch_vabo.study._study import Study
from botorch_vabo.study.changes import flag, tracing
from botorch_vabo.study.rehearsal import _start
from botorch_vabo.study.rehearsal._campaign import Setup
from botorch_vabo.study.rehearsal._results import Campaign, Rehearsal
from botorch_vabo.study.run import checked_workers

MAX_CAMPAIGNS = 10_000
_FACTORS = (0.0, 0.25, 1.0, 4.0)  # under a quadratic cost, each allows twice the violation

Terms = tuple[dict[str, float], int, int]


def rehearse(
    study: Study,
    twin: Callable[[dict[str, Any]], Values],
    safe_points: Iterable[Values] | None = None,
    *,
    budgets: Iterable[float | Mapping[str, float]] | None = None,
    horizons: Iterable[int] | None = None,
    seeds: int = 5,
    context: Values | Sequence[Values] | None = None,
    noise: Mapping[str, float] | None = None,
    with_simulations: bool = False,
    rounded: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
) -> Rehearsal:
    """Run whole campaigns on a twin, for each budget, horizon and seed. The study is not changed.

    Each campaign is a new study in memory, with the terms of this one. It begins with the settings
    of the earlier data, as the twin reads them, and knows none of the plant's readings.

    Args:
        study: The study whose terms are rehearsed.
        twin: Like `measure` of `Study.run`. It is driven beyond the limits: never pass the plant.
        safe_points: Settings known to be feasible. A study without earlier data needs these or
            `home`.
        budgets: Those to compare, each a number or, with several limits, a mapping by limit. A
            limit that is not named keeps its own. By default 0, ¼, 1 and 4 times the study's.
        horizons: Those to compare. By default the study's, and half of it.
        seeds: How many campaigns to run for each budget and horizon.
        context: The conditions, if the study has contexts; or a list of them, which the trials go
            through in turn. Gains are counted under the first.
        noise: The standard deviation of the normal noise that is added to the twin's readings, by
            outcome. By default it is what the study states.
        with_simulations: Give each campaign the study's simulated data. If that came from this
            same twin, it is never wrong, and the figures flatter.
        rounded: As in `Study.ask`.
        executor: Where to run the campaigns, each as one task. By default they run here.
        progress: Whether to show a progress bar.

    Raises:
        NoSafePointError: If no start is known.
        ValueError: If an argument is wrong, or the twin lacks an outcome or fails at the start.

    Example:
        >>> rehearsal = rehearse(study, twin, budgets=[0, 5, 20], horizons=[10, 20])
        >>> print(rehearsal)
    """
    if not isinstance(study, Study):
        raise ValueError(f"`study` must be a Study, got {study!r:.80}.")
    if not callable(twin):
        raise ValueError(f"`twin` must be a function, got {twin!r:.80}.")
    checked_workers(executor, None)
    record = study._record
    problem, stored = record.problem, record.problem.simulations
    if flag("with_simulations", with_simulations) and not stored:
        raise ValueError("The campaigns are to have the study's simulated data, and it has none.")
    problem = replace(problem, past=(), simulations=stored if with_simulations else ())
    twin = tracing(problem, twin)
    plan = _plan(problem, budgets, horizons, record.seed, seeds)
    conditions, added = _start.checked_conditions(problem, context), _noise(problem, noise)
    rounded = flag("rounded", rounded)
    earlier, notes = _start.earlier_on_twin(record, twin, safe_points, conditions[0])
    check_room(len(earlier), plan[-1][1])
    setup = Setup(
        problem=problem,
        twin=twin,
        earlier=earlier,
        conditions=conditions,
        noise=added,
        rounded=rounded,
    )
    return Rehearsal(
        objectives=study.objectives,
        start=dict(earlier[-1].parameters),
        context=dict(conditions[0]),
        at_start=dict(earlier[-1].outcomes),
        campaigns=_run_all(setup, plan, executor, progress),
        notes=(*notes, *_caveats(setup, bool(stored), seeds)),
    )


def _plan(problem: Problem, budgets: Any, horizons: Any, first: int, seeds: Any) -> list[Terms]:
    own = {name: limit.budget for name, limit in problem.limit_by_name.items()}
    chosen = (
        _around(own) if budgets is None else [_named(own, b) for b in _listed("budgets", budgets)]
    )
    amounts = sorted({tuple(each.values()) for each in chosen})
    if horizons is None:
        horizons = [math.ceil(problem.horizon / 2), problem.horizon]
    lengths = {
        _checks.whole_number("A horizon", each, minimum=1) for each in _listed("horizons", horizons)
    }
    check_room(1, max(lengths))
    count = _checks.whole_number("seeds", seeds, minimum=1)
    check_size("campaigns in a rehearsal", len(amounts) * len(lengths) * count, MAX_CAMPAIGNS)
    return [
        (dict(zip(own, amount, strict=True)), horizon, first + offset)
        for horizon, amount, offset in product(sorted(lengths), amounts, range(count))
    ]


def _around(own: Mapping[str, float]) -> list[dict[str, float]]:
    """A budget of 0 or infinity stays. If all are such, there is no scale but the two extremes."""
    if not any(0 < budget < math.inf for budget in own.values()):
        return [dict.fromkeys(own, 0.0), dict(own), dict.fromkeys(own, math.inf)]
    return [{k: b if b == math.inf else factor * b for k, b in own.items()} for factor in _FACTORS]


def _listed(name: str, values: Any) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(values, Mapping | str)
    if not (listed := list(values) if is_list else []):
        raise ValueError(f"`{name}` must be a list of those to compare, got {values!r}.")
    return listed


def _named(own: Mapping[str, float], given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping):
        if len(own) != 1:
            raise ValueError(
                f"The study has {len(own)} limits, so say which the budget {given!r} is for: "
                f"{list(own)}."
            )
        given = dict.fromkeys(own, given)
    _checks.known_names("limit", given, own)
    return {
        name: _checks.non_negative(f"The budget of {name!r}", budget, infinite=True)
        for name, budget in {**own, **given}.items()
    }


def _noise(problem: Problem, given: Mapping[str, float] | None) -> dict[str, float]:
    stated = {name: problem.stated_noise(name) for name in problem.outcomes}
    return {k: size for k, size in {**stated, **problem.checked_noise(given)}.items() if size}


def _run_all(
    setup: Setup, plan: Sequence[Terms], executor: Executor | None, progress: bool
) -> tuple[Campaign, ...]:
    from tqdm import tqdm

    ended = {}
    with tqdm(total=sum(terms[1] for terms in plan), unit="trial", disable=not progress) as bar:
        for place, campaign in _as_they_end(setup, plan, executor):
            ended[place] = campaign
            bar.set_postfix_str(f"{len(ended)} of {len(plan)} campaigns", refresh=False)
            bar.update(campaign.horizon)
    return tuple(ended[place] for place in range(len(plan)))


def _as_they_end(
    setup: Setup, plan: Sequence[Terms], executor: Executor | None
) -> Iterator[tuple[int, Campaign]]:
    if executor is None:
        yield from enumerate(setup.campaign(*terms) for terms in plan)
        return
    places = {}
    try:
        for place, terms in enumerate(plan):
            places[executor.submit(setup.campaign, *terms)] = place
        for future in as_completed(places):
            yield places[future], future.result()
    finally:
        for future in places:
            future.cancel()


def _caveats(setup: Setup, has_simulations: bool, seeds: int) -> list[str]:
    problem, notes = setup.problem, []
    if problem.further_objectives:
        notes.append("The gains are those of each campaign's compromise between the objectives.")
    if setup.noise:
        sizes = ", ".join(f"{text_of(size)} to {name}" for name, size in setup.noise.items())
        notes.append(f"Noise was added, with a standard deviation of {sizes}.")
    else:
        notes.append("No noise was added. Noisy sensors slow a campaign, and are charged for.")
    if problem.simulations:
        notes.append(
            "The campaigns had the study's simulated data. If that came from this same twin, it "
            "was never wrong, which flatters the figures."
        )
    elif has_simulations:
        notes.append("The campaigns had none of the study's simulated data.")
    return [
        *notes,
        "These figures hold for the twin only: the plant may gain less and spend more. And "
        f"{seeds} campaign{'s' * (seeds > 1)} a row cannot show how rare an overrun is.",
    ]
