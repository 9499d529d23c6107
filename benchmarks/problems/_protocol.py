"""From (problem, variant, seed) to a start, budgets and a horizon, the same for every method."""

from dataclasses import replace

import numpy as np

from . import _extra, _hard, _held_out, _listed, _real, _vcs, _wide
from ._problem import Array, Problem
from ._setup import Setup
from ._twins import Twin

LISTED = ("gramacy", "gardner", "gp3", "hartmann6", "reducer", "beam")
EXTRA = ("pole", "channel", "bowl10", "pid")
VCS_CASES = ("vcs0", "vcs10", "vcs20")
REAL = tuple(_real.PLANTS)
HARD = tuple(name for name in _hard.SHAPES if name != "truss_parts")
HELD_OUT = tuple(_held_out.PLANTS)
WIDE = tuple(_wide.PLANTS)
SETS = {
    "real": REAL,
    "hard": HARD,
    "literature": LISTED,
    "extra": EXTRA,
    "vcs": (*VCS_CASES, "vcs_day"),
    "wide": WIDE,
    "held_out": HELD_OUT,
}
# What may be run while a model is being developed.
OPEN = (*REAL, *HARD, "truss_parts", *LISTED, *EXTRA, *SETS["vcs"], "mixed", *WIDE)
PROBLEMS = (*OPEN, *HELD_OUT)
PLAIN_VARIANTS = ("base", "noise", "edge", "b0", "b10x", "t100", "batch4")
TWIN_VARIANTS = ("no_twin", "biased", "misleading", "blind")
NOISY_TWIN_VARIANTS = tuple(f"{name}_noise" for name in TWIN_VARIANTS)
VARIANTS = (*PLAIN_VARIANTS, *TWIN_VARIANTS, *NOISY_TWIN_VARIANTS)
TWINNED = (*REAL, "vcs10")

PLANTS = _real.PLANTS | _held_out.PLANTS
_WITH_OWN_TERMS = _hard.SHAPES | _wide.PLANTS
_VCS_BUDGETS = {"vcs0": 0.0, "vcs10": 10.0, "vcs20": 20.0, "vcs_day": 10.0}
_FIXED = {
    "gramacy": _listed.GRAMACY,
    "gardner": _listed.GARDNER,
    "hartmann6": _listed.HARTMANN6,
    "reducer": _listed.REDUCER,
    "beam": _listed.BEAM,
    "pole": _extra.POLE,
    "channel": _extra.CHANNEL,
    "bowl10": _extra.BOWL10,
    "pid": _extra.PID,
    "mixed": _extra.MIXED,
}
_EDGE_MARGIN = 1e-3  # in units of sigma
_NOISE_SHARE = 0.05
_HORIZON_WITH_A_TWIN = 10


def get_problem(name: str, seed: int = 0) -> Problem:
    if name not in PROBLEMS:
        raise ValueError(f"Unknown problem {name!r}; choose from {', '.join(PROBLEMS)}.")
    if name in _WITH_OWN_TERMS:
        return _WITH_OWN_TERMS[name](seed).problem
    if name in PLANTS:
        return PLANTS[name].problem
    if name in _VCS_BUDGETS:
        return _vcs.vcs()
    return _listed.gp3(seed) if name == "gp3" else _FIXED[name]


def has_variant(name: str, variant: str) -> bool:
    if variant in NOISY_TWIN_VARIANTS:
        return name in PLANTS
    if variant in TWIN_VARIANTS:
        return name in TWINNED or name in HELD_OUT
    if name in PLANTS:
        return variant in ("base", "noise")
    return variant == "base" or (variant in PLAIN_VARIANTS and name in LISTED + EXTRA)


def set_up(name: str, variant: str = "base", seed: int = 0) -> Setup:
    """The conditions of one run. Variants of a seed share their start, `edge` apart."""
    if not has_variant(name, variant):
        raise ValueError(f"The problem {name!r} has no variant {variant!r}.")
    if variant in NOISY_TWIN_VARIANTS:
        return with_twin(set_up(name, "noise", seed), variant.removesuffix("_noise"))
    if variant in TWIN_VARIANTS:
        return with_twin(set_up(name, "base", seed), variant)
    if name in _WITH_OWN_TERMS:
        return _WITH_OWN_TERMS[name](seed)
    problem = get_problem(name, seed)
    if name in _VCS_BUDGETS:
        plain = Setup(problem, seed, _vcs.vcs_start(), np.array([_VCS_BUDGETS[name]]), 20)
        if name != "vcs_day":
            return plain
        day = _vcs.DAY
        return replace(plain, horizon=len(day), ambients=day, ambient_range=(min(day), max(day)))

    start = draw_start(problem, seed, problem.survey[1][problem.feasible, 0])
    base = Setup(problem, seed, start, problem.budgets)
    match variant:
        case "noise":
            return replace(base, noise=_sensor_noise(problem, base.start))
        case "edge":
            return replace(base, start=_move_to_edge(problem, base.start))
        case "b0":
            return replace(base, budgets=0 * base.budgets)
        case "b10x":
            return replace(base, budgets=10 * base.budgets)
        case "t100":
            return replace(base, horizon=100)
        case "batch4":
            return replace(base, batch=4)
    return base


def with_twin(base: Setup, variant: str) -> Setup:
    """A short campaign, with the kind of twin that the variant names."""
    twin = Twin.biased(base.problem, base.start, base.seed)
    twin = replace(twin, mirrored=variant == "misleading", blind=variant == "blind")
    return replace(base, horizon=_HORIZON_WITH_A_TWIN, twin=None if variant == "no_twin" else twin)


def _sensor_noise(problem: Problem, start: Array) -> Array:
    """A share of what there is to gain and of the usual margin, which leaves the start safe."""
    y = problem.outcomes(start)
    usual_margin = np.median(-problem.survey[1][problem.feasible, 1:], axis=0)
    of_limits = np.minimum(_NOISE_SHARE * usual_margin, -y[1:] / 4)
    return np.r_[_NOISE_SHARE * (y[0] - problem.optimum), of_limits]


def draw_start(problem: Problem, seed: int, badness: Array) -> Array:
    """One of the worse half of the survey's feasible points, each of which has a `badness`."""
    worse_half = problem.survey[0][problem.feasible][badness >= np.median(badness)]
    return np.random.default_rng([seed, 1]).choice(worse_half)


def _move_to_edge(problem: Problem, start: Array) -> Array:
    """Bisect towards a near infeasible point of the survey until a limit is almost met."""
    X, Y = (part[~problem.feasible] for part in problem.survey)
    # Only poor points serve as targets, or the start would slide down to the optimum.
    infeasible = X[Y[:, 0] >= min(problem.outcomes(start)[0], np.percentile(Y[:, 0], 99))]
    distance = np.linalg.norm(problem.to_unit(infeasible) - problem.to_unit(start), axis=1)
    inside, outside = start, infeasible[distance.argmin()]
    for _ in range(30):
        middle = (inside + outside) / 2
        if (problem.outcomes(middle) / problem.sigma)[1:].max() <= -_EDGE_MARGIN:
            inside = middle
        else:
            outside = middle
    return inside
