"""The side of a study that takes simulated data. That is stored apart, and costs nothing."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.problem import MAX_SIMULATIONS, Simulation, Values, check_size
from botorch_vabo.storage import Json, Record
from botorch_vabo.study import twin
from botorch_vabo.study._view import StudyView
from botorch_vabo.study.run import checked_workers
from botorch_vabo.study.twin import TwinRun


class StudySimulating(StudyView):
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
        if not callable(twin):
            raise ValueError(
                f"`twin` must be a function, got {twin!r:.80}. For a table, use `add_simulations`."
            )
        total = _checks.whole_number("runs", runs, minimum=1)
        rows = sum(run.from_table for run in self._problem.simulations)
        check_size("simulated runs, rows of tables included", total + rows, MAX_SIMULATIONS)
        workers = checked_workers(executor, workers)
        TwinRun(self._journal, twin, total, executor, workers).to_the_end(progress)

    def add_simulations(self, rows: Iterable[Values | Simulation]) -> list[Simulation]:
        """Add a table as a twin's data: every row, or none if one is wrong. Returns those added.

        Rows that the study already holds are left out.

        Args:
            rows: A DataFrame, or mappings that each hold the parameters, the contexts and any of
                the outcomes. Another study's `to_dataframe()` or `simulations` will do as it is.
                A row has failed if it has no outcome, `failed` is true, `status` is "failed" or
                `failure` gives a reason.
        """
        return add_simulated(self, twin.checked_simulations(self._problem, rows))

    def clear_simulations(self, *, reason: str = "") -> None:
        """Drop all simulated data, as when the twin has changed. It stays in `amendments`.

        Args:
            reason: Why, for the record.
        """
        self._journal.change(lambda record: twin.clear(record, reason))


def add_simulated(study: StudySimulating, rows: Sequence[Simulation]) -> list[Simulation]:
    """Add those of some checked rows that the study lacks, all or none. Returns them."""
    _, before, after = study._journal.change(lambda record: twin.add_rows(record, rows))
    return deepcopy(list(after.problem.simulations[len(before.problem.simulations) :]))


def note_twin(study: StudySimulating, twin: Mapping[str, str]) -> None:
    """Record the twin that the stored runs, and those to come, are taken to be of."""

    def decide(record: Record) -> Json | None:
        return None if record.twin == twin else {"kind": "twin", "twin": twin, "reason": ""}

    study._journal.change(decide)
