"""A problem whose physics comes from another package, with its survey kept on disk."""

import hashlib
import inspect
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np

from ._problem import Array, Problem, Spec, as_outcomes

SURVEYS = Path(__file__).parents[2] / "build" / "surveys"
SURVEY_SIZE = 1024

Model = Callable[[Array], Sequence[float]]


@dataclass(frozen=True, eq=False)
class Plant:
    """A deterministic simulator, its knobs and its limits.

    Attributes:
        build: Imports the packages and returns the model, which maps one setting to the objective
            and then the reading of each limit.
        packages: The distributions that it needs.
        bounds: ``2 x d``, lower then upper.
        specs: The limits.
        optimum: The least feasible objective that has been found.
        best_setting: Where, if that is on record.
    """

    build: Callable[[], Model]
    packages: tuple[str, ...]
    bounds: Array
    specs: tuple[Spec, ...]
    optimum: float
    best_setting: tuple[float, ...] = ()

    @cached_property
    def problem(self) -> Problem:
        return Problem(
            self.bounds,
            self._outcomes,
            self.optimum,
            SURVEY_SIZE,
            specs=self.specs,
            surveyor=self._stored_outcomes,
        )

    def versions(self) -> list[str]:
        """Those of its packages. A missing one is an error that says how to get it."""
        try:
            return [version(package) for package in self.packages]
        except PackageNotFoundError as error:
            raise ValueError(
                f"The package {error.name} is missing. `make benchmark-packages` installs it."
            ) from None

    @cached_property
    def _model(self) -> Model:
        return self.build()

    def _outcomes(self, X: Array) -> Array:
        readings = np.apply_along_axis(lambda x: np.array(self._model(x), dtype=float), -1, X)
        # A NaN compares as no violation, and would pass for a safe experiment.
        if not np.isfinite(readings).all():
            raise FloatingPointError(f"{self.build.__module__} gave a reading that is not finite.")
        return as_outcomes(self.specs, readings)

    def _stored_outcomes(self, X: Array) -> Array:
        """The file is named by all that decides its content, so a stale one is never read."""
        source = Path(inspect.getfile(self.build))
        key = source.read_bytes() + X.tobytes() + repr((self.specs, self.versions())).encode()
        path = SURVEYS / f"{source.stem.lstrip('_')}-{hashlib.sha256(key).hexdigest()[:12]}.npy"
        if not path.exists():
            outcomes = self._outcomes(X)
            path.parent.mkdir(parents=True, exist_ok=True)
            unfinished = path.with_suffix(f".{os.getpid()}.npy")
            np.save(unfinished, outcomes)
            unfinished.replace(path)
        return np.load(path)
