"""What the model expects of given settings, and how well a twin foretells the plant."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from botorch_vabo.budget import StepTerms
from botorch_vabo.engine.surrogate._surrogate import Surrogate
from botorch_vabo.problem import (
    Accounts,
    Agreement,
    Forecast,
    Problem,
    Trial,
    Value,
    has_run,
    start_of,
)


@torch.inference_mode()
def agreement(problem: Problem, history: Sequence[Trial]) -> dict[str, Agreement]:
    """By outcome, for those that the twin has. Empty until the plant has a start."""
    if not problem.simulations or start_of(problem, list(filter(has_run, history))) is None:
        return {}
    last = next(filter(has_run, reversed(history)))
    fixed = {name: last.parameters[name] for name in last.fixed if name in last.parameters}
    surrogate, found = Surrogate(problem, history, fixed), {}
    for column, standard in surrogate.predictor.agreement().items():
        measured = surrogate.measured(column).tolist()
        simulated = surrogate.in_its_unit(column, standard.simulated).tolist()
        found[surrogate.roles.names[column]] = replace(
            standard,
            offset=measured[0] - simulated[0],
            measured=tuple(measured),
            simulated=tuple(simulated),
        )
    return found


@torch.inference_mode()
def forecast(
    problem: Problem,
    history: Sequence[Trial],
    seed: int,
    settings: Sequence[Mapping[str, Any]],
    *,
    context: Mapping[str, Any] | None = None,
) -> list[Forecast]:
    """What the model expects of each of the settings, under the next trial's terms."""
    context = problem.checked_context(context)
    checked = [problem.checked_parameters(parameters) for parameters in settings]
    terms = Accounts(problem, history).ledger.next_terms()
    return forecasts_of(Surrogate(problem, history), terms, checked, context) if checked else []


def forecasts_of(
    surrogate: Surrogate,
    terms: StepTerms,
    settings: Sequence[Mapping[str, Value]],
    context: Mapping[str, Value],
) -> list[Forecast]:
    marginals = surrogate.marginals(np.array([surrogate.encode(s, context) for s in settings]))
    risks = surrogate.risks(marginals, terms).tolist()
    chances = surrogate.chances(marginals).tolist()
    return [
        Forecast(
            parameters=parameters,
            context=context,
            predictions=predictions,
            probability_feasible=chance,
            risk=risk,
            admissible=risk <= terms.epsilon,
        )
        for parameters, predictions, chance, risk in zip(
            settings, surrogate.predictions(marginals), chances, risks, strict=True
        )
    ]


@torch.inference_mode()
def as_applied(problem: Problem, history: Sequence[Trial], trial: Trial) -> Trial:
    """A trial that ran at other settings than were proposed, with the risk and forecast of those.

    `history` is what was known without it.
    """
    if trial.allowance.keys() != problem.limit_by_name.keys() or not start_of(problem, history):
        return replace(trial, risk=None, predictions={})
    terms = Accounts(problem, history).ledger.next_terms()
    terms = replace(
        terms, allowances=tuple(map(trial.allowance.__getitem__, problem.limit_by_name))
    )
    surrogate = Surrogate(problem, history, watched=trial.watched)
    (outlook,) = forecasts_of(surrogate, terms, [trial.parameters], trial.context)
    return replace(trial, risk=outlook.risk, predictions=outlook.predictions)
