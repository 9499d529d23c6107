"""Each form as the call of `Study` that it stands for."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from botorch_vabo.problem import Trial, TrialStatus
from botorch_vabo.report import facts
from botorch_vabo.study import Study, record_of
from botorch_vabo.web._entries import Reader

Call = Callable[[Study], Trial]
_IF_MISSING = "If there is no such reading, say why under “A reading is missing”."


def ask(study: Study, form: Reader) -> Callable[[Study], list[Trial]]:
    problem, standing = form.problem, record_of(study).standing or {}
    form.require("condition", problem.contexts)
    context = form.values("condition", problem.contexts)
    moved = form.values("current", problem.tuned, standing)
    fixed = form.values("fixed", problem.tuned)
    if not (count := form.text("count") or "1").isdecimal():
        raise ValueError(f"The number of trials must be a whole number, got {count!r}.")
    current = {**standing, **moved} if moved or "stands" in form.typed else None
    return lambda study: study.ask_batch(
        int(count), context, current=current, fixed=fixed, rounded=True
    )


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
    problem, veto = form.problem, "veto" in form.typed
    readings = form.values("reading", [*problem.all_outcomes, *trial.outcomes], trial.outcomes)
    changes: Mapping[str, Any] = {
        "parameters": form.values("setting", problem.tuned, trial.parameters),
        "context": form.values("condition", problem.contexts, trial.context),
        "noise": form.values("noise", problem.outcomes, trial.noise),
        "lost": form.ticked("lost", problem.outcomes),
        "held": form.ticked("held", problem.limit_by_name),
        "veto": veto if trial.status == TrialStatus.CANCELLED and veto != trial.vetoed else None,
        "reason": form.text("reason"),
    }
    return lambda study: study.correct(trial if trial.earlier else trial.index, readings, **changes)


def _told(form: Reader, awaited: Collection[str], *, failed: bool) -> dict[str, Any]:
    """What goes with the readings: the keywords of `fail`, or else those of `tell`."""
    problem, partial, reason = form.problem, "partial" in form.typed, form.text("reason")
    lost, held = form.ticked("lost", problem.outcomes), form.ticked("held", problem.limit_by_name)
    told = {"noise": form.values("noise", problem.outcomes), "held": held}
    if failed:
        if partial or lost:
            raise ValueError("If the plant tripped, no reading is lost or still to come.")
        return {**told, "reason": reason}
    if reason:
        raise ValueError("You wrote why the plant tripped. Use “Record as failed”, or clear that.")
    if not partial:
        explained = problem.readings_of([*lost, *held])
        form.require("reading", [name for name in awaited if name not in explained], _IF_MISSING)
    return {**told, "partial": partial, "lost": lost}
