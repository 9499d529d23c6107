"""Which settings a twin is to be run at.

A first round spreads over the whole space. Later ones go where a campaign will: round the twin's
best settings, along the way to them from the start, and to its limits where the objective is good.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy.spatial.distance import cdist

from botorch_vabo.budget import band_of
from botorch_vabo.engine import _tuning
from botorch_vabo.engine.space import Axes, Space, Vetoes, on_grain
from botorch_vabo.engine.surrogate import Roles, simulated_tables
from botorch_vabo.models import Array, Simulated
from botorch_vabo.problem import SAME_POINT, Problem, Trial, Value, has_run, start_of


@torch.inference_mode()
def next_simulations(
    problem: Problem, history: Sequence[Trial], seed: int, total: int
) -> list[dict[str, Value]]:
    """The parameters and contexts of the next round, on the way to `total` chosen runs.

    It is empty once there are that many, or no settings are left to try.
    """
    done = sum(not run.from_table for run in problem.simulations)
    if done >= total:
        return []
    design = _Design(problem, history, np.random.default_rng([seed, done, total]))
    spread_out = round(_tuning.SPREAD_OUT * total)
    if done < spread_out or not design.twin.columns:
        design.first_round(spread_out - done if done < spread_out else total - done)
    else:
        size = -((spread_out - total) // _tuning.LATER_ROUNDS)
        design.later_round(min(size, total - done))
    return design.chosen


class _Design:
    """One round, which grows in `chosen`."""

    def __init__(self, problem: Problem, history: Sequence[Trial], rng: np.random.Generator):
        self._axes, self._roles, self._rng = Axes(problem), Roles.of(problem), rng
        self._space = Space(self._axes, {}, Vetoes(self._axes, ()))
        self._knobs = np.isin(np.arange(self._axes.size), self._axes.parameter_columns)
        points, readings, failed = simulated_tables(self._axes)
        self._runs, self._failed = points, failed
        # A table may be of another machine, so its rows do not stand in for runs of this twin.
        self._taken = points[[not run.from_table for run in problem.simulations]]
        self._limits = [
            replace(limit, outcome=column)
            for limit, column in zip(problem.part_limits, self._roles.limited, strict=True)
        ]
        self.twin = Simulated(self._axes.for_model(points)[0], readings, failed, self._limits)
        self.chosen: list[dict[str, Value]] = []
        self._trial = trial = start_of(problem, list(filter(has_run, history)))
        settings = {**trial.parameters, **trial.context} if trial else problem.home
        self._start = points[:0] if settings is None else self._axes.encode(settings)[None]

    def first_round(self, count: int) -> None:
        self._take(self._valid(self._start), 1)
        nearby = min(self._axes.size + 1, count // 4)
        self._scatter(self._start, _tuning.NEAR_THE_START, nearby)
        self._fill(count)

    def later_round(self, count: int) -> None:
        varied = len(self._roles.objectives) > 1 or not self._knobs.all()
        best = np.vstack([self._best() for _ in range(_tuning.AIMS_PER_ROUND if varied else 1)])
        self._take(best, min(len(best), count))
        self._scatter(best, _tuning.NEAR_THE_BEST, int(_tuning.SHARE_NEAR_THE_BEST * count))
        if len(self._start) and len(best):
            on_the_way = int(_tuning.SHARE_NEAR_THE_WAY * count)
            ends = self._rng.choice(best, _tuning.CHOICE_PER_RUN * on_the_way)
            way = self._start + self._rng.random((len(ends), 1)) * (ends - self._start)
            self._scatter(way, _tuning.NEAR_THE_WAY, on_the_way)
        self._take_limits(best, count - len(self.chosen))
        self._fill(count)

    def _take_limits(self, best: Array, count: int) -> None:
        """Settings near a limit, the better their objective the sooner."""
        half = _tuning.CANDIDATES_PER_RUN * max(count, 0) // 2
        nearby = self._around(best, _tuning.NEAR_THE_GOOD_REGION, half)
        if len(candidates := np.vstack([self._anywhere(half), nearby])):
            gains, margins = self._judged(candidates)
            rank = gains.argsort(0).argsort(0).max(-1) / len(gains)
            order = np.argsort(np.abs(margins) - rank, kind="stable")
            self._take(candidates[order[: _tuning.CHOICE_PER_RUN * count]], count)

    def _fill(self, count: int) -> None:
        del self.chosen[count:]
        pool = max(_tuning.CANDIDATES_PER_RUN * count, _tuning.MOST_ENUMERATED)
        self._take(self._anywhere(pool), count - len(self.chosen))

    def _best(self) -> Array:
        """The twin's best point, or none, for random weights of the objectives and conditions."""
        weights = self._rng.dirichlet(np.ones(len(self._roles.objectives)))
        conditions = self._rng.random(self._axes.size)
        elite = np.vstack([self._runs[~self._failed], self._anywhere(_tuning.SEARCH_POINTS)])
        for radius in (*_tuning.SEARCH_RADII, 0.0):
            elite = self._valid(np.where(self._knobs, elite, conditions))
            if len(elite) == 0:
                break
            gains, margins = self._judged(elite)
            merit = gains @ weights + _tuning.VIOLATION_WORTH * margins.clip(max=0)
            elite = elite[np.argsort(-merit, kind="stable")[: _tuning.SEARCH_ELITE]]
            if radius:
                nearby = self._around(elite, (radius / 2, radius), _tuning.SEARCH_POINTS)
                elite = np.vstack([elite, nearby])
        return elite[:1]

    def _judged(self, points: Array) -> tuple[Array, Array]:
        """The gains, and the least margin to a limit; in the twin's spreads."""
        twin, roles = self.twin, self._roles
        values = twin.interpolated(self._axes.for_model(points)[0])
        if self._trial is not None:  # the offset that the start shows
            read = [self._trial.outcomes.get(name, np.nan) for name in roles.names]
            values += np.nan_to_num(read - twin.interpolated(self._axes.for_model(self._start)[0]))
        spread = np.ones(len(roles.names))
        spread[twin.columns] = twin.spread
        gains = np.nan_to_num(roles.signs * (values / spread)[:, roles.objectives])
        margins = np.full(len(points), np.nan)
        for limit in self._limits:
            (low, high), column = band_of(limit), int(limit.outcome)
            own = np.minimum(high - values[:, column], values[:, column] - low) / spread[column]
            margins = np.fmin(margins, own)
        failing = self._failed[cdist(points, self._runs).argmin(-1)]
        return gains, np.where(failing, -1.0, np.nan_to_num(margins))

    def _anywhere(self, count: int) -> Array:
        return self._valid(self._rng.random((count, self._axes.size)))

    def _around(self, centres: Array, deviations: tuple[float, float], count: int) -> Array:
        if len(centres) == 0:
            return centres
        origins = centres[np.arange(count) % len(centres)]
        least, most = deviations
        sizes = least * (most / least) ** self._rng.random((count, 1))
        return self._valid(origins + sizes * self._rng.standard_normal(origins.shape))

    def _valid(self, points: Array) -> Array:
        """Nearby points that are on the steps and keep the rules."""
        space = self._space
        points = space.snap(space.region.project(points)) if len(points) else points
        return points[space.exclusions.margins(points) >= 0] if len(points) else points

    def _scatter(self, centres: Array, deviations: tuple[float, float], count: int) -> None:
        self._take(self._around(centres, deviations, _tuning.CHOICE_PER_RUN * count), count)

    def _take(self, candidates: Array, count: int) -> None:
        """Choose those that lie furthest from all runs so far."""
        gaps = cdist(candidates, self._taken).min(-1, initial=np.inf)
        wanted = len(self.chosen) + count
        while len(self.chosen) < wanted and gaps.max(initial=0) > SAME_POINT:
            point = candidates[gaps.argmax()]
            gaps = np.minimum(gaps, cdist(candidates, point[None])[:, 0])
            if (settings := self._space.settings(point)) is not None:
                self.chosen.append({**settings, **self._axes.decode_context(point)})
                self._taken = np.vstack([self._taken, on_grain(point)])
