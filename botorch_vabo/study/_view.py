"""The reading side of a study. Whatever it hands out is a copy."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from botorch_vabo.budget import Limit
from botorch_vabo.problem import (
    Agreement,
    Calibration,
    Choice,
    Constraint,
    Forecast,
    Parameter,
    Problem,
    Simulation,
    Trial,
    Value,
    Values,
    best_reading,
    check_calibration,
    feasible_trials,
)
from botorch_vabo.storage import Amendment, Journal, Record
from botorch_vabo.study import changes

if TYPE_CHECKING:
    from pandas import DataFrame


class StudyView:
    _journal: Journal

    @property
    def _record(self) -> Record:
        return self._journal.read()

    @property
    def _problem(self) -> Problem:
        return self._record.problem

    @property
    def parameters(self) -> dict[str, Parameter | Choice]:
        """The knobs, by name."""
        return dict(self._problem.parameters)

    @property
    def contexts(self) -> dict[str, Parameter | Choice]:
        """The conditions that are measured and cannot be set, by name."""
        return dict(self._problem.contexts)

    @property
    def objective(self) -> str:
        """The name of the outcome that is optimized; of several, the first."""
        return self._problem.objective

    @property
    def maximize(self) -> bool:
        """Whether that objective is maximized."""
        return self._problem.maximize

    @property
    def objectives(self) -> dict[str, str]:
        """For each objective, "minimize" or "maximize"."""
        return {k: "maximize" if up else "minimize" for k, up in self._problem.objectives.items()}

    @property
    def thresholds(self) -> dict[str, float]:
        """The worst values of interest that were given for several objectives."""
        return dict(self._problem.thresholds)

    @property
    def limits(self) -> list[Limit]:
        """The limits, with their budgets as last revised or extended."""
        return list(self._problem.limits)

    @property
    def constraints(self) -> list[Constraint]:
        """The known rules between parameters."""
        return deepcopy(list(self._problem.constraints))

    @property
    def lengthscales(self) -> dict[str, float]:
        """The lengthscales that were given, by parameter or context."""
        return dict(self._problem.lengthscales)

    @property
    def objective_noise(self) -> float | Mapping[str, float] | None:
        """The standard deviation of the objective's readings, if it was given."""
        return deepcopy(self._problem.objective_noise)

    @property
    def horizon(self) -> int:
        """The number of trials, as last extended."""
        return self._problem.horizon

    @property
    def delta(self) -> float:
        """The accepted probability that any budget is overrun, as last extended."""
        return self._problem.delta

    @property
    def home(self) -> dict[str, Value] | None:
        """The settings that you vouch for under all conditions, if you named any."""
        home = self._problem.home
        return None if home is None else dict(home)

    @property
    def beta0(self) -> float:
        """The least share of the remaining budget that is open to one trial."""
        return self._problem.beta0

    @property
    def seed(self) -> int:
        """The seed of the proposals."""
        return self._record.seed

    @property
    def storage(self) -> Path | None:
        """The file that holds the study; None for one in memory."""
        return self._journal.log.path

    @property
    def trials(self) -> list[Trial]:
        """Every trial, in order, whatever its status. No earlier data."""
        return deepcopy(list(self._record.trials))

    @property
    def observations(self) -> list[Trial]:
        """The earlier data, in the order in which it was added."""
        return deepcopy(list(self._record.observations))

    @property
    def simulations(self) -> list[Simulation]:
        """The twin's runs and the rows of `add_simulations`. None of them is a result."""
        return deepcopy(list(self._problem.simulations))

    @property
    def pending(self) -> list[Trial]:
        """The trials that were handed out and are not yet wholly told, failed or cancelled."""
        return deepcopy(self._record.accounts.pending)

    @property
    def amendments(self) -> list[Amendment]:
        """Every correction, withdrawal, extension, revision and clearing, oldest first."""
        return deepcopy(list(self._record.amendments))

    @property
    def spent(self) -> dict[str, float]:
        """The cost of the trials so far, by limit."""
        return dict(self._record.accounts.spent)

    @property
    def remaining(self) -> dict[str, float]:
        """The budget left, by limit; negative after an overrun. It includes what is `reserved`."""
        return dict(self._record.accounts.remaining)

    @property
    def reserved(self) -> dict[str, float]:
        """The part of the remaining budget that pending trials hold, by limit."""
        return dict(self._record.accounts.reserved)

    @property
    def remaining_risk(self) -> float:
        """What is left of `delta` after the risks of the trials so far, pending ones included."""
        return self._record.accounts.ledger.remaining_risk

    @property
    def finished(self) -> bool:
        """Whether a budget is overrun, or every trial of the horizon is resolved."""
        return self._record.accounts.finished

    @property
    def stop_reason(self) -> str | None:
        """Why no further trial may be asked for; None while one may."""
        return self._record.accounts.stop_reason

    @property
    def best_reading(self) -> Trial | None:
        """Like `best`, but by the reading alone, which noise may favour. Needs no model."""
        record = self._record
        problem = record.problem
        return deepcopy(best_reading(problem, feasible_trials(problem, record.history)))

    @property
    def best(self) -> Trial | None:
        """The best feasible experiment inside the bounds, earlier data included; None if none.

        Settings that have since broken a limit, by more than a stated noise explains, are left
        out. Under noise, stated or inferred, the model ranks the rest, so that a lucky reading
        does not win. With contexts, readings taken under different conditions are not comparable:
        use `recommend`. With several objectives it is a compromise from `pareto`.
        """
        record = self._record
        feasible = feasible_trials(record.problem, record.history)
        if len(feasible) < 2:
            return deepcopy(next(iter(feasible), None))
        from botorch_vabo.engine import best_experiment

        return deepcopy(best_experiment(record.problem, record.history, feasible))

    @property
    def pareto(self) -> list[Trial]:
        """The feasible experiments that no other beats in every objective, best in the first first.

        The same experiments count as for `best`, and under noise the model judges them likewise.
        """
        record = self._record
        feasible = feasible_trials(record.problem, record.history)
        if len(feasible) < 2:
            return deepcopy(feasible)
        from botorch_vabo.engine import front

        return deepcopy(front(record.problem, record.history, feasible))

    def recommend(self, context: Values | None = None, *, rounded: bool = False) -> Forecast:
        """The settings that the model holds best and feasible, with what it expects of them.

        Without contexts these are settings that were measured to be feasible, and have not broken
        a limit since; or else the steps next to such settings, if the model holds them safe.

        Args:
            context: The conditions, if the study has contexts.
            rounded: Drop digits, for as long as the model finds the settings no less safe.

        Raises:
            NoSafePointError: If no settings are known to be safe under these conditions.
        """
        record = self._record
        context = record.problem.checked_context(context)
        from botorch_vabo.engine import recommend

        return deepcopy(
            recommend(record.problem, record.history, record.seed, context=context, rounded=rounded)
        )

    @overload
    def predict(self, settings: Values, context: Values | None = None) -> Forecast: ...
    @overload
    def predict(
        self, settings: Sequence[Values], context: Values | None = None
    ) -> list[Forecast]: ...
    def predict(self, settings: Any, context: Values | None = None) -> Forecast | list[Forecast]:
        """What the model expects of some settings, or of each in a list. Nothing is recorded."""
        record = self._record
        problem, single = record.problem, isinstance(settings, Mapping)
        points = [problem.checked_parameters(settings)] if single else list(settings)
        context = problem.checked_context(context)
        if not points:
            return []
        from botorch_vabo.engine import forecast

        forecasts = forecast(problem, record.history, record.seed, points, context=context)
        return forecasts[0] if single else forecasts

    def calibration(self) -> Calibration:
        """How the measurements fell against their predictions."""
        record = self._record
        return check_calibration(record.problem, record.history)

    def twin_agreement(self) -> dict[str, Agreement]:
        """How far the twin is trusted, for each outcome that it has; empty before a start."""
        record = self._record
        if not record.problem.simulations:
            return {}
        from botorch_vabo.engine import agreement

        return agreement(record.problem, record.history)

    def to_dataframe(self, *, earlier: bool = False) -> "DataFrame":
        """One row a trial. Needs the `tables` extra.

        The columns are `trial`, `status`, the parameters, contexts and outcomes, `feasible`,
        `cost_<outcome>` for each limit, `risk`, `fallback`, `note` and `failure`; and `lost`,
        `held` and `proposed_<parameter>` if any trial needs them. Where one of your names is among
        these, the study's own column gets a trailing underscore.

        Args:
            earlier: Put the earlier data first, with `trial` left empty.
        """
        return changes.to_dataframe(self._record, earlier=earlier)

    def __repr__(self) -> str:
        try:
            record = self._record
        except OSError as error:
            return f"<Study, unreadable: {error}>"
        problem, accounts = record.problem, record.accounts
        parts = [
            *(f"{sense} {name!r}" for name, sense in self.objectives.items()),
            f"{len(accounts.steps) - len(accounts.pending)} of {problem.horizon} trials done",
            *([f"{len(accounts.pending)} pending"] if accounts.pending else []),
            *(
                f"{name!r} spent {accounts.spent[name]:.4g} of {limit.budget:g}"
                for name, limit in problem.limit_by_name.items()
            ),
            *(["overrun"] if accounts.overrun else []),
            *([f"in {self.storage}"] if self.storage else []),
        ]
        return f"<Study: {', '.join(parts)}>"


def record_of(study: StudyView) -> Record:
    """All that a study knows at this moment, for the packages that show or export it."""
    return study._record
