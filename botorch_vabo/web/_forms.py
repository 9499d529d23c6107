"""Each form as the call of `Study` that it stands for."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from botorch_vabo.problem import Trial, TrialStatus, Values, settings_text
from botorch_vabo.report import facts
from botorch_vabo.report.tables import SETTING_DIGITS
from botorch_vabo.study import Study, record_of
from botorch_vabo.web._entries import Reader, key_of

Call = Callable[[Study], Trial]
_IF_MISSING = "If there is no such reading, say why under “A reading is missing”."


def ask(study: Study, form: Reader) -> tuple[Call, Values, Values | None]:
    """The call; and the conditions and the position that it passes."""
    problem, position = form.problem, record_of(study).position
    presumed = position.presumed
    form.require("condition", problem.contexts)
    context = form.values("condition", problem.contexts)
    moved = form.values("current", problem.tuned, presumed)
    fixed = form.values("fixed", problem.tuned)
    if not (count := form.text("count") or "1").isdecimal():
        raise ValueError(f"The number of trials must be a whole number, got {count!r}.")
    current = None
    if moved or position.doubt or "stands" in form.typed:
        unknown = [name for name in problem.tuned if name not in presumed]
        form.require("current", unknown, "Say where the plant stands: nobody knows.")
        current = {**presumed, **moved}
    elif position.assumed:
        where = settings_text(presumed, SETTING_DIGITS)
        form.doubts.append(
            f"The plant was last known to be at {where}, and is taken to stand there."
        )
        current = presumed

    def call(study: Study) -> Trial:
        return study.ask_batch(int(count), context, current=current, fixed=fixed, rounded=True)[0]

    return call, context, current


def answer(study: Study, form: Reader, trial: Trial) -> Call:
    how, problem = form.button, form.problem
    readings = form.values("reading", problem.all_outcomes)
    applied = form.values("setting", problem.tuned, trial.parameters)
    if how in ("cancel", "veto"):
        if readings:
            raise ValueError("A trial that never ran has no readings. Clear them, or save them.")
        gaps = form.ticked("lost", problem.outcomes) + form.ticked("held", problem.limit_by_name)
        if applied or gaps or form.text("reason") or "partial" in form.typed:
            raise ValueError(
                "A trial that never ran has no other settings, no missing reading and no trip. "
                "Clear those or, if it did run, record that."
            )
        return lambda study: study.cancel(trial.index, veto=how == "veto")
    told = _told(form, facts.awaited(study, trial), failed=how == "fail")
    told["context"] = form.values("condition", problem.contexts, trial.context)
    call = Study.fail if how == "fail" else Study.tell
    return lambda study: call(study, trial.index, readings, applied=applied, **told)


def measure(study: Study, form: Reader) -> Call:
    """One that nobody asked for: earlier data, or an experiment that is charged."""
    problem, failed, kind = form.problem, form.button == "fail", form.text("kind")
    if kind not in ("earlier", "unplanned"):
        raise ValueError("Say whether this is earlier data, or an experiment that is charged.")
    form.require("setting", problem.tuned)
    form.require("condition", problem.contexts)
    settings = form.values("setting", problem.tuned)
    context = form.values("condition", problem.contexts)
    readings = form.values("reading", problem.all_outcomes)
    if kind == "earlier" and not failed:
        form.require("reading", problem.outcomes)
    told = _told(form, problem.outcomes, failed=failed)
    if kind == "unplanned":
        return lambda study: study.add_trial(
            settings, readings, context=context, failed=failed, **told
        )
    noise = told.pop("noise")
    if any(told.values()):
        raise ValueError("Earlier data takes no reason, and no word on a missing reading.")
    return lambda study: study.add_observation(
        settings, readings, context=context, noise=noise, failed=failed
    )


def correct(study: Study, form: Reader, trial: Trial) -> Call:
    problem, veto, tripped = form.problem, "veto" in form.typed, "tripped" in form.typed
    which, reason = trial if trial.earlier else trial.index, form.text("reason")
    if form.button == "withdraw":
        return lambda study: study.withdraw(which, reason=reason)
    lost = form.ticked("lost", problem.outcomes)
    # The field of a reading that is taken back may be cleared, or left as it is.
    cleared = {name for name in lost if not form.text(key_of("reading", name))}
    names = [name for name in (*problem.all_outcomes, *trial.outcomes) if name not in cleared]
    readings = form.values("reading", names, trial.outcomes)
    changes: Mapping[str, Any] = {
        "parameters": form.values("setting", problem.tuned, trial.parameters),
        "context": form.values("condition", problem.contexts, trial.context),
        "noise": form.values("noise", problem.outcomes, trial.noise),
        "lost": lost,
        "tripped": tripped if "about_trip" in form.typed and tripped != trial.tripped else None,
        "held": form.ticked("held", problem.limit_by_name),
        "veto": veto if trial.status == TrialStatus.CANCELLED and veto != trial.vetoed else None,
        "reason": reason,
    }
    return lambda study: study.correct(which, readings, **changes)


def _told(form: Reader, awaited: Collection[str], *, failed: bool) -> dict[str, Any]:
    """What goes with the readings: the keywords of `fail`, or else those of `tell`."""
    problem, partial, reason = form.problem, "partial" in form.typed, form.text("reason")
    lost, held = form.ticked("lost", problem.outcomes), form.ticked("held", problem.limit_by_name)
    told = {"noise": form.values("noise", problem.outcomes), "held": held}
    if failed:
        if partial or lost:
            raise ValueError("If the plant tripped, no reading is lost or still to come.")
        return {**told, "reason": reason}
    if form.text("trip_open"):
        raise ValueError(
            "“The plant tripped” is open. If it did, use “Record as failed”. If not, close that."
        )
    if reason:
        raise ValueError("You wrote why the plant tripped. Use “Record as failed”, or clear that.")
    if not partial:
        explained = problem.readings_of([*lost, *held])
        form.require("reading", [name for name in awaited if name not in explained], _IF_MISSING)
    return {**told, "partial": partial, "lost": lost}
