"""From a seed to a plant and the terms of its campaign."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from numpy.random import Generator

from ..problems import Array, Problem, Setup, Twin, box, by_spec
from . import _fields
from ._limits import DrawnLimit, draw_limit
from ._physics import Physics
from ._random import chance, log_uniform
from ._shapes import SHAPES

# The share of the plants that has each. The last four exclude each other.
TRAITS = {
    "valley": 0.25,
    "noise": 0.4,
    "relative_noise": 0.17,
    "coarse": 0.08,
    "dropouts": 0.05,
    "drift": 0.07,
    "context": 0.08,
    "steps": 0.1,
    "categories": 0.07,
    "batches": 0.08,
    "home": 0.6,
    "log": 0.1,
    "good_twin": 0.05,
    "misleading_twin": 0.025,
    "blind_twin": 0.025,
}
_EARLIER_KNOWLEDGE = tuple(TRAITS)[-4:]
_MOST_KNOBS, _MOST_TRIALS = 40, 150
_LEAST_GAIN = 0.05  # of the objective's drop from the start to the bottom of its bowl


@dataclass(frozen=True, eq=False, kw_only=True)
class Plant(Setup):
    """Its `noise` is only the tolerance with which a recommendation is judged: see the sensors."""

    physics: Physics
    traits: tuple[str, ...]
    best: Array
    objective_noise: float

    @property
    def shapes(self) -> list[str]:
        return [limit.shape for limit in self.physics.limits]

    @property
    def smooth(self) -> bool:
        """Whether a user could vouch for every reading."""
        return {*self.shapes} == {"plain"}

    def measure(self, x: Array, step: int) -> tuple[float, Array]:
        y = self.physics.outcomes(x, self.ambient(step) or 0.0, (step + 1) / self.horizon)
        return self.sensed(y, np.random.default_rng([self.seed, 2, step]))

    def measure_start(self) -> tuple[float, Array]:
        return self.read_earlier(self.start, np.random.default_rng([self.seed, 3]))

    def read_earlier(self, x: Array, rng: Generator) -> tuple[float, Array]:
        return self.sensed(self.physics.outcomes(x, wear=0.0), rng)

    def shown(self, g: Array, step: int) -> Array:
        rng = np.random.default_rng([self.seed, 5, step])
        parts = [
            np.where(chance(rng, limit.sensor.dropouts), spec.excess(np.zeros(1)), part)
            for limit, (spec, part) in zip(self.physics.limits, by_spec(self.specs, g), strict=True)
        ]
        return np.concatenate(parts)

    def sensed(self, y: Array, rng: Generator) -> tuple[float, Array]:
        parts = zip(self.physics.limits, by_spec(self.specs, y[1:]), strict=True)
        g = np.concatenate([limit.sensor.read(part, rng) for limit, (_, part) in parts])
        return float(rng.normal(y[0], self.objective_noise)), g


def draw(seed: int, most_knobs: int = _MOST_KNOBS) -> Plant:
    """The kind of plant is drawn once, so that plants with too little to gain thin out no kind."""
    rng = np.random.default_rng([seed, 6])
    traits = _traits(rng)
    shares = [share for share, _ in SHAPES.values()]
    shapes = rng.choice(list(SHAPES), rng.choice([1, 2, 3], p=[0.5, 0.3, 0.2]), p=shares).tolist()
    dim = int(log_uniform(rng, 2, most_knobs + 1))
    usual = log_uniform(rng, 15, 70) * (dim / 6) ** 0.4
    horizon = int(np.clip(usual, 15, _MOST_TRIALS))
    attempts = (_attempt(rng, seed, traits, shapes, dim, horizon) for _ in count())
    return _with_knowledge(rng, next(filter(None, attempts)))


def _traits(rng: Generator) -> tuple[str, ...]:
    traits = {
        k for k, share in TRAITS.items() if k not in _EARLIER_KNOWLEDGE and chance(rng, share)
    }
    shares = [TRAITS[name] for name in _EARLIER_KNOWLEDGE]
    traits.add(rng.choice([*_EARLIER_KNOWLEDGE, ""], p=[*shares, 1 - sum(shares)]))
    if "context" in traits:  # as the manual advises
        traits.add("home")
    return tuple(name for name in TRAITS if name in traits)


def _attempt(
    rng: Generator, seed: int, traits: tuple[str, ...], shapes: list[str], dim: int, horizon: int
) -> Plant | None:
    start, target = rng.uniform(0.05, 0.95, dim), rng.uniform(-0.1, 1.1, dim)
    counts = rng.choice([5, 10, 20, 50, 100], dim)
    stepped = ("steps" in traits) & (rng.permutation(dim) < rng.integers(1, dim + 1))
    start, steps = np.where(stepped, np.round(start * counts) / counts, start), stepped / counts
    bowl = _fields.objective(rng, target)
    if (drop := bowl(start) - bowl(target.clip(0, 1))) < 0.02:
        return None
    limits = _limits(rng, shapes, start, target.clip(0, 1), traits)
    categories = int(rng.integers(2, 5)) if "categories" in traits else 1
    physics = Physics(
        dim,
        lambda X: bowl(X) / drop,
        limits,
        np.r_[
            np.zeros((1, 1 + len(limits))), rng.normal(0, 0.25, (categories - 1, 1 + len(limits)))
        ],
        ("context" in traits) * rng.uniform(-0.3, 0.3, 1 + len(limits)),
        ("drift" in traits) * rng.uniform(0.05, 0.3, len(limits)),
    )
    ranges = [(0.0, 1.0)] * dim
    if categories > 1:
        start, steps, ranges = np.r_[start, 0], np.r_[steps, 1], [*ranges, (0, categories - 1)]
    best = physics.best(start, steps)
    at_start, at_best = physics.outcomes(np.array([start, best]))[:, 0]
    worst_day = [physics.outcomes(start, ambient)[1:] for ambient in (-1, 1)]
    if at_start - at_best < _LEAST_GAIN or np.max(worst_day) > 0:
        return None
    noise = ("noise" in traits) * (at_start - at_best) * log_uniform(rng, 0.005, 0.1)
    tolerances = [limit.sensor.tolerance for limit in limits for _ in range(limit.spec.parts)]
    problem = Problem(
        box(*ranges),
        physics.outcomes,
        float(at_best),
        steps=tuple(steps.tolist()),
        categorical=(dim,) * (categories > 1),
        specs=tuple(limit.spec for limit in limits),
    )
    return Plant(
        problem,
        seed,
        start,
        np.array([limit.budget for limit in limits]),
        horizon,
        noise=np.r_[noise, tolerances],
        batch=int(rng.integers(2, 5)) if "batches" in traits else 1,
        ambients=_weather(rng, horizon) if "context" in traits else (),
        ambient_range=(-1, 1),
        home="home" in traits,
        physics=physics,
        traits=traits,
        best=best,
        objective_noise=noise,
    )


def _limits(
    rng: Generator, shapes: list[str], start: Array, target: Array, traits: tuple[str, ...]
) -> tuple[DrawnLimit, ...]:
    """The first mostly bars the way to `target`, and holds any valley. The others may not."""
    limits = []
    for k, shape in enumerate(shapes):
        reach = rng.uniform(0.3, 2) if k else log_uniform(rng, 0.15, 1.2)
        own = {*traits} - ({"valley"} if k else set())
        limits.append(draw_limit(rng, f"g{k}", shape, start, start + reach * (target - start), own))
    return tuple(limits)


def _weather(rng: Generator, horizon: int) -> tuple[float, ...]:
    """It wanders from 0. The last is 0 again: there the start is read and the result judged."""
    memory, ambients = rng.uniform(0.3, 0.95), [0.0]
    for _ in range(horizon):
        change = rng.normal(0, 0.4 * np.sqrt(1 - memory**2))
        ambients.append(float(np.clip(memory * ambients[-1] + change, -1, 1)))
    return (*ambients[1:], 0.0)


def _with_knowledge(rng: Generator, plant: Plant) -> Plant:
    if "log" in plant.traits:
        return replace(plant, log=_log(rng, plant))
    if not any(trait.endswith("_twin") for trait in plant.traits):
        return plant
    scales = [limit.scale for limit in plant.physics.limits for _ in range(limit.spec.parts)]
    twin = Twin.biased(plant.problem, plant.start, plant.seed, np.array(scales))
    mirrored, blind = "misleading_twin" in plant.traits, "blind_twin" in plant.traits
    return replace(plant, twin=replace(twin, mirrored=mirrored, blind=blind))


def _log(rng: Generator, plant: Plant) -> tuple[tuple[Array, Array], ...]:
    """The knobs moved together, along one or two lines, and the operators kept the limits."""
    dim, steps = plant.physics.dim, np.array(plant.problem.steps)
    lines = rng.normal(0, log_uniform(rng, 0.02, 0.2), (int(rng.integers(1, 3)), dim))
    X = np.tile(plant.start, (int(log_uniform(rng, 10, 200)), 1))
    X[:, :dim] = (X[:, :dim] + rng.normal(size=(len(X), len(lines))) @ lines).clip(0, 1)
    X[:, steps > 0] = np.round(X[:, steps > 0] / steps[steps > 0]) * steps[steps > 0]
    kept = X[(plant.physics.outcomes(X, wear=0.0)[:, 1:] <= 0).all(-1)]
    return tuple((x, np.hstack(plant.read_earlier(x, rng))) for x in kept)
