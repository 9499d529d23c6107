"""What the plant's readings say of a twin: how it errs, and whether it is of any use.

Each outcome has two hypotheses, the corrected twin and the model without one, which are weighed by
their evidence. A twin tends to be right or wrong as a whole, so the outcomes share theirs.
Earlier data can speak against a twin, but only trials earn it trust.

Notation: m outcomes that the twin has, k draws.
"""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from botorch_vabo.models import _tuning
from botorch_vabo.models._readings import Readings
from botorch_vabo.models.gp import (
    DRIFT,
    NOISE,
    SPREAD,
    ConditionedProcesses,
    Evidence,
    Prior,
    StandardisedData,
    draw_hyperparameters,
)
from botorch_vabo.models.twin import TwinTerms


class Correction(NamedTuple):
    """The fit of a twin to the plant.

    Attributes:
        columns: The outcomes that it has.
        scale: The likely size of the remainder of each, which is the unit of its draws.
        hyperparameters: `m x k` draws of the remainder's θ, each followed by a 0 for no warp.
        trust: The probability that it is of use for each.
        proof: From 0 to 1, how far it may lengthen the steps of each.
    """

    columns: Tensor
    scale: Tensor
    hyperparameters: Tensor
    trust: Tensor
    proof: Tensor

    def where(self, chosen: Tensor) -> "Correction":
        return Correction._make(part[chosen.to(part.device)] for part in self)

    def unrejected(self) -> "Correction | None":
        used = self.trust > _tuning.REJECTED
        return self.where(used) if used.any() else None

    def of_outcomes(self, columns: list[int]) -> "Correction | None":
        """For a model of these outcomes alone, renumbered."""
        own = self.columns.tolist()
        if not (kept := [(new, own.index(old)) for new, old in enumerate(columns) if old in own]):
            return None
        new, places = self.columns.new_tensor(kept).T
        return self.where(places)._replace(columns=new)

    def no_better_than(self, other: "Correction") -> "Correction":
        trust, proof = other.trust.to(self.trust), other.proof.to(self.proof)
        return self._replace(trust=self.trust.minimum(trust), proof=self.proof.minimum(proof))


def twin_terms(readings: Readings, columns: list[int], scale: Tensor) -> TwinTerms:
    """For some outcomes of the twin, each counted from 0 in its `scale`."""
    simulated = readings.simulated
    assert simulated is not None
    rows = [simulated.columns.index(column) for column in columns]
    scales = scale.new_ones(readings.train_Y.shape[-1])
    scales[columns] = scale
    data = readings.standardised(0 * scales, scales).select(torch.tensor(columns))
    emulator = simulated.emulator.of_outcomes(rows).to(scale.device)
    return TwinTerms(emulator, data, scale.new_tensor(simulated.spread[rows]) / scale)


def correct(
    readings: Readings, plain: StandardisedData, prior: Prior, unit: Tensor, evidence: Evidence
) -> Correction | None:
    """Given the data, the prior, the unit and the evidence of the model without a twin."""
    simulated = readings.simulated
    if simulated is None or not (columns := simulated.columns):
        return None
    roughness = simulated.emulator.roughness[:, 0].to(unit)
    scale = unit.new_tensor(simulated.spread) * (roughness**2 + _tuning.LIKELY_REMAINDER**2).sqrt()
    data, log_ratio = twin_terms(readings, columns, scale).data, (unit[columns] / scale).log()
    remainder = _of_remainder(prior, columns, log_ratio)
    draws, own = draw_hyperparameters(data, remainder)

    def log_factors_of(rows: list[int] | slice) -> tuple[Tensor, Tensor]:
        """The twin's log Bayes factors on these rows, and how many tests those hold."""
        theirs, ours = evidence, own
        chosen = rows if isinstance(rows, slice) else torch.tensor(rows)
        tests = _without_repeats(plain.select(slice(None), chosen))
        if not tests.observed.equal(plain.observed):
            theirs = draw_hyperparameters(tests, prior)[1]
            tests = _without_repeats(data.select(slice(None), chosen))
            ours = draw_hyperparameters(tests, remainder)[1]
        factors = ours.log_density + ours.readings * log_ratio - theirs.log_density[columns]
        return factors.where(ours.readings > 0, 0.0), ours.readings

    log_factors, tests = log_factors_of(slice(None))
    if len(earlier := sorted({0, *readings.unchosen})) > 1:
        # A log keeps to where the plant is usually run, and a search leaves that at once.
        trials = sorted(set(range(len(plain.points))) - set(earlier))[-_tuning.ROWS_COMPARED :]
        earlier = earlier[:: math.ceil(len(earlier) / _tuning.ROWS_COMPARED)]
        (before, had), (after, have) = map(log_factors_of, (earlier, sorted(earlier + trials)))
        log_factors, tests = log_factors.minimum(after - before), have - had
    most = _tuning.MOST_PER_TEST * (tests - _tuning.LUCKY_TESTS).clamp_min(0.0)
    trust, proof = _weighed(log_factors.minimum(most))
    return Correction(torch.tensor(columns), scale, draws.clone(), trust, proof)


def gains(readings: Readings, correction: Correction) -> Tensor:
    """How much each outcome of the plant changes for each unit that the twin's does."""
    terms = twin_terms(readings, correction.columns.tolist(), correction.scale)
    now = readings.times[-1]
    processes = ConditionedProcesses(terms.data, correction.hyperparameters, now, terms)
    return terms.gain(processes.solved.mean(1))


def verdict(trust: float) -> Literal["untested", "promising", "trusted", "rejected"]:
    if trust <= _tuning.REJECTED:
        return "rejected"
    if trust >= _tuning.TRUSTED:
        return "trusted"
    return "promising" if trust >= _tuning.PROMISING else "untested"


def _without_repeats(data: StandardisedData) -> StandardisedData:
    """A repeat is no test of a twin, but would favour whichever model expects less variation."""
    same = (torch.cdist(data.points, data.points) < _tuning.SHORTEST_TEST).triu(1)
    new = data.observed * (data.observed @ same.to(data.observed) == 0)
    return replace(data, values=data.values * new, observed=new)


def _of_remainder(prior: Prior, columns: list[int], log_ratio: Tensor) -> Prior:
    """The same lengthscales, noise and drift, with no warp and a wide doubt about the size."""
    mean, covariance = prior.mean[columns], torch.linalg.inv(prior.precision)
    mean[:, [NOISE, DRIFT]] += log_ratio.unsqueeze(-1)
    covariance[SPREAD, SPREAD] += _tuning.REMAINDER_SPREAD**2
    return replace(
        prior,
        mean=mean,
        precision=torch.linalg.inv(covariance),
        noisy_scale=torch.ones_like(log_ratio),
        warps=torch.zeros_like(log_ratio),
        two_valued=prior.two_valued[columns],
    )


def _weighed(log_factors: Tensor) -> tuple[Tensor, Tensor]:
    """The trust and the proof, from the log Bayes factor of the twin for each outcome."""
    alike = math.log((1 - _tuning.CHANCE_OF_EXCEPTION) / _tuning.CHANCE_OF_EXCEPTION)
    if_good, if_bad = log_factors + alike, log_factors - alike
    softplus = torch.nn.functional.softplus
    votes = softplus(if_good) - softplus(if_bad) - alike
    log_odds = votes.mean() * min(len(votes), _tuning.INDEPENDENT_OUTCOMES)
    good = log_odds.sigmoid()
    trust = good * if_good.sigmoid() + (1 - good) * if_bad.sigmoid()
    first, full = map(math.log, _tuning.ODDS_OF_PROOF)
    return trust, trust * ((log_odds - first) / (full - first)).clamp(0.0, 1.0)
