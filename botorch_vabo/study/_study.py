"""A tuning campaign with named parameters: ask for settings, tell what was measured."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal, Self

from botorch_vabo import _checks
from botorch_vabo._errors import FinishedError, NoSafePointError
from botorch_vabo.budget import Cost, Limit
from botorch_vabo.problem import Constraint, Problem, Trial, Values, check_room, limits_moves
from botorch_vabo.storage import FileLog, Journal, Json, Record, decode_trial
from botorch_vabo.study import changes
from botorch_vabo.study._recording import StudyRecording
from botorch_vabo.study._simulating import StudySimulating
from botorch_vabo.study.changes import mapping, tracing
from botorch_vabo.study.run import Run, WatchedPlant, WatchedRun, checked_workers


class Study(StudyRecording, StudySimulating):
    """Tunes a plant in `horizon` trials, within the violation budgets of its limits.

    A call that raises an error has changed nothing. Threads may share a study, and processes may
    share its file.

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
        study = cls.__new__(cls)
        study._journal = Journal(FileLog(path), mapping("costs", costs))
        return study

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
            fixed: Parameters to hold at these settings, for this trial alone.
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
        with _keeping_facts(self, context, current):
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
        with _keeping_facts(self, context, current):
            return self._change(
                lambda record: changes.ask(record, count, context, current, fixed, rounded)
            )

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
        edits = changes.Edits(
            parameters=parameters,
            contexts=contexts,
            limits=limits,
            constraints=constraints,
            remove=remove,
            lengthscales=lengthscales,
            thresholds=thresholds,
            terms={
                "objective_noise": objective_noise,
                "home": home,
                "horizon": horizon,
                "delta": delta,
                "beta0": beta0,
            },
        )
        known = mapping("`so_far`", so_far)
        self._change(lambda r: changes.revise(r, edits.applied_to(r.problem, known), known, reason))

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


def add_unknown(study: Study, observations: list[Trial], *, dry_run: bool = False) -> list[Trial]:
    """Add those of some checked observations that the study lacks, all or none. Returns them."""
    add = partial(changes.add, observations=observations, table=True, skip_known=True)
    if not dry_run:
        return study._change(add)
    return [decode_trial(data) for data in (add(study._record) or {}).get("trials", [])]


def events_of(study: Study) -> list[str]:
    """All that a study in memory is, for a host that stores it in a file of its own."""
    return study._journal.events


def study_of(events: Sequence[str]) -> Study:
    study = Study.__new__(Study)
    study._journal = Journal.of_events(events)
    return study


def revise_to(study: Study, problem: Problem, so_far: Values, reason: str) -> None:
    """Like `Study.revise`, given all of the terms that are to hold."""
    study._change(lambda record: changes.revise(record, problem, so_far, reason))


def note_refusal(study: Study, context: Values | None, current: Values | None) -> None:
    """Keep what a call that gave no trial was told of the plant. Advice then follows that."""
    facts = {k: v for k, v in {"conditions": context, "current": current}.items() if v}

    def note(record: Record) -> Json | None:
        if facts or (limits_moves(record.problem) and not record.accounts.stop_reason):
            return changes.state(record, facts) | {"paused": True}
        return None

    study._change(note)


@contextmanager
def _keeping_facts(study: Study, context: Values | None, current: Values | None) -> Iterator[None]:
    try:
        yield
    except (FinishedError, NoSafePointError) as refusal:
        try:
            note_refusal(study, context, current)
        except (OSError, ValueError) as error:
            refusal.add_note(f"What it was told of the plant is not recorded. {error}")
        raise


def note_plant(study: Study, plant: Mapping[str, str]) -> list[str]:
    """Record the plant that is about to be tuned. Returns the keys in which it is another."""
    before = study._record.plant or plant

    def decide(record: Record) -> Json | None:
        return None if record.plant == plant else {"kind": "plant", "plant": plant, "reason": ""}

    study._change(decide)
    return [key for key in {**before, **plant} if before.get(key) != plant.get(key)]
