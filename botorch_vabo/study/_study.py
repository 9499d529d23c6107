"""A tuning campaign with named parameters: ask for settings, tell what was measured."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from functools import partial
from typing import Any, Literal, Self

from botorch_vabo import _checks
from botorch_vabo.budget import Cost, Limit
from botorch_vabo.problem import (
    LinearConstraint,
    Problem,
    Trial,
    TrialStatus,
    Values,
    check_room,
    checked_observation,
)
from botorch_vabo.storage import FileLog, Journal, Json, Record, decode_trial
from botorch_vabo.study import _advice, _changes
from botorch_vabo.study._executors import checked_workers
from botorch_vabo.study._run import Run
from botorch_vabo.study._view import StudyView


class Study(StudyView):
    """Tunes a plant in `horizon` trials, within the violation budgets of its limits.

    A call that raises an error has changed nothing. Threads may share a study, and processes may
    share its file.

    Args:
        parameters: The knobs, by name: a `(low, high)` pair, a `Parameter`, a `Choice` or a
            fixed value.
        minimize: The outcome to minimize.
        maximize: The outcome to maximize. Give one of the two.
        limits: The limits on outcomes, each with its budget.
        horizon: The number of trials, T. Earlier data does not count.
        home: Where the plant runs when nobody tunes it. You vouch for these settings under all
            conditions, so they are handed out where the study would otherwise refuse, and take
            nothing from `delta`. They are charged for what they read.
        delta: The accepted probability that any budget is overrun during the study.
        beta0: Trial t may spend the share max(beta0, 1 / (T − t + 1)) of the remaining budget.
        seed: The same seed and the same results give the same trials.
        contexts: Conditions that are measured and cannot be set, given like `parameters`.
        constraints: Known linear rules between parameters.
        lengthscales: By parameter or context, in its own unit: the distance over which the
            outcomes change markedly. Inferred if not given.
        objective_noise: The standard deviation of the objective's readings. Inferred if not given.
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

    def __init__(
        self,
        parameters: Mapping[str, Any],
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        limits: Sequence[Limit],
        horizon: int,
        home: Values | None = None,
        delta: float = 0.05,
        beta0: float = 1.0,
        seed: int = 0,
        contexts: Mapping[str, Any] | None = None,
        constraints: Sequence[LinearConstraint] = (),
        lengthscales: Mapping[str, float] | None = None,
        objective_noise: float | None = None,
        storage: str | os.PathLike[str] | None = None,
    ) -> None:
        objectives = [name for name in (minimize, maximize) if name is not None]
        if len(objectives) != 1:
            raise ValueError("Name the objective with exactly one of `minimize` and `maximize`.")
        if not isinstance(constraints, Iterable):
            raise ValueError(f"`constraints` must be a list, got {constraints!r}.")
        problem = Problem(
            parameters=parameters,
            objective=objectives[0],
            maximize=minimize is None,
            limits=limits,
            horizon=horizon,
            delta=delta,
            beta0=beta0,
            contexts={} if contexts is None else contexts,
            constraints=constraints,
            lengthscales=_changes.mapping("lengthscales", lengthscales),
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
        study = cls.__new__(cls)
        study._journal = Journal(FileLog(path), _changes.mapping("costs", costs))
        return study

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
        new = checked_observation(self._problem, parameters, outcomes, context, noise, failed)
        return self._change(lambda record: _changes.add(record, [new]))[0]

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
            noise: The standard deviations by outcome, once for all rows or as one entry a row.
            skip_known: Leave out the rows that the study already holds, so that importing a log
                again adds only its new rows.
        """
        new = _changes.observations_of_rows(self._problem, rows, noise)
        return self._change(lambda record: _changes.add(record, new, skip_known=skip_known))

    def ask(self, context: Values | None = None, *, current: Values | None = None) -> Trial:
        """The next settings to try. The trial holds its share of the budget until it is resolved.

        Args:
            context: The present conditions, if the study has contexts.
            current: The settings now applied, for `max_move`. By default those of the last trial.

        Raises:
            FinishedError: If the horizon is used up or a budget is overrun.
            NoSafePointError: If nothing is admissible, what is left of `delta` covers no repeat,
                and `home` cannot stand in.

        Warns:
            FallbackWarning: If nothing new is admissible, so this is a repeat or `home`.
        """
        return self._change(lambda record: _changes.ask(record, 1, context, current))[0]

    def ask_batch(
        self, n: int, context: Values | None = None, *, current: Values | None = None
    ) -> list[Trial]:
        """Like `ask`, for `n` trials that share the budget; fewer if the horizon has less room."""
        count = _checks.whole_number("The size of a batch", n, minimum=1)
        return self._change(lambda record: _changes.ask(record, count, context, current))

    def tell(
        self,
        trial: Trial | int,
        outcomes: Values,
        *,
        context: Values | None = None,
        noise: Values | None = None,
    ) -> Trial:
        """Record the readings of a pending trial, also after an overrun. Returns it completed.

        Args:
            trial: The trial, or its index.
            outcomes: The objective and every limited outcome. Further ones are kept, unmodelled.
                Of a limit with `worst_of`, give every part.
            context: Conditions that turned out otherwise than given to `ask`.
            noise: The standard deviations of these readings, by outcome.

        Warns:
            ReadingWarning: If a reading contradicts a stated noise, or breaks a limit at `home`.
            CalibrationWarning: Once in a study, if the model proves overconfident about a limit.
        """
        resolve = partial(_changes.resolve, context=context, noise=noise)
        return self._change(lambda r: resolve(r, trial, TrialStatus.COMPLETED, outcomes))[0]

    def fail(
        self,
        trial: Trial | int,
        outcomes: Values | None = None,
        *,
        reason: str = "",
        context: Values | None = None,
        noise: Values | None = None,
    ) -> Trial:
        """Record that a pending trial ran and gave no reading, or only the `outcomes` given.

        It uses a step, and the model learns to stay away. A limit without a reading is charged
        its `failure_cost`, or else all that the trial was allowed to spend. So is one that lacks
        a part of its `worst_of`, unless the parts that were read cost more.
        """
        readings = _changes.mapping("outcomes", outcomes)
        resolve = partial(_changes.resolve, context=context, noise=noise, reason=reason)
        return self._change(lambda r: resolve(r, trial, TrialStatus.FAILED, readings))[0]

    def cancel(self, trial: Trial | int, *, veto: bool = False) -> Trial:
        """Record that a pending trial never ran. Its step, budget and risk are free again.

        Args:
            trial: The trial, or its index.
            veto: Refuse its settings for good, and those next to them. Without it, much the same
                settings come again.
        """
        return self._change(lambda record: _changes.cancel(record, trial, veto))[0]

    def correct(
        self,
        trial: Trial | int,
        outcomes: Values | None = None,
        *,
        parameters: Values | None = None,
        context: Values | None = None,
        noise: Values | None = None,
        veto: bool | None = None,
        reason: str = "",
    ) -> Trial:
        """Replace mistyped values, or add a reading that turned up. See `amendments` for the old.

        Values that are not named stay. A failed or cancelled trial that gets its last missing
        reading becomes completed. The ledger follows, which may end or reopen the study.

        Args:
            trial: A resolved trial or its index, or an entry of `observations`.
            outcomes: The right readings.
            parameters: The right settings; for earlier data only.
            context: The right conditions.
            noise: The right standard deviations.
            veto: Set or lift the veto of a cancelled trial.
            reason: Why, for the record.
        """
        return self._change(
            lambda r: _changes.correct(r, trial, outcomes, parameters, context, noise, veto, reason)
        )[0]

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
        self._change(lambda record: _changes.extend(record, horizon, budgets, delta, home, reason))

    def run(
        self,
        measure: Callable[[dict[str, Any]], Values],
        safe_points: Iterable[Values] | None = None,
        *,
        executor: Executor | None = None,
        workers: int | None = None,
        context: Callable[[], Values] | None = None,
        progress: bool = True,
        callback: Callable[[Trial], object] | None = None,
        on_pending: Literal["raise", "rerun", "fail", "keep"] = "raise",
        current: Values | None = None,
    ) -> Trial | None:
        """Ask, measure and tell until the study is finished. Returns `best`.

        `ExperimentFailed`, a NaN or missing reading and a lost worker make a failed trial, and
        the run goes on. Any other exception, or Ctrl-C, stops it: experiments still running are
        awaited and recorded, the trial that was hit stays pending, and the exception is raised.

        Args:
            measure: Takes the settings and any contexts, and returns the outcomes, all by name.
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
            current: The settings now applied, for `max_move`. By default those of the last trial.
        """
        workers = checked_workers(executor, workers)
        standing = None if current is None else self._problem.checked_parameters(current)
        run = Run(
            self,
            self._journal.read,
            self._change,
            measure,
            executor,
            workers,
            context,
            callback,
            standing,
        )
        run.to_the_end(safe_points, on_pending, progress)
        return self.best

    def _change(self, decide: Callable[[Record], Json | None]) -> list[Trial]:
        """Commit an event, warn of what it shows, and return copies of the trials in it.

        The log is not read again, since a failure then would pass for that of the change.
        """
        event, record = self._journal.change(decide)
        trials = [record.experiments[t["earlier"], t["index"]] for t in event.get("trials", [])]
        for warning in _advice.warnings_after(event, record, trials):
            warnings.warn(warning, stacklevel=3)
        return deepcopy(trials)


def add_unknown(study: Study, observations: list[Trial], *, dry_run: bool = False) -> list[Trial]:
    """Add those of some checked observations that the study lacks, all or none. Returns them."""
    add = partial(_changes.add, observations=observations, skip_known=True)
    if not dry_run:
        return study._change(add)
    return [decode_trial(data) for data in (add(study._record) or {}).get("trials", [])]
