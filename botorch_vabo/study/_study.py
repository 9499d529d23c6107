"""A tuning campaign with named parameters: ask for settings, tell what was measured."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, overload

from botorch_vabo import _checks
from botorch_vabo._errors import FinishedError, NoSafePointError
from botorch_vabo.budget import Cost, Limit
from botorch_vabo.problem import (
    Agreement,
    Calibration,
    Choice,
    Forecast,
    Parameter,
    Problem,
    Simulation,
    Trial,
    Value,
    Values,
    best_reading,
    check_room,
    checked_observation,
    feasible_trials,
)
from botorch_vabo.problem.checks import check_calibration
from botorch_vabo.problem.rules import Constraint
from botorch_vabo.storage import Amendment, Decide, FileLog, Journal, Json, Record
from botorch_vabo.study import changes
from botorch_vabo.study._advice import warnings_after
from botorch_vabo.study.changes import Told, mapping, tracing, untraced, with_traces
from botorch_vabo.study.run import Run, WatchedPlant, WatchedRun, checked_workers
from botorch_vabo.study.twin import TwinRun, add_rows, checked_simulations, clear

if TYPE_CHECKING:
    from pandas import DataFrame


class Study:
    """Tunes a plant in `horizon` trials, within the violation budgets of its limits.

    A call that raises an error has changed nothing, and whatever a call returns is a copy. Threads
    may share a study, and processes may share its file.

    | To | Use |
    |---|---|
    | Begin or resume | `load`, `add_observation`, `add_observations` |
    | Run trials | `run`; or `ask`, `ask_batch` and `tell` |
    | Record a mishap | `fail`, `cancel`, `add_trial`, `correct`, `withdraw`, `standing` |
    | Change the plan | `extend`, `revise` |
    | Use a twin | `simulate`, `add_simulations`, `clear_simulations`, `twin_agreement` |
    | Get the result | `best`, `best_reading`, `pareto`, `recommend` |
    | Ask the model | `predict`, `calibration` |
    | See the ledger | `spent`, `remaining`, `reserved`, `remaining_risk` |
    | See the state | `pending`, `finished`, `stop_reason` |
    | See the record | `trials`, `observations`, `simulations`, `amendments`, `to_dataframe` |
    | See the terms | `objective`, `objectives`, and the arguments below but `minimize` |

    Args:
        parameters: The knobs, by name: a `(low, high)` pair, a `Parameter`, a `Choice` or a
            fixed value.
        minimize: The outcome to minimize, or a list of them.
        maximize: The same, to maximize. With two to four objectives in all, see `pareto`.
        limits: The limits on outcomes, each with its budget.
        horizon: The number of trials, T. Earlier data does not count.
        home: Where the plant runs when nobody tunes it. You vouch for these settings under all
            conditions, so they are handed out where the study would otherwise refuse, and take
            nothing from `delta`. They are charged for what they read.
        delta: The accepted probability that any budget is overrun during the study.
        beta0: Trial t may spend the share max(beta0, 1 / (T − t + 1)) of the remaining budget.
        seed: The same seed and the same results give the same trials.
        contexts: Conditions that are measured and cannot be set, given like `parameters`.
        constraints: Known rules between parameters, each a `Rule` or a `LinearConstraint`.
        lengthscales: By parameter or context, in its own unit: the distance over which the
            outcomes change markedly. Inferred if not given.
        objective_noise: The standard deviation of the objective's readings, or of several by their
            names. Inferred if not given.
        thresholds: For any of several objectives, the worst value that is still of interest. The
            search goes for the part of the front within them. Unlike limits, they protect nothing.
        storage: A new file in which to keep the study; `Study.load` resumes it. Without one the
            study lives in memory.

    Example:
        >>> study = Study(
        ...     parameters={"valve": (200, 300)},
        ...     minimize="power",
        ...     limits=[Limit("t_discharge", upper=331, budget=10)],
        ...     horizon=20,
        ... )
        >>> start = study.add_observation({"valve": 280}, {"power": 1510, "t_discharge": 326})
        >>> trial = study.ask()
        >>> trial = study.tell(trial, {"power": 1490, "t_discharge": 333})
        >>> study.remaining
        {'t_discharge': 6.0}
    """

    _journal: Journal
    _warns = True

    def __init__(
        self,
        parameters: Mapping[str, Any],
        *,
        minimize: str | Sequence[str] | None = None,
        maximize: str | Sequence[str] | None = None,
        limits: Sequence[Limit],
        horizon: int,
        home: Values | None = None,
        delta: float = 0.05,
        beta0: float = 1.0,
        seed: int = 0,
        contexts: Mapping[str, Any] | None = None,
        constraints: Sequence[Constraint] = (),
        lengthscales: Mapping[str, float] | None = None,
        objective_noise: float | Mapping[str, float] | None = None,
        storage: str | os.PathLike[str] | None = None,
        thresholds: Mapping[str, float] | None = None,
    ) -> None:
        (objective, maximized), *further = _objectives(minimize, maximize)
        if not isinstance(constraints, Iterable):
            raise ValueError(f"`constraints` must be a list, got {constraints!r}.")
        problem = Problem(
            parameters=parameters,
            objective=objective,
            maximize=maximized,
            further_objectives=dict(further),
            thresholds=mapping("thresholds", thresholds),
            limits=limits,
            horizon=horizon,
            delta=delta,
            beta0=beta0,
            contexts={} if contexts is None else contexts,
            constraints=constraints,
            lengthscales=mapping("lengthscales", lengthscales),
            objective_noise=objective_noise,
            home=home,
        )
        check_room(1, problem.horizon)  # the safe start needs a place too
        seed = _checks.whole_number("seed", seed, minimum=0)
        self._journal = Journal.create(problem, seed, storage)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, costs: Mapping[str, Cost] | None = None) -> Self:
        """Resume a stored study, with its pending trials.

        Args:
            path: The study's file.
            costs: Each `CustomCost` of the study again, by outcome. Functions are not stored.

        Raises:
            FileNotFoundError: If there is no such file.
            StorageError: If the file is damaged, is no study, or has a newer format.
            ValueError: If a custom cost is missing, or is not the one that was stored.
        """
        return cls._of(Journal(FileLog(path), mapping("costs", costs)))

    def add_observation(
        self,
        parameters: Values,
        outcomes: Values,
        *,
        context: Values | None = None,
        noise: Values | None = None,
        failed: bool = False,
    ) -> Trial:
        """Add earlier data, such as the safe start. It informs the model and costs nothing.

        Args:
            parameters: The settings, which may lie outside the bounds.
            outcomes: The readings, which may be infeasible.
            context: The conditions, if the study has contexts.
            noise: The standard deviations of these readings, by outcome.
            failed: Whether the experiment failed. Readings may then be missing.
        """
        outcomes, traces = untraced(self._problem, outcomes)
        new = checked_observation(self._problem, parameters, outcomes, context, noise, failed)
        new = with_traces(self._record, new, traces, traces)
        return self._change(lambda record: changes.add(record, [new]))[0]

    def add_observations(
        self,
        rows: Iterable[Values],
        *,
        noise: Values | Sequence[Values | None] | None = None,
        skip_known: bool = False,
    ) -> list[Trial]:
        """Add a table of earlier data: every row, or none if one is wrong. Returns those added.

        Args:
            rows: A DataFrame, or mappings that each hold the parameters, contexts and outcomes.
                That of a study's `to_dataframe` will do as it is.
            noise: The standard deviations by outcome, once for all rows or as one entry a row.
            skip_known: Leave out the rows that the study already holds, so that importing a log
                again adds only its new rows.
        """
        new = changes.observations_of_rows(self._problem, rows, noise)
        return self._change(
            lambda record: changes.add(record, new, table=True, skip_known=skip_known)
        )

    def run(
        self,
        measure: Callable[[dict[str, Any]], Values] | WatchedPlant,
        safe_points: Iterable[Values] | None = None,
        *,
        executor: Executor | None = None,
        workers: int | None = None,
        context: Callable[[], Values] | None = None,
        progress: bool = True,
        callback: Callable[[Trial], object] | None = None,
        on_pending: Literal["raise", "rerun", "fail", "keep"] = "raise",
        current: Values | None = None,
        park: Callable[[dict[str, Any]], object] | None = None,
        rounded: bool = False,
    ) -> Trial | None:
        """Ask, measure and tell until the study is finished. Returns `best`.

        `ExperimentFailed`, a NaN or missing reading and a lost worker make a failed trial, and
        the run goes on. Any other exception, or Ctrl-C, stops it: experiments still running are
        awaited and recorded, the trial that was hit stays pending, and the exception is raised.
        SIGTERM and SIGHUP do the same with `SystemExit`, unless your program handles them itself.

        Args:
            measure: Takes the settings and any contexts, and returns the outcomes, all by name.
                Or a `LivePlant`, which reads `current` and `context` itself, and parks too.
            safe_points: Settings known to be feasible. Those not yet among the `observations`
                are measured first, as earlier data. A study without data needs these or `home`.
            executor: Where to run `measure`. By default it is called here, one trial at a time.
            workers: How many trials to keep in flight. By default the size of a standard or Dask
                executor, and 1 for any other.
            context: Gives the present conditions; called before each proposal.
            progress: Whether to show a progress bar.
            callback: Called with each trial once its result is recorded.
            on_pending: What to do with trials that are pending at the start, and so may have
                run: "raise" an error, "rerun" them, "fail" them, or "keep" them pending. One that
                is no longer admissible is cancelled, not rerun.
            current: Where the plant stands now, if that is not `standing`.
            park: Applies settings to the plant. However the run ends, it is called with the
                recommendation after a good end, and otherwise with `home` or the safest settings
                known. Under `max_move` it is called for each step of the way there, and of the way
                to a `home` that is needed as a trial.
            rounded: As in `ask`.

        Raises:
            AlreadyRunningError: If another run is driving this study.
            PlantDownError: If two trials in a row fail, and then settings known to be good do too.
        """
        run = (WatchedRun if isinstance(measure, WatchedPlant) else Run)(
            study=self,
            journal=self._journal,
            change=self._change,
            measure=tracing(self._problem, measure),
            executor=executor,
            workers=checked_workers(executor, workers),
            context=context,
            callback=callback,
            park=park,
            rounded=rounded,
        )
        run.to_the_end(safe_points, on_pending, current, progress)
        return self.best

    def ask(
        self,
        context: Values | None = None,
        *,
        current: Values | None = None,
        fixed: Values | None = None,
        rounded: bool = False,
    ) -> Trial:
        """The next settings to try. The trial holds its share of the budget until it is resolved.

        Args:
            context: The present conditions, if the study has contexts.
            current: Where the plant stands now, if that is not `standing`.
            fixed: Parameters to fix at these settings, for this trial alone.
            rounded: Give new settings as few digits as will do, for a person to dial. The risk is
                that of the rounded settings.

        Raises:
            FinishedError: If the horizon is used up or a budget is overrun.
            NoSafePointError: If nothing is admissible, what is left of `delta` covers no repeat,
                and `home` cannot stand in.
            ValueError: If nobody knows where `max_move` counts from. Pass `current`.

        Warns:
            FallbackWarning: If nothing new is admissible, so this is a repeat or `home`.
        """
        with self._noting_refusal(context, current):
            return self._change(
                lambda record: changes.ask(record, 1, context, current, fixed, rounded)
            )[0]

    def ask_batch(
        self,
        n: int,
        context: Values | None = None,
        *,
        current: Values | None = None,
        fixed: Values | None = None,
        rounded: bool = False,
    ) -> list[Trial]:
        """Like `ask`, for `n` trials that share the budget; fewer if the horizon has less room."""
        count = _checks.whole_number("The size of a batch", n, minimum=1)
        with self._noting_refusal(context, current):
            return self._change(
                lambda record: changes.ask(record, count, context, current, fixed, rounded)
            )

    def tell(
        self,
        trial: Trial | int,
        outcomes: Values,
        *,
        context: Values | None = None,
        noise: Values | None = None,
        applied: Values | None = None,
        partial: bool = False,
        lost: Iterable[str] = (),
        held: Iterable[str] = (),
    ) -> Trial:
        """Record the readings of a pending trial, also after an overrun. Returns it as recorded.

        Args:
            trial: The trial, or its index.
            outcomes: The objective and every limited outcome. Further ones are kept, unmodelled.
                Of a limit with `worst_of`, give every part. Any may be a `Trace`.
            context: Conditions that turned out otherwise than given to `ask`.
            noise: The standard deviations of these readings, by outcome.
            applied: Settings that were really applied, where they differ from those proposed.
            partial: Further readings will follow. These are modelled and charged at once, and the
                trial stays pending until it has them all.
            lost: Outcomes whose sample was lost, while the plant ran as it should. The trial is
                then failed, and its limits are charged as in `fail`, but its settings are not
                shunned.
            held: Limits whose sample was lost, but which were watched and held. They cost nothing.

        Warns:
            SurpriseWarning: If a reading is so far from its forecast that it may be mistyped.
            ReadingWarning: If a reading contradicts a stated noise, or breaks a limit at `home`.
            CalibrationWarning: Once in a study, if the model proves overconfident about a limit.
        """
        told = Told(outcomes, context, noise, applied, lost=lost, held=held, partial=partial)
        return self._change(lambda record: changes.resolve(record, trial, told))[0]

    def fail(
        self,
        trial: Trial | int,
        outcomes: Values | None = None,
        *,
        reason: str = "",
        context: Values | None = None,
        noise: Values | None = None,
        applied: Values | None = None,
        held: Iterable[str] = (),
    ) -> Trial:
        """Record that a pending trial ran and gave no reading, or only the `outcomes` given.

        It uses a step, and the model learns to stay away. A limit without a reading is charged
        its `failure_cost`, or else all that the trial was allowed to spend, unless it is among
        those that were watched and `held`. So is one that lacks a part of its `worst_of`, unless
        the parts that were read cost more. For a sample that was merely lost, see `tell`.
        """
        told = Told(outcomes, context, noise, applied, held=held, failed=True, reason=reason)
        return self._change(lambda record: changes.resolve(record, trial, told))[0]

    def cancel(self, trial: Trial | int, *, veto: bool = False) -> Trial:
        """Record that a pending trial never ran. Its step, budget and risk are free again.

        Args:
            trial: The trial, or its index.
            veto: Refuse its settings for good, and those next to them. Without it, much the same
                settings come again.
        """
        return self._change(lambda record: changes.cancel(record, trial, veto))[0]

    def add_trial(
        self,
        parameters: Values,
        outcomes: Values | None = None,
        *,
        context: Values | None = None,
        noise: Values | None = None,
        partial: bool = False,
        lost: Iterable[str] = (),
        held: Iterable[str] = (),
        failed: bool = False,
        reason: str = "",
    ) -> Trial:
        """Record an experiment that nobody asked for. It uses a step, and is charged.

        It is recorded even in a finished study, and takes nothing from `delta`. The arguments are
        those of `tell` or, with `failed`, of `fail`. The settings may lie outside the bounds.
        """
        told = Told(
            outcomes,
            context,
            noise,
            lost=lost,
            held=held,
            partial=partial,
            failed=failed,
            reason=reason,
        )
        return self._change(lambda record: changes.add_trial(record, parameters, told))[0]

    def correct(
        self,
        trial: Trial | int,
        outcomes: Values | None = None,
        *,
        parameters: Values | None = None,
        context: Values | None = None,
        noise: Values | None = None,
        veto: bool | None = None,
        lost: Iterable[str] = (),
        held: Iterable[str] = (),
        tripped: bool | None = None,
        reason: str = "",
    ) -> Trial:
        """Replace, add or take back some values of a result. See `amendments` for the old.

        Values that are not named stay. A trial that gets its last missing reading becomes
        completed, unless it tripped. The ledger follows, which may end or reopen the study.

        Args:
            trial: A resolved trial or its index, or an entry of `observations`.
            outcomes: The right readings.
            parameters: The settings that were really applied.
            context: The right conditions.
            noise: The right standard deviations.
            veto: Set or lift the veto of a cancelled trial.
            lost: Outcomes whose true value nobody knows. Any reading of them is taken back, and a
                limit among them is charged as in `fail`.
            held: Limits without a reading that were watched and held.
            tripped: Whether the plant tripped. Nothing else changes that.
            reason: Why, for the record.
        """
        told = Told(
            outcomes, context, noise, applied=parameters, lost=lost, held=held, reason=reason
        )
        return self._change(lambda record: changes.correct(record, trial, told, veto, tripped))[0]

    def withdraw(self, trial: Trial | int, *, reason: str = "") -> Trial:
        """Record that a result was never measured, as one that was entered twice.

        A trial that the study proposed is pending again, and keeps its risk. Anything else leaves
        the model and the ledger, and stays listed as cancelled. Either is marked `withdrawn`, and
        `amendments` keeps the result.

        Args:
            trial: A trial or its index, or an entry of `observations`.
            reason: Why, for the record.
        """
        return self._change(lambda record: changes.withdraw(record, trial, reason))[0]

    @property
    def standing(self) -> dict[str, Value] | None:
        """The settings at which the plant stands, which `max_move` counts from; None if unknown.

        Results and runs keep it up to date. Set it when someone has moved the plant.
        """
        standing = self._record.standing
        return None if standing is None else dict(standing)

    @standing.setter
    def standing(self, settings: Values | None) -> None:
        self._change(lambda record: changes.position_event(record, {"current": settings}))

    def extend(
        self,
        *,
        horizon: int | None = None,
        budgets: Mapping[str, float] | None = None,
        delta: float | None = None,
        home: Values | None = None,
        reason: str = "",
    ) -> None:
        """Raise the horizon, budgets or accepted risk to new totals. It stays in `amendments`.

        Args:
            horizon: The new number of trials, those already run included. The further trials
                share what is left of `delta`, so consider raising that too.
            budgets: The new budgets, by outcome, what is already spent included.
            delta: The new accepted probability of an overrun, over the whole study.
            home: Settings to vouch for from now on, in place of any `home` so far.
            reason: Why, for the record.
        """
        self._change(lambda record: changes.extend(record, horizon, budgets, delta, home, reason))

    def revise(
        self,
        *,
        parameters: Mapping[str, Any] | None = None,
        contexts: Mapping[str, Any] | None = None,
        so_far: Values | None = None,
        limits: Sequence[Limit] = (),
        constraints: Sequence[Constraint] = (),
        remove: Sequence[Constraint] = (),
        lengthscales: Mapping[str, float | None] | None = None,
        objective_noise: float | Mapping[str, float] | None = None,
        thresholds: Mapping[str, float | None] | None = None,
        home: Values | None = None,
        horizon: int | None = None,
        delta: float | None = None,
        beta0: float | None = None,
        reason: str = "",
    ) -> None:
        """Change the study and keep its data and ledger. What is not named stays as it is.

        Each trial so far stays charged under the limits that it ran under, while today's limits
        say whether it is feasible. The change stays in `amendments`. The arguments that are not
        listed here are those of `Study`.

        Args:
            parameters: Knobs to replace or add, each whole: a pair of bounds has no step.
            contexts: Conditions to replace or add.
            so_far: The value that each added knob or condition has had until now.
            limits: Limits to add, or to replace those on the same outcomes, each whole. A budget
                includes what is already spent.
            constraints: Rules to add.
            remove: Rules to drop.
            lengthscales: Lengthscales to state; None withdraws one.
            thresholds: Thresholds to state, likewise.
            reason: Why, for the record.
        """
        known = mapping("`so_far`", so_far)

        def decide(record: Record) -> Json:
            problem = changes.edited(
                record.problem,
                known,
                parameters=parameters,
                contexts=contexts,
                limits=limits,
                constraints=constraints,
                remove=remove,
                lengthscales=lengthscales,
                thresholds=thresholds,
                home=home,
                objective_noise=objective_noise,
                horizon=horizon,
                delta=delta,
                beta0=beta0,
            )
            return changes.revise(record, problem, known, reason)

        self._change(decide)

    def simulate(
        self,
        twin: Callable[[dict[str, Any]], Values],
        runs: int = 200,
        *,
        executor: Executor | None = None,
        workers: int | None = None,
        progress: bool = True,
    ) -> None:
        """Run a model of the plant at settings that the study chooses. See `simulations`.

        Runs are stored as they end, so after any stop the same call resumes. It is best made once
        the plant's start is recorded, since the runs then also look around that.

        `ExperimentFailed`, a NaN, a lost worker and a solver's own error make a failed simulation,
        and the search is wary of such settings. If the twin fails wherever it is run, or raises
        what only a mistake in code does, such as a `KeyError`, the error is raised instead.

        Args:
            twin: Like `measure` of `run`, but it may leave out outcomes that it does not model.
            runs: How many there are to be in all, without the rows of `add_simulations`. A small
                discrete space may have fewer settings.
            executor: Where to run the twin. By default it is called here, one run at a time.
            workers: How many runs to keep in flight, as in `run`.
            progress: Whether to show a progress bar.
        """
        TwinRun(self._journal, twin, runs, executor, workers).to_the_end(progress)

    def add_simulations(self, rows: Iterable[Values | Simulation]) -> list[Simulation]:
        """Add a table as a twin's data: every row, or none if one is wrong. Returns those added.

        Rows that the study already holds are left out.

        Args:
            rows: A DataFrame, or mappings that each hold the parameters, the contexts and any of
                the outcomes. Another study's `to_dataframe()` or `simulations` will do as it is.
                A row has failed if it has no outcome, `failed` is true, `status` is "failed" or
                `failure` gives a reason.
        """
        return add_rows(self._journal, checked_simulations(self._problem, rows))

    def clear_simulations(self, *, reason: str = "") -> None:
        """Drop all simulated data, as when the twin has changed. It stays in `amendments`.

        Args:
            reason: Why, for the record.
        """
        self._journal.change(lambda record: clear(record, reason))

    def twin_agreement(self) -> dict[str, Agreement]:
        """How far the twin is trusted, for each outcome that it has; empty before a start."""
        record = self._record
        if not record.problem.simulations:
            return {}
        from botorch_vabo.engine import agreement

        return agreement(record.problem, record.history)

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
    def best_reading(self) -> Trial | None:
        """Like `best`, but by the reading alone, which noise may favour. Needs no model."""
        record = self._record
        problem = record.problem
        return deepcopy(best_reading(problem, feasible_trials(problem, record.history)))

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
    def pending(self) -> list[Trial]:
        """The trials that were handed out and are not yet wholly told, failed or cancelled."""
        return deepcopy(self._record.accounts.pending)

    @property
    def finished(self) -> bool:
        """Whether a budget is overrun, or every trial of the horizon is resolved."""
        return self._record.accounts.finished

    @property
    def stop_reason(self) -> str | None:
        """Why no further trial may be asked for; None while one may."""
        return self._record.accounts.stop_reason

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
    def amendments(self) -> list[Amendment]:
        """Every correction, withdrawal, extension, revision and clearing, oldest first."""
        return deepcopy(list(self._record.amendments))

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

    @property
    def _record(self) -> Record:
        return self._journal.read()

    @property
    def _problem(self) -> Problem:
        return self._record.problem

    def _change(self, decide: Decide) -> list[Trial]:
        """Commit an event, warn of what it shows, and return copies of the trials in it."""
        trials, advice = self._commit(decide)
        for warning in advice:
            warnings.warn(warning, stacklevel=3)
        return trials

    def _commit(self, decide: Decide) -> tuple[list[Trial], list[Warning]]:
        """Like `_change`, but it returns the warnings.

        The log is not read again, since a failure then would pass for that of the change.
        """
        event, before, record = self._journal.change(decide)
        trials = [record.experiments[t["earlier"], t["index"]] for t in event.get("trials", [])]
        advice = warnings_after(event, before, record, trials) if self._warns else []
        return deepcopy(trials), advice

    @classmethod
    def _of(cls, journal: Journal, *, warns: bool = True) -> Self:
        study = cls.__new__(cls)
        study._journal, study._warns = journal, warns
        return study

    @contextmanager
    def _noting_refusal(self, context: Values | None, current: Values | None) -> Iterator[None]:
        try:
            yield
        except (FinishedError, NoSafePointError) as refusal:
            try:
                self._change(lambda record: changes.refusal(record, context, current))
            except (OSError, ValueError) as error:
                refusal.add_note(f"What it was told of the plant is not recorded. {error}")
            raise


def _objectives(minimize: Any, maximize: Any) -> list[tuple[str, bool]]:
    """Each name, and whether it is maximized."""
    found = []
    for given, maximized in ((minimize, False), (maximize, True)):
        listed = given if isinstance(given, list | tuple) else [given] * (given is not None)
        found += [(name, maximized) for name in listed]
    names = [name for name, _ in found]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            "Name each objective in exactly one of `minimize` and `maximize`, by a string or a "
            f"list of them; got {names}."
        )
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"{twice[0]!r} is named twice. Give it to exactly one of `minimize` and `maximize`."
        )
    return found
