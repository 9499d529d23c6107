"""A surrogate whose probabilities can be trusted from the first observation on."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from botorch_vabo import _checks
from botorch_vabo.budget import Limit, as_limits
from botorch_vabo.models import Fit, Readings, checked_outputs, fit_to
from botorch_vabo.models.twin import checked_runs
from botorch_vabo.problem import Agreement
from botorch_vabo.risk._predictor import CautiousPredictor
from botorch_vabo.risk.cautious_gp._mixture_model import FantasyModel, Mixture, MixtureModel
from botorch_vabo.risk.cautious_gp._saved_state import (
    TRAINING_DATA,
    prepare_to_load,
    require_same_bounds,
)

_BOX = ("bounds", "steps")


class CautiousGP(MixtureModel):
    """Independent Gaussian processes with averaged hyperparameters and heavy-tailed predictions.

    The model is ready to use when built; there is nothing to fit. It works from one observation,
    in physical units, and is deterministic. Each outcome's prediction is an equal mixture of
    Student-t distributions, one for each draw of its lengthscales, spread, noise and drift. A
    limited outcome is further held to be uncertain beyond the data, the more so the worse its last
    readings were foretold.

    Args:
        train_X: `n x d` settings in the order in which they were measured, the known safe point
            first. They may lie outside the bounds. Predictions are for the next row in time.
        train_Y: `n x m` outcomes.
        train_Yvar: `n x m` variances of the measurements. Where this and `Limit.noise` are not
            given, or an entry is NaN, the noise is inferred. The next reading is taken to be as
            noisy as the one in the last row.
        bounds: The `2 x d` box that is searched.
        limits: The limits. Their margins and budgets set the prior scale of their outcomes.
        lengthscales: For each input, roughly how far it must move, in its own unit, for the
            outcomes to change substantially. NaN where that is not known.
        observed: An `n x m` mask that is False where `train_Y` holds no reading.
        steps: For each input, the smallest move that it can make, in its own unit; 0 if it is
            continuous. Without it, a coarse step may count as too long ever to be tried.
        simulations: The `r x d` settings and `r x m` outcomes of a twin, such as a simulator. NaN
            marks an outcome that it lacks, and a row of NaN a run that failed. The model learns
            from the training data how the twin errs, and whether it is of any use.
        earlier: How many of the first rows the loop did not choose, such as a log's. They inform
            the model, but only the loop's own experiments earn long steps or trust in a twin.

    Example:
        >>> model = CautiousGP(train_X, train_Y, bounds=bounds, limits=limits)
        >>> model.posterior(X).mean
    """

    train_X: Tensor
    train_Y: Tensor
    train_Yvar: Tensor
    observed: Tensor
    bounds: Tensor
    steps: Tensor
    _cached: CautiousPredictor
    _seen: list[tuple[Tensor, int]]

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        bounds: Tensor,
        limits: Iterable[Limit] = (),
        lengthscales: Tensor | Sequence[float] | None = None,
        observed: Tensor | None = None,
        steps: Tensor | Sequence[float] | None = None,
        simulations: tuple[Tensor, Tensor] | None = None,
        earlier: int = 1,
    ) -> None:
        super().__init__()
        readings = Readings.checked(
            train_X, train_Y, train_Yvar, observed, bounds, steps, as_limits(limits)
        )
        count = min(_checks.whole_number("earlier", earlier, minimum=0), len(train_X))
        readings = replace(readings, unchosen=range(count))
        if simulations is not None:
            runs = checked_runs(simulations, readings.bounds, train_Y.shape[-1], readings.limits)
            readings = replace(readings, simulated=runs)
        fitted, correction = fit_to(readings, lengthscales, train_X.shape[-1])
        self._adopt(CautiousPredictor(readings, fitted, correction), lengthscales)

    @property
    def num_outputs(self) -> int:
        return self.train_Y.shape[-1]

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def condition_on_observations(self, X: Tensor, Y: Tensor, **kwargs: Any) -> MixtureModel:  # type: ignore[override]
        """A copy with `n x d` further points and their `n x m` outcomes, hyperparameters kept.

        These count as measured, so pass no guesses; `fantasize` and `X_pending` are for those.
        They can shorten later steps but lengthen none: for that, build a new model. A batch of
        outcomes cannot all have been measured, and gives a batch of fantasies.

        The keywords `noise` (variances) and `observed` are as `train_Yvar` and `observed`.
        """
        noise, observed = kwargs.get("noise"), kwargs.get("observed")
        if any(isinstance(part, Tensor) and part.ndim > 2 for part in (X, Y)):
            return FantasyModel(self, X, Y, noise, observed)
        own = self._predictor()
        readings = own.readings.extended(X, Y, noise, observed)
        correction = own.correction
        if correction is not None:  # a twin can lose its trust too
            latest = fit_to(readings, self._lengthscales, X.shape[-1])[1]
            correction = latest and latest.no_better_than(correction)
        vouched = self._vouched or len(self.train_X)
        return self._copy_with(CautiousPredictor(readings, own.fitted, correction, vouched))

    def subset_output(self, idcs: list[int]) -> "CautiousGP":
        """A model of these outcomes alone, in this order, with their limits renumbered."""
        own, columns = self._predictor(), checked_outputs(idcs, self.num_outputs)
        correction = own.correction and own.correction.of_outcomes(columns)
        readings, fitted = own.readings.of_outcomes(columns), own.fitted.of_outcomes(columns)
        return self._copy_with(CautiousPredictor(readings, fitted, correction, self._vouched))

    def twin_agreement(self) -> dict[int, Agreement]:
        """How far the `simulations` are trusted, for each outcome that they have."""
        with torch.no_grad():
            return self._predictor().agreement()

    def _mixture(self, X: Tensor) -> Mixture:
        predictor = self._predictor()
        return Mixture(*predictor.marginals(X), lambda: predictor.covariance(X))

    def _next_noise(self) -> Tensor:
        return self._predictor().next_noise

    def _predictor(self) -> CautiousPredictor:
        """That of the buffers, made anew after `.to()` or `load_state_dict` changed one."""
        now = self._versions()
        if any(a is not b or v != w for (a, v), (b, w) in zip(now, self._seen, strict=True)):
            data: dict[str, Any] = {name: self.get_buffer(name) for name in (*TRAINING_DATA, *_BOX)}
            readings = replace(self._cached.readings, **data, limits=self.limits)
            fitted = Fit._make(map(self.get_buffer, Fit._fields))
            self._cached = CautiousPredictor(
                readings, fitted, self._cached.correction, self._vouched
            )
            self._seen = now
        return self._cached

    def _adopt(
        self, predictor: CautiousPredictor, lengthscales: Tensor | Sequence[float] | None
    ) -> None:
        for name in (*TRAINING_DATA, *_BOX):
            self.register_buffer(name, getattr(predictor.readings, name), persistent=name in _BOX)
        # Copied, since loading a state writes in place.
        fitted = Fit._make(part.clone() for part in predictor.fitted)
        for name, part in fitted._asdict().items():
            self.register_buffer(name, part)
        self.limits, self._vouched = predictor.readings.limits, predictor.vouched
        self._cached, self._seen = replace(predictor, fitted=fitted), self._versions()
        self._lengthscales = lengthscales
        self.eval()

    def _copy_with(self, predictor: CautiousPredictor) -> "CautiousGP":
        model = type(self).__new__(type(self))
        MixtureModel.__init__(model)
        model._adopt(predictor, self._lengthscales)
        return model

    def _versions(self) -> list[tuple[Tensor, int]]:
        buffers = (b for b in self._buffers.values() if b is not None)
        return [(b, 0 if b.is_inference() else b._version) for b in buffers]

    def _save_to_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        super()._save_to_state_dict(state, prefix, *rest)
        if self._vouched is not None:  # the rows that may lengthen the steps
            state[f"{prefix}vouched"] = torch.tensor(self._vouched)

    def _load_from_state_dict(self, state: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        if self._cached.readings.simulated is not None:
            require_same_bounds(self, state, prefix)
        prepare_to_load(self, state, prefix)
        if (vouched := state.pop(f"{prefix}vouched", None)) is not None:
            self._vouched = min(int(vouched), self._vouched or len(self.train_X))
        super()._load_from_state_dict(state, prefix, *rest)
        self._seen = [(b, -1) for b, _ in self._versions()]  # an inference tensor has no version
