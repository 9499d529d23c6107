"""Sequential quadratic programming that advances all restarts as one batch.

Each iteration costs one evaluation of the model, whatever the number of restarts.

Notation: r restarts, d coordinates. f is maximised subject to the margin c >= 0, with multiplier
λ. The BFGS estimate of the Lagrangian's inverse Hessian is kept as a square root S, which turns
each quadratic subproblem into a least-distance problem and keeps steps within the equalities.
"""

import warnings
from dataclasses import dataclass, fields

import numpy as np

from botorch_vabo.acquisition import Region, Scored, Scorer, shortest_moves
from botorch_vabo.models import Array

RESTARTS = 8  # with these samples, as good as stock SLSQP on the speed benchmark's cases
RAW_SAMPLES = 384  # scoring them costs about as much as the climb does

_MAX_ITERATIONS = 40  # bounds the time of a hard case; most restarts end far sooner
_TOLERANCE = 2e-3  # a restart ends when its next step promises less, in units of the value
_AIM = 4e-3  # the margin to converge to, so that the last iterates are on the admissible side
_LEAST_ITERATIONS = 3  # until then the curvature is a guess, and a step's promise says little
_FAIR_TRIAL = 4  # iterations before a restart may be given up for trailing the best
_CATCH_UP = 20  # steps, at its present gain, within which it must reach the best: half of all
_PATIENCE = 3  # iterations in which the best must gain, or only restarts about to pass it go on
_WORTHWHILE = 5e-3  # a gain, in units of the value

# Lengths are shares of the range.
_FIRST_RADIUS = 0.2  # well within a lengthscale, where the slope at the start still holds
_LEAST_RADIUS = 1e-9  # finer than any knob
_RADIUS_FACTOR = 3  # grows or shrinks a radius by two decades in four steps
_NEGLIGIBLE = 1e-12  # a length or a slope that is only rounding
_LEAST_STEEPNESS = 1e-2  # of the value; on a plateau, the first step would otherwise be endless

_DEFERRED = 0.9  # the share of a margin that is out of reach which is left to later steps
_LEAST_CURVATURE = 0.4  # the share of the expected curvature that one step may leave
_NO_DAMPING = 1e-3  # a shortfall in curvature, as a share, below which it is not divided by


@dataclass
class _Iterates:
    """Points, with the value and margin (`r x 2`) and their gradients (`r x 2 x d`)."""

    points: Array
    scores: Array
    slopes: Array


@dataclass
class _Restarts(_Iterates):
    root: Array  # S, `r x d x e`
    radius: Array  # the longest step to try next
    penalty: Array  # the augmented Lagrangian's weight on c²

    def keep(self, mask: np.ndarray) -> "_Restarts":
        return _Restarts(*(getattr(self, field.name)[mask] for field in fields(self)))


def refine(scorer: Scorer, region: Region, starts: Scored, unit: float = 1.0) -> Scored:
    """Climb from the starts; should the solver fail, they stand as they are."""
    if len(starts) == 0:
        return starts
    try:
        return climb(scorer, region, starts.points, unit=unit)
    except (FloatingPointError, RuntimeError, np.linalg.LinAlgError) as error:
        message = f"The solver failed ({error}); the best admissible sample is used instead."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
        return starts


def climb(
    scorer: Scorer,
    region: Region,
    starts: Array,
    *,
    unit: float = 1.0,
    max_iterations: int | None = None,
) -> Scored:
    """For each start, the best admissible point on its way uphill, or else its safest.

    Args:
        scorer: The differentiable values and margins.
        region: Where points may lie. The starts must lie in it.
        starts: `r x d` points; they need not be admissible.
        unit: A change in value that counts as large; 1 for a logarithm.
        max_iterations: The most evaluations of the scorer.
    """
    first = _evaluate(scorer, starts, unit)
    best = _Iterates(starts.copy(), np.nan_to_num(first.scores, nan=-np.inf), first.slopes)
    if not _finite(first).any():
        raise FloatingPointError("no start has a finite value and gradient")
    active = np.flatnonzero(_finite(first) & (region.directions.size > 0))
    state = _initial(first, active, region)
    leaders: list[float] = []
    for iteration in range(max_iterations or _MAX_ITERATIONS):
        whitened, multiplier = _subproblems(state, region)
        step = np.einsum("rde,re->rd", state.root, whitened)
        length = np.sqrt((step * step).sum(-1))
        value, margin = state.scores.T
        gain = (state.slopes[:, 0] * step).sum(-1)
        going = ((np.abs(gain) > _TOLERANCE) | (margin < 0) | (iteration < _LEAST_ITERATIONS)) & (
            length > _NEGLIGIBLE
        )
        going &= state.radius > _LEAST_RADIUS
        share = np.minimum(1.0, state.radius / np.maximum(length, _NEGLIGIBLE))
        if iteration >= _FAIR_TRIAL:
            leaders.append(best.scores[best.scores[:, 1] >= 0, 0].max(initial=-np.inf))
            going &= value + _CATCH_UP * np.abs(gain) > leaders[-1]
            if len(leaders) > _PATIENCE and leaders[-1] < leaders[-1 - _PATIENCE] + _WORTHWHILE:
                soon = multiplier * margin.clip(max=0.0) + _PATIENCE * share * gain.clip(min=0.0)
                going &= value + soon > leaders[-1] + _WORTHWHILE
        if not going.any():
            break
        share = share[going, None]
        if not going.all():
            state, active, multiplier = state.keep(going), active[going], multiplier[going]
        step, whitened = share * step[going], share * whitened[going]
        # An ill-conditioned subproblem can give a step that crosses a linear constraint.
        trial = _evaluate(scorer, region.step(state.points, step), unit)
        _record(best, active, trial)
        _advance(state, trial, whitened, multiplier, share[:, 0] * length[going])
    return Scored(best.points, best.scores[:, 0] * unit, best.scores[:, 1])


def _evaluate(scorer: Scorer, points: Array, unit: float) -> _Iterates:
    scores, slopes = scorer.scores_and_slopes(points)
    scores[:, 0] /= unit
    slopes[:, 0] /= unit
    return _Iterates(points, scores, slopes)


def _finite(iterates: _Iterates) -> np.ndarray:
    return np.isfinite(iterates.scores.sum(-1) + iterates.slopes.sum((-2, -1)))


def _initial(first: _Iterates, active: np.ndarray, region: Region) -> _Restarts:
    slopes = first.slopes[active]
    steepness = np.linalg.norm(slopes @ region.directions, axis=-1)
    radius = np.minimum(_FIRST_RADIUS, 1 / np.maximum(steepness.max(-1), _NEGLIGIBLE))
    root = (
        np.sqrt(radius / np.maximum(steepness[:, 0], _LEAST_STEEPNESS))[:, None, None]
        * region.directions
    )
    return _Restarts(
        first.points[active], first.scores[active], slopes, root, 2 * radius, np.ones(len(active))
    )


def _subproblems(state: _Restarts, region: Region) -> tuple[Array, Array]:
    """The steps S⁻¹p that maximise the quadratic models, and the margin's multipliers."""
    rows, floors = region.inequalities
    whitened_slopes = state.slopes @ state.root
    newton = whitened_slopes[:, 0]
    all_rows = np.concatenate([whitened_slopes[:, 1:], rows @ state.root], axis=1)
    needed = np.concatenate(
        [_AIM - state.scores[:, 1:], np.minimum(floors - state.points @ rows.T, 0.0)], axis=1
    )
    shortfall = needed - np.einsum("rce,re->rc", all_rows, newton)
    moves, multipliers = shortest_moves(all_rows, shortfall)
    stuck = np.isnan(multipliers[:, 0])
    if stuck.any():  # the linearised margin is out of reach within the region: go part of the way
        shortfall[:, 0] -= _DEFERRED * needed[:, 0].clip(min=0.0)
        moves[stuck], multipliers[stuck] = shortest_moves(all_rows[stuck], shortfall[stuck])
        return np.nan_to_num(newton + moves), np.nan_to_num(multipliers[:, 0])
    return newton + moves, multipliers[:, 0]


def _record(best: _Iterates, active: np.ndarray, trial: _Iterates) -> None:
    (value, margin), (best_value, best_margin) = trial.scores.T, best.scores[active].T
    better = np.where(best_margin >= 0, (margin >= 0) & (value > best_value), margin > best_margin)
    better &= ~np.isnan(value)
    best.points[active[better]] = trial.points[better]
    best.scores[active[better]] = trial.scores[better]


def _advance(
    state: _Restarts, trial: _Iterates, whitened: Array, multiplier: Array, length: Array
) -> None:
    """Accept or reject each trial point, and learn the curvature from it either way."""
    finite = _finite(trial)
    scores = np.where(finite[:, None], trial.scores, state.scores)
    slopes = np.where(finite[:, None, None], trial.slopes, state.slopes)
    state.penalty = np.maximum(2 * multiplier + 1, state.penalty / 2)
    gain = _merit(scores, multiplier, state.penalty) - _merit(
        state.scores, multiplier, state.penalty
    )
    accepted = finite & (gain > 0)

    change = state.slopes - slopes
    change = np.einsum("rd,rde->re", change[:, 0] + multiplier[:, None] * change[:, 1], state.root)
    own = (whitened * whitened).sum(-1, keepdims=True)
    curvature = (whitened * change).sum(-1, keepdims=True)
    # BFGS is slow to unlearn too much curvature, as a start on a steep flank leaves it with; so a
    # step that met less than expected stretches S in every direction.
    stretch = (curvature / own).clip(_LEAST_CURVATURE, 1.0) ** -0.5
    stretch = np.where(accepted[:, None], stretch, 1.0)
    state.root *= stretch[..., None]
    whitened, change, own = whitened / stretch, change * stretch, own / stretch**2
    # Powell's damping keeps the estimate positive definite.
    weight = np.minimum(
        1.0, (1 - _LEAST_CURVATURE) * own / np.maximum(own - curvature, _NO_DAMPING * own)
    )
    change = weight * change + (1 - weight) * whitened
    # It is at least this by now, unless a huge change has cancelled in the sum.
    curvature = np.maximum((whitened * change).sum(-1, keepdims=True), _LEAST_CURVATURE * own)
    direction = whitened / np.sqrt(own * curvature) - change / curvature
    step = np.einsum("rde,re->rd", state.root, whitened)
    state.root = state.root + step[:, :, None] * direction[:, None, :]

    state.radius = np.where(
        accepted, np.maximum(state.radius, _RADIUS_FACTOR * length), length / _RADIUS_FACTOR
    )
    state.points[accepted] = trial.points[accepted]
    state.scores[accepted] = scores[accepted]
    state.slopes[accepted] = slopes[accepted]


def _merit(scores: Array, multiplier: Array, penalty: Array) -> Array:
    """The augmented Lagrangian. Unlike an exact penalty it accepts steps along a curved edge."""
    margin = np.minimum(scores[:, 1] - _AIM, multiplier / penalty)
    return scores[:, 0] + multiplier * margin - penalty / 2 * margin * margin
