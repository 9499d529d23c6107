"""The loop behind `Study.simulate`: choose a round, run it, and store each run as it ends.

A failure says something of its settings only if the twin works at others. So a failure is stored
only once a later run works; after many in a row, settings that should work are run to find out.
"""

import warnings
from collections import deque
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.problem import (
    MAX_SIMULATIONS,
    Problem,
    Simulation,
    check_size,
    feasible_trials,
    settings_text,
)
from botorch_vabo.storage import Journal, Json, Record
from botorch_vabo.study.run import Measure, Pool, checked_workers, error_of, noted_on, uninterrupted
from botorch_vabo.study.twin import _simulated
from botorch_vabo.study.twin._results import Answer, TwinError, answer_of

_FAILURES_IN_A_ROW = 10
_FIRST_FAILURES = 30  # of a twin that has yet to work: it may do so in a small region only


class TwinRun:
    def __init__(
        self,
        journal: Journal,
        twin: Measure,
        runs: int,
        executor: Executor | None,
        workers: int | None,
    ) -> None:
        if not callable(twin):
            raise ValueError(
                f"`twin` must be a function, got {twin!r:.80}. For a table, use `add_simulations`."
            )
        self.journal, self.twin, self.executor = journal, twin, executor
        self.total = _checks.whole_number("runs", runs, minimum=1)
        rows = sum(run.from_table for run in journal.read().problem.simulations)
        check_size("simulated runs, rows of tables included", self.total + rows, MAX_SIMULATIONS)
        self.workers = checked_workers(executor, workers)
        self._pool: Pool[Simulation] = Pool(twin, executor)
        self._unstored: list[Answer] = []
        self._has_worked = False  # in this call

    def to_the_end(self, progress: bool) -> None:
        from tqdm import tqdm

        record = self.journal.read()
        self._problem, self._clearings = record.problem, _clearings(record)
        stored = _simulated.chosen(self._problem)
        if len(stored) >= self.total:
            return
        self._working = next((run for run in reversed(stored) if not run.failure), None)
        self._given = {name for run in stored for name in run.outcomes}
        with tqdm(total=self.total, initial=len(stored), unit="run", disable=not progress) as bar:
            self._bar = bar
            try:
                while waiting := self._next_round():
                    self._run_round(waiting)
                self._settle(at_the_end=True)
            except BaseException as error:
                self._wind_down(error)
                raise
        self._question_names()

    def _next_round(self) -> deque[Simulation]:
        from botorch_vabo.engine import next_simulations

        record = self.journal.read()
        if self._unstored and record.problem.inputs != self._problem.inputs:
            self._unstored.clear()  # revised meanwhile; they are chosen anew
        self._problem = problem = record.problem
        known = problem.with_simulations([*problem.simulations, *(a.run for a in self._unstored)])
        done = _simulated.chosen(known)
        if (left := self.total - len(done)) <= 0:
            return deque()
        points = next_simulations(known, record.history, record.seed, self.total)
        names = list(problem.inputs)
        tried = {tuple(map(_settings(run).get, names)) for run in done}
        distinct = {tuple(map(point.get, names)): point for point in points}
        fresh = [point for key, point in distinct.items() if key not in tried]
        return deque(_at(problem, point) for point in fresh[:left])

    def _run_round(self, waiting: deque[Simulation]) -> None:
        while waiting or self._pool.running:
            while waiting and len(self._pool.running) < self.workers:
                self._pool.start(waiting.popleft())
            for future in self._pool.done():
                with uninterrupted():
                    self._take(self._answer(self._pool.running.pop(future), future))
            if len(self._unstored) >= (_FAILURES_IN_A_ROW if self._working else _FIRST_FAILURES):
                self._settle(at_the_end=False)

    def _answer(self, asked: Simulation, future: Future[Any]) -> Answer:
        answer = answer_of(self._problem, asked, future, self._has_worked)
        self._given.update(answer.run.outcomes)
        return answer.excusing(self._lacking) if self._working else answer

    @property
    def _lacking(self) -> set[str]:
        return set(self._problem.outcomes) - self._given

    def _take(self, answer: Answer) -> None:
        self._unstored.append(answer)
        if not answer.run.failure:
            self._working, self._has_worked = answer.run, True
            self._store()
        self._bar.update()

    def _store(self) -> None:
        with uninterrupted():
            runs, self._unstored = [answer.run for answer in self._unstored], []
            self.journal.change(partial(self._added, runs))

    def _added(self, runs: list[Simulation], record: Record) -> Json | None:
        if _clearings(record) != self._clearings:
            raise TwinError(
                "The simulated data was cleared meanwhile, so this twin may be out of date. Its "
                "further runs are not stored."
            )
        return _simulated.add_runs(record, runs, self.total)

    def _settle(self, *, at_the_end: bool) -> None:
        """Store the failures that are waiting, or stop if the twin fails everywhere."""
        if not self._unstored:
            return
        self._unstored = [answer.excusing(self._lacking) for answer in self._unstored]
        if sound := [answer.run for answer in self._unstored if not answer.run.failure]:
            self._working, self._has_worked = sound[-1], True
        elif not (at_the_end and self._has_worked) and not self._works():
            failed, self._unstored = self._unstored, []
            raise _fails_everywhere(failed)
        self._store()

    def _works(self) -> bool:
        """Whether it does where it did before, or else at settings that the plant can take."""
        if (asked := self._working or self._safe_on_the_plant()) is None:
            return False
        check: Pool[Simulation] = Pool(self.twin, self.executor)
        check.start(_at(self._problem, {**self.journal.read().so_far, **_settings(asked)}))
        while not (done := check.done()):
            pass
        if works := not self._answer(asked, done[0]).excusing(self._lacking).run.failure:
            self._working, self._has_worked = asked, True
        return works

    def _safe_on_the_plant(self) -> Simulation | None:
        problem = self._problem
        for trial in feasible_trials(problem, self.journal.read().history):
            return Simulation(parameters=trial.parameters, context=trial.context)
        context = self._unstored[0].run.context
        return Simulation(parameters=problem.home, context=context) if problem.home else None

    def _wind_down(self, cause: BaseException) -> None:
        """Start nothing more, and store what still ends well. Another Ctrl-C gives that up."""
        crashed = isinstance(cause, BrokenExecutor)
        with noted_on(cause):
            # Without the run that killed its worker, every further call would begin with it.
            if self._working and (crashed or (self._has_worked and _is_ctrl_c(cause))):
                self._store()
        self._unstored.clear()
        self._pool.withdraw(self._pool.running)
        while self._pool.running:
            for future in self._pool.done():
                asked = self._pool.running.pop(future)
                if error_of(future) is None or (crashed and self._working):
                    with noted_on(cause), suppress(TwinError):
                        answer = self._answer(asked, future)
                        if (crashed and self._working) or not answer.run.failure:
                            self._unstored.append(answer)
                            self._store()
        with noted_on(cause):
            if kept := len(_simulated.chosen(self.journal.read().problem)):
                cause.add_note(
                    f"{kept} of {self.total} simulated runs are kept, and `simulate` resumes."
                )

    def _question_names(self) -> None:
        problem = self.journal.read().problem
        runs = _simulated.chosen(problem)
        if doubt := _simulated.misspelt(problem, runs) or _simulated.unused(problem, runs):
            warnings.warn(f"{doubt} The twin's runs are stored as they are.", stacklevel=4)


def _clearings(record: Record) -> int:
    return sum(entry.kind == "clearing" for entry in record.amendments)


def _is_ctrl_c(error: BaseException) -> bool:
    return not isinstance(error, Exception)


def _settings(run: Simulation) -> dict[str, Any]:
    return {**run.parameters, **run.context}


def _at(problem: Problem, point: dict[str, Any]) -> Simulation:
    return Simulation(
        parameters={name: point[name] for name in problem.parameters},
        context={name: point[name] for name in problem.contexts},
    )


def _fails_everywhere(failed: list[Answer]) -> BaseException:
    last = failed[-1]
    error = last.error or TwinError(last.run.failure)
    error.add_note(
        f"The twin failed in {len(failed)} runs in a row, last at "
        f"{settings_text(_settings(last.run))}. The fault seems to lie with the twin and not with "
        "the settings, so these runs are not stored."
    )
    return error
