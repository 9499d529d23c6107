"""The recording side of a study: earlier data, results and corrections."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy

from botorch_vabo.problem import Trial, Value, Values, checked_observation
from botorch_vabo.storage import Json, Record
from botorch_vabo.study import _advice, changes
from botorch_vabo.study._view import StudyView
from botorch_vabo.study.changes import Told, untraced, with_traces


class StudyRecording(StudyView):
    _warns = True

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
            outcomes=outcomes,
            context=context,
            noise=noise,
            partial=partial,
            lost=lost,
            held=held,
            failed=failed,
            reason=reason,
        )
        return self._change(lambda record: changes.add_trial(record, parameters, told))[0]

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
        told = Told(
            outcomes=outcomes,
            context=context,
            noise=noise,
            applied=applied,
            partial=partial,
            lost=lost,
            held=held,
        )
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
        told = Told(
            outcomes=outcomes,
            context=context,
            noise=noise,
            applied=applied,
            held=held,
            failed=True,
            reason=reason,
        )
        return self._change(lambda record: changes.resolve(record, trial, told))[0]

    def cancel(self, trial: Trial | int, *, veto: bool = False) -> Trial:
        """Record that a pending trial never ran. Its step, budget and risk are free again.

        Args:
            trial: The trial, or its index.
            veto: Refuse its settings for good, and those next to them. Without it, much the same
                settings come again.
        """
        return self._change(lambda record: changes.cancel(record, trial, veto))[0]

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
            outcomes=outcomes,
            applied=parameters,
            context=context,
            noise=noise,
            lost=lost,
            held=held,
            reason=reason,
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
        self._change(lambda record: changes.state(record, {"current": settings}))

    def _change(self, decide: Callable[[Record], Json | None]) -> list[Trial]:
        """Commit an event, warn of what it shows, and return copies of the trials in it."""
        trials, advice = self._commit(decide)
        for warning in advice:
            warnings.warn(warning, stacklevel=3)
        return trials

    def _commit(self, decide: Callable[[Record], Json | None]) -> tuple[list[Trial], list[Warning]]:
        """Like `_change`, but it returns the warnings.

        The log is not read again, since a failure then would pass for that of the change.
        """
        event, before, record = self._journal.change(decide)
        trials = [record.experiments[t["earlier"], t["index"]] for t in event.get("trials", [])]
        advice = _advice.warnings_after(event, before, record, trials) if self._warns else []
        return deepcopy(trials), advice
