"""The plants of the fit: the population's, some of them under terms that it does not draw."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.random import Generator

from ...problems import Array
from .._physics import Physics
from .._plants import Plant, draw
from .._random import chance, log_uniform

_NO_WARNING = {"excess", "pass_fail"}  # without a budget, nothing could keep to these


@dataclass(frozen=True, eq=False)
class _Steepening(Physics):
    """Some knobs act ever more strongly towards one end, as a size does on a stress.

    Attributes:
        start: Where that changes nothing.
        way: From the start to that end, for each knob.
        pole: How far beyond the end its effect is infinite, as a share of the way.
    """

    start: Array
    way: Array
    pole: Array

    def outcomes(self, X: Array, ambient: float = 0.0, wear: float = 1.0) -> Array:
        share, X = (X[..., : self.dim] - self.start) / self.way, X.copy()
        X[..., : self.dim] = self.start + self.way * share * self.pole / (1 + self.pole - share)
        return super().outcomes(X, ambient, wear)


def varied(seed: int) -> Plant:
    rng = np.random.default_rng([seed, 7])
    plant = draw(seed) if chance(rng, 0.5) else draw(seed, most_knobs=12)  # these cost far less
    if chance(rng, 0.12) and not ({"steps", "log"} & {*plant.traits} or plant.twin):
        plant = _with_poles(rng, plant)
    if "pass_fail" not in plant.shapes and chance(rng, 0.05):
        return replace(plant, budgets=plant.budgets * log_uniform(rng, 10, 1e4))
    if not _NO_WARNING & {*plant.shapes} and chance(rng, 0.05):
        return replace(plant, budgets=0 * plant.budgets)
    return plant


def _with_poles(rng: Generator, plant: Plant) -> Plant:
    start = plant.start[: plant.physics.dim]
    way = (plant.best[: len(start)] > start) - start
    pole = np.where(rng.random(len(start)) < 0.7, log_uniform(rng, 0.05, 1), 1e3)
    same = (getattr(plant.physics, field.name) for field in fields(Physics))
    physics = _Steepening(*same, start, way, pole)
    problem = replace(plant.problem, outcomes=physics.outcomes)
    return replace(plant, physics=physics, problem=problem)


def with_a_twin(seed: int) -> Plant:
    """The population has too few of these to tell what a twin's proof is worth."""
    kinds = ["good_twin", "misleading_twin", "blind_twin"]
    kind = np.random.default_rng([seed, 7]).choice(kinds, p=[0.7, 0.1, 0.2])
    return draw(seed, [kind], most_knobs=8)
