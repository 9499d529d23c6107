"""The generator that Xopt calls, and a loop over it. It keeps a `Study`, and so the one ledger."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any, ClassVar

import pandas as pd
from gest_api.vocs import VOCS
from pydantic import Field, PrivateAttr, field_serializer, field_validator
from xopt import Xopt
from xopt.generator import Generator, StateOwner
from xopt.generators import generators

import botorch_vabo.engine  # noqa: F401 (an import may hang once Badger has forked)
from botorch_vabo import _checks
from botorch_vabo._errors import FinishedError, NoSafePointError
from botorch_vabo.problem import NamedTerms
from botorch_vabo.study import Study, record_of
from botorch_vabo.xopt import _stops, _vocs
from botorch_vabo.xopt._campaign import Campaign, Row, plain


def _supported() -> Any:
    return Field(default=True, frozen=True, exclude=True)


class VABOGenerator(Generator, StateOwner):
    """Tunes within a budget for violating each constraint, with probability 1 − `delta`.

    Rows that come before the first suggestion are free, and one of them must be feasible unless
    there is a `home`. Every later row is charged, whoever chose it. A field may be changed at any
    time, and the ledger stays.

    Attributes:
        budgets: The total cost of violations that the run may spend, by constraint.
        horizon: The number of charged evaluations.
        delta: The accepted probability that any budget is overrun during the run.
        home: Settings that you vouch for, which are proposed where it would otherwise refuse.
        costs: By constraint: "quadratic", which is the default, "linear" or "count"; or such a
            `Cost`.
        context: The present value of each contextual variable. Each row that has it updates it.
        returns_id: Whether `suggest` gives each point an `_id`. Otherwise a row is matched to its
            point by the settings.
        unrecorded: Rows that could not be charged. Nothing is suggested until you have ingested
            them in a form that can be, and emptied this.
        journal: The ledger and the data, as Xopt stores them. Leave it as it is.

    `max_violation`, `failure_cost`, `noise`, `typical_range`, `smooth`, `worst_of`, `max_move` and
    `lengthscales` are as in `botorch_vabo.ax.ViolationAwareNode`; `beta0` and `seed` as in `Study`.

    Example:
        >>> vocs = VOCS(
        ...     variables={"valve": [200, 300]},
        ...     objectives={"power": "MINIMIZE"},
        ...     constraints={"t": ["LESS_THAN", 331]},
        ... )
        >>> generator = VABOGenerator(vocs=vocs, budgets={"t": 10}, horizon=20)
        >>> generator.ingest([{"valve": 280, "power": 1510, "t": 326}])
        >>> (point,) = generator.suggest(1)
        >>> generator.ingest([point | {"power": 1490, "t": 333}])
        >>> generator.remaining
        {'t': 6.0}
    """

    name: ClassVar[str] = "vabo"
    supports_batch_generation: bool = _supported()
    supports_single_objective: bool = _supported()
    supports_multi_objective: bool = _supported()
    supports_constraints: bool = _supported()
    supports_discrete_variables: bool = _supported()
    supports_contextual_variables: bool = _supported()

    # Badger's editor needs a default for each field. These two are refused.
    budgets: dict[str, float] = {}
    horizon: int = 0
    delta: float = 0.05
    home: dict[str, Any] | None = None
    costs: dict[str, Any] = {}
    max_violation: dict[str, float] = {}
    failure_cost: dict[str, float] = {}
    noise: dict[str, float] = {}
    typical_range: dict[str, list[float]] = {}
    smooth: dict[str, bool] = {}
    worst_of: dict[str, list[str]] = {}
    max_move: dict[str, float] = {}
    lengthscales: dict[str, float] = {}
    beta0: float = 1.0
    seed: int = 0
    context: dict[str, float] = {}
    unrecorded: list[str] = []
    journal: str | None = None

    _campaign: Campaign = PrivateAttr()

    def __init__(self, vocs: VOCS | None = None, **options: Any) -> None:
        super().__init__(**options, **({} if vocs is None else {"vocs": vocs}))

    def model_post_init(self, context: Any) -> None:
        fresh = self._new_study(self.vocs)
        self._campaign = Campaign.loads(self.journal) if self.journal else Campaign.of(fresh)
        # So that a dump which leaves out defaults, or fields that were never set, still has it.
        self.__dict__["journal"] = ""
        self.model_fields_set.update(("journal", "context", "unrecorded"))
        self.set_data(self.data)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "journal":
            raise ValueError("A `journal` can be given only to a new generator.")
        super().__setattr__(name, value)

    @field_validator("costs", mode="before")
    @classmethod
    def _plain_costs(cls, costs: Any) -> Any:
        if not isinstance(costs, dict):
            return costs
        return {name: _vocs.plain_cost(name, cost) for name, cost in costs.items()}

    @field_serializer("journal")
    def _dump_journal(self, _: str | None) -> str:
        return self._campaign.dumps()

    @property
    def study(self) -> Study:
        """For its results and its report, and to `cancel`, `fail` or `correct` a trial."""
        with suppress(ValueError):  # `suggest` raises it, and the remedy may need the study
            self._follow()
        return self._campaign.study

    @property
    def remaining(self) -> dict[str, float]:
        """What is left of each budget."""
        return self.study.remaining

    @property
    def spent(self) -> dict[str, float]:
        """What the violations have cost so far."""
        return self.study.spent

    @property
    def remaining_risk(self) -> float:
        """What is left of `delta`."""
        return self.study.remaining_risk

    @property
    def is_done(self) -> bool:
        """Whether the horizon is used up or a budget is overrun."""
        return self.study.finished

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Exactly so many points, or one. Each holds its share of the budget until it is ingested.

        Raises:
            ValueError: If there are not so many. It is also a `FinishedError` at the end of the
                horizon or after an overrun, and a `NoSafePointError` if no point is safe enough.
        """
        return self._points(1 if num_points is None else num_points, self.returns_id)

    def generate(self, n_candidates: int) -> list[dict[str, Any]]:
        """As `suggest`, but never with an `_id`, which Badger would take for a variable."""
        return self._points(n_candidates, with_id=False)

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Record and charge evaluations. One with an error, a NaN or a gap has failed."""
        rows = [plain(row) for row in results]
        is_stored = self.data is None and rows[1:] and not self._campaign.unknown(self.vocs, rows)
        self._hold(pd.DataFrame(rows))
        self._take([] if is_stored else rows)

    def add_data(self, new_data: pd.DataFrame) -> None:
        """As `ingest`. The first rows after a load may be the stored data, which is in already."""
        rows = _rows_of(new_data)
        is_one_of_many = len(rows) == 1 and self._campaign.held > 1
        if self.data is None and not is_one_of_many:
            self.set_data(new_data)
        else:
            self._hold(new_data)
            self._take(rows)

    def set_data(self, data: pd.DataFrame | None) -> None:
        """Xopt's whole data. Only rows that the ledger lacks are charged, and none is refunded."""
        self.data = data
        if data is not None:
            self._campaign.held = len(data)
        self._take(self._campaign.unknown(self.vocs, _rows_of(data)))

    def _hold(self, new_data: pd.DataFrame) -> None:
        if self.data is None:
            self._campaign.held = 0
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # of empty columns
            super().add_data(new_data)
        self._campaign.held += len(new_data)

    def _follow(self) -> None:
        self._campaign.follow(self._new_study(self.vocs), self.vocs)

    def _validate_vocs(self, vocs: VOCS) -> None:
        self._new_study(vocs)

    def _new_study(self, vocs: VOCS) -> Study:
        """Without data. It is the one check of the terms, and takes under a millisecond."""
        terms = {field.name: getattr(self, field.name) for field in fields(NamedTerms)}
        terms["costs"] = {name: _vocs.cost_of(name, cost) for name, cost in self.costs.items()}
        return _vocs.new_study(vocs, NamedTerms(**terms))

    def _take(self, rows: Sequence[Row]) -> None:
        """Whatever goes wrong with one row or with the terms, the other rows are charged."""
        study, errors = self.study, list[Exception]()
        for row in self._campaign.evaluations(self.vocs, rows):
            try:
                self._campaign.take(self.vocs, row)
            except ValueError as error:
                self.unrecorded.append(f"{row}: {error}")
                errors.append(ValueError(f"A row could not be recorded: {error} It is {row}."))
            except Warning as warning:  # a filter has made it an error, once the row was in
                errors.append(warning)
            for name in study.contexts:
                if isinstance(row.get(name), int | float):
                    self.context[name] = row[name]
        if errors:
            raise errors[0]

    def _points(self, count: int, with_id: bool) -> list[dict[str, Any]]:
        count = _checks.whole_number("The number of points", count, minimum=1)
        self._follow()
        study, accounts = self._campaign.study, record_of(self._campaign.study).accounts
        if self.unrecorded:
            raise ValueError(
                "What was spent is not known, since a row could not be recorded. Ingest it in a "
                f"form that can be, and empty the generator's `unrecorded`. {self.unrecorded[0]}"
            )
        if accounts.stop_reason and not accounts.overrun:
            raise _stops.horizon_ended(f"The run is finished: {accounts.stop_reason}.")
        if count > accounts.steps_left > 0:
            raise _stops.RunFinished(
                f"The horizon has room for {accounts.steps_left} more, not for {count}."
            )
        try:
            trials = study.ask_batch(count, self.context)
        except FinishedError as error:
            raise _stops.RunFinished(str(error)) from None
        except NoSafePointError as error:
            raise _stops.refusal(error) from None
        if len(trials) < count:
            for trial in trials:
                study.cancel(trial)
            raise _stops.NoSafePoint(f"`home` must be read by itself, before a batch of {count}.")
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [
            {**t.parameters, **constants} | ({"_id": t.index} if with_id else {}) for t in trials
        ]


def run(xopt: Xopt) -> str:
    """Step until the generator or Xopt's own `stopping_condition` ends the run. Returns why.

    `Xopt.run` asks no generator whether it is done, and so can end only with an error. Here the
    last batch is also cut to what the horizon has left.
    """
    generator, condition = xopt.generator, xopt.stopping_condition
    if not isinstance(generator, VABOGenerator):
        raise TypeError(f"Its generator must be a VABOGenerator, not {type(generator).__name__}.")
    while not (condition and xopt.data is not None and condition.should_stop(xopt.data, xopt.vocs)):
        record = record_of(generator.study)
        room = record.accounts.steps_left if record.history else 1  # `home` is read by itself
        try:
            points = generator.suggest(max(min(xopt.evaluator.max_workers, room), 1))
        except (_stops.RunFinished, _stops.NoSafePoint) as stop:
            return str(stop)
        xopt.evaluate_data(points)
    return "Xopt's stopping condition is met."


def _rows_of(data: pd.DataFrame | None) -> list[dict[str, Any]]:
    return [] if data is None else [plain(row) for row in data.to_dict(orient="records")]


generators[VABOGenerator.name] = VABOGenerator
