"""The record of one experiment."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import StrEnum

from botorch_vabo.budget import Limit
from botorch_vabo.problem._parameters import Value
from botorch_vabo.problem._trace import Trace

INTERVAL_COVERAGE = 0.95
FIRST_AT_HOME = "This is `home`, since no recorded experiment meets every limit yet."
PLANT_CHECK = (
    "Two trials in a row failed, so this one checks the plant at settings known to be good."
)
_ROUNDING = 1e-12  # of a reading: what is lost on the way into the model and back


class TrialStatus(StrEnum):
    """Where a trial stands."""

    PENDING = "pending"
    """Handed out, or awaiting some readings. It holds its share of the budget until resolved."""
    COMPLETED = "completed"
    """It ran, and every outcome was read."""
    FAILED = "failed"
    """It ran and gave no reading, or a partial one. It uses a step and is charged."""
    CANCELLED = "cancelled"
    """It never ran, or was unplanned and is withdrawn. It uses no step and costs nothing."""


RAN = (TrialStatus.COMPLETED, TrialStatus.FAILED)


@dataclass(frozen=True)
class Prediction:
    """What the model expects a measurement to read: its median and its central 95 % interval."""

    median: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One experiment: its settings, the terms under which they were chosen, and its result.

    Attributes:
        index: Its place among the study's trials, or among the earlier observations, from 0.
        status: Pending, completed, failed or cancelled.
        parameters: The settings to apply or, once it has run, those that were applied.
        proposed: The settings that the study asked for; None if nobody did.
        context: The conditions under which it runs.
        outcomes: The readings so far. A limit with `worst_of` has its outcome among them once every
            part is read, or one breaks it.
        noise: The standard deviations that were given with the readings.
        traces: The readings that came as a `Trace` and, from a live plant, the knobs and conditions
            too. Each is thinned to at most 200 samples, and all together to 4,000.
        accrued: What built up while it ran, by limit, from the whole traces. With `per` this is its
            cost. Without, it is that of the worst moment of a live trial, if no reading shows that.
        afterwards: What a live plant cost after it, while waiting or being parked, by limit. That
            is charged on top.
        watched: If it was chosen to be watched on a live plant, the share of a blind step's odds
            that its `risk` counts. Its settings must then not be applied blind.
        turned_back: Whether it failed because a live plant was heading too far beyond a limit.
        partial: Whether it has run, and is pending because some readings are still to come.
        lost: The outcomes whose sample was lost, or whose reading was taken back.
        trip: True if it tripped and has `lost` samples too; False if it failed because the plant
            was down. Otherwise None. `tripped` gives the verdict.
        withdrawn: Whether its result was taken back. That is in the study's `amendments`.
        held: The limits that were watched and held, but not read. They cost nothing.
        earlier: Whether this is earlier data, which informs the model and costs nothing.
        risk: The model's probability that a violation at `parameters` exceeds its allowance. None
            if the study did not ask for it, or handed out `home` before it had a model.
        epsilon: The largest risk that new settings were allowed to take.
        risk_taken: What it holds of δ. That is the risk of the `proposed` settings; nothing at
            `home` or if it never ran; and more if it was run again under noise.
        allowance: The violation that it was allowed to cause, by limit.
        reserved: The cost of that allowance, by limit.
        budgets: Of an unplanned trial, the budgets when it ran, by limit.
        predictions: What the model expected, by outcome.
        fallback: True if nothing new was admissible, so this is `home` or repeats settings seen to
            be feasible. Only then may a proposal's `risk` be above `epsilon`.
        home: Whether its settings are the study's `home`.
        fixed: The parameters that `ask` was told to hold.
        vetoed: Whether it was cancelled for good, along with the settings next to it.
        from_table: Whether it came as one row among several, and so maybe from another sensor.
        beside: The trials that were pending when it was handed out, and so may have run after it.
        note: Why a fallback was needed or a knob cannot move yet, and what would unlock it.
        held_back_by: The limit that kept this step from being longer, why, and what would lengthen
            it. None if nothing did, and for a fallback.
        failure: Why the trial failed or, if it was cancelled although it may have run, why that.
        timestamp: Its `time` as ISO 8601 text, which keeps the fields plain JSON. Trials that
            differ only in this are equal.
    """

    index: int
    status: TrialStatus
    parameters: Mapping[str, Value]
    proposed: Mapping[str, Value] | None = None
    context: Mapping[str, Value] = field(default_factory=dict)
    outcomes: Mapping[str, float] = field(default_factory=dict)
    noise: Mapping[str, float] = field(default_factory=dict)
    traces: Mapping[str, Trace] = field(default_factory=dict)
    accrued: Mapping[str, float] = field(default_factory=dict)
    afterwards: Mapping[str, float] = field(default_factory=dict)
    watched: float | None = None
    turned_back: bool = False
    partial: bool = False
    lost: tuple[str, ...] = ()
    trip: bool | None = None
    withdrawn: bool = False
    held: tuple[str, ...] = ()
    earlier: bool = False
    risk: float | None = None
    epsilon: float | None = None
    risk_taken: float = 0.0
    allowance: Mapping[str, float] = field(default_factory=dict)
    reserved: Mapping[str, float] = field(default_factory=dict)
    budgets: Mapping[str, float] = field(default_factory=dict)
    predictions: Mapping[str, Prediction] = field(default_factory=dict)
    fallback: bool = False
    home: bool = False
    fixed: tuple[str, ...] = ()
    vetoed: bool = False
    from_table: bool = False
    beside: tuple[int, ...] = ()
    note: str = ""
    held_back_by: str | None = None
    failure: str = ""
    timestamp: str = field(default="", compare=False)

    @property
    def tripped(self) -> bool:
        """Whether it failed in a way that is held against its settings."""
        is_trip = not self.lost if self.trip is None else self.trip
        return self.status == TrialStatus.FAILED and is_trip

    @property
    def time(self) -> datetime | None:
        """When it was handed out or, once resolved, when its result was learnt; in UTC."""
        return datetime.fromisoformat(self.timestamp) if self.timestamp else None


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """What the model expects of some settings under some conditions.

    Attributes:
        parameters: The settings.
        context: The conditions.
        predictions: The expected measurements, by outcome.
        probability_feasible: The probability that the true outcomes meet every limit.
        risk: The probability that a violation exceeds what the next trial would be allowed.
        admissible: Whether that risk is one that the next trial may take.
    """

    parameters: Mapping[str, Value]
    context: Mapping[str, Value]
    predictions: Mapping[str, Prediction]
    probability_feasible: float
    risk: float
    admissible: bool


def name_of(trial: Trial) -> str:
    return f"{'observation' if trial.earlier else 'trial'} {trial.index}"


def has_run(trial: Trial) -> bool:
    return trial.status in RAN or trial.partial


def is_open(trial: Trial) -> bool:
    """Whether it was handed out, and may yet be run."""
    return trial.status == TrialStatus.PENDING and not trial.partial


def is_unplanned(trial: Trial) -> bool:
    return not trial.earlier and trial.epsilon is None


def was_moved(trial: Trial) -> bool:
    """Whether other settings were applied than those that were proposed."""
    return trial.proposed is not None and trial.proposed != trial.parameters


def tried_its_settings(trial: Trial) -> bool:
    """Whether it ran, on a plant that was not down."""
    return has_run(trial) and trial.trip is not False


def side_of(trial: Trial, name: str) -> int:
    """Whether a reading fell below (−1), inside (0) or above (1) its predicted interval."""
    reading, prediction = trial.outcomes[name], trial.predictions[name]
    rounding = _ROUNDING * abs(reading)  # an exact repeat has an interval of no width
    return int(reading > prediction.upper + rounding) - int(reading < prediction.lower - rounding)


def as_listed(history: Iterable[Trial]) -> list[Trial]:
    """The earlier data and then the trials, each by index, whenever they were learnt."""
    return sorted(history, key=lambda trial: (not trial.earlier, trial.index))


def timed(limit: Limit, history: Iterable[Trial]) -> Limit:
    """With `per`, its `duration` becomes that of the longest trial so far, if that is longer.

    Earlier data stands in for a `duration` that is not stated.
    """
    if limit.per is None:
        return limit
    counted = (trial for trial in history if not (trial.earlier and limit.duration))
    lengths = [trace.duration for trial in counted for trace in trial.traces.values()]
    return replace(limit, duration=max([*lengths, limit.duration or 0.0]) or None)


def needs_warning(proposal: Trial) -> bool:
    """Any fallback does, except `home` as the very first trial and a run's check of the plant."""
    return proposal.fallback and proposal.note not in (FIRST_AT_HOME, PLANT_CHECK)
