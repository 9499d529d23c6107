"""`vabo check`: whether a run could start, and what it would do. Nothing is written or moved."""

from argparse import Namespace
from collections.abc import Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING

from botorch_vabo._checks import located
from botorch_vabo.cli import _show, _store
from botorch_vabo.cli._reply import Exit, Refusal, Reply, table
from botorch_vabo.cli.commands.run import pending_choice
from botorch_vabo.cli.plants import FMU, open_plant
from botorch_vabo.cli.study_file import LiveTable, StudyFile
from botorch_vabo.problem import Value
from botorch_vabo.report import facts
from botorch_vabo.study import Study, record_of, safe_points_to_measure

if TYPE_CHECKING:
    from botorch_vabo.live import LivePlant


def check(args: Namespace) -> Reply:
    file, study = _store.opened(args.study)
    plant = file.plant.plant
    with located(file.path):
        if isinstance(plant, LiveTable):
            return _live(file, study, plant.plant(record_of(study).problem))
        if file.plant.context:
            file.plant.context.check([])
        if file.plant.park:
            file.plant.park.check(study.parameters)
        if plant and not (isinstance(plant, FMU) and plant.is_unbuilt):
            with ExitStack() as stack:
                inputs = {**study.parameters, **study.contexts}
                open_plant(plant, inputs, filter(None, [study.home, *file.safe_points]), stack)
        plan = _plan(file, study, None) if plant else ["It names no plant, so `vabo run` has none."]
    text = "\n".join([f"{file.path} is in order.", *plan])
    return Reply(text, {"ok": True, "errors": [], "doubts": [], "channels": [], "plan": plan})


def _live(file: StudyFile, study: Study, plant: "LivePlant") -> Reply:
    found = plant.check(study)
    errors, plan = list(found.errors), []
    if not (file.safe_points or study.home or facts.history(study)):
        errors.append("The study needs settings known to be safe: add [home] or [[safe_points]].")
    try:
        pending_choice(file, study, None)
    except Refusal as refusal:
        errors.append(str(refusal))
    if not errors:
        plan = [*_plan(file, study, found.standing), *_moves(study, plant, file.units)]
    lines = [table([("", "channel", "holds", "reads"), *found.rows]), ""]
    lines += [f"ERROR: {error}" for error in errors] + [f"Note: {doubt}" for doubt in found.doubts]
    verdict = "A run would not start." if errors else "A run could start."
    columns = ("use", "address", "holds", "reads")
    data = {"ok": not errors, "errors": errors, "doubts": found.doubts, "plan": plan}
    data["channels"] = [dict(zip(columns, row, strict=True)) for row in found.rows]
    text = "\n".join([*lines, *plan, f"{verdict} Nothing was written."])
    return Reply(text, data, Exit.FAILURE if errors else Exit.OK)


def _plan(file: StudyFile, study: Study, standing: Mapping[str, Value] | None) -> list[str]:
    record, lines = record_of(study), []
    if study.finished:
        return [f"A run would do nothing: {study.stop_reason}."]
    if standing:
        lines.append(f"The plant stands at {_show.inline(standing, file.units)}.")
        standing = record.problem.checked_parameters(standing)
    walks = bool(standing or file.plant.park)
    points, doubts = safe_points_to_measure(
        record, file.safe_points, standing, "[[safe_points]]", walks_home=walks
    )
    if waiting := [trial.index for trial in record.accounts.open]:
        lines.append(f"Trials {waiting} were left pending, and may have run.")
    lines += [*doubts, *(f"A run would measure {_show.inline(p, file.units)}." for p in points)]
    left = ", ".join(f"{name} {value:g}" for name, value in study.remaining.items())
    budgets = f", with these budgets left: {left}" if left else ""
    return [*lines, f"It would make {record.accounts.steps_left} trials{budgets}."]


def _moves(study: Study, plant: "LivePlant", units: Mapping[str, str]) -> list[str]:
    wiring = plant.wiring(record_of(study).problem)
    timing, lines = wiring.timing, []
    for name in facts.tuned(study):
        knob = wiring.knobs[name]
        low, high = knob.coding.ends
        pace = f"by at most {facts.quantity(name, knob.rate, units, 3)} a second"
        pace = "at once" if knob.rate == float("inf") else pace
        lines.append(f"It would move {name} between {low:g} and {high:g}, {pace}.")
    lines.append(
        f"After its ramp, a trial would take {timing.window + timing.average:g} to "
        f"{timing.timeout + timing.average:g} s, with a sample every {timing.sample:g} s."
    )
    lacking: dict[str, object] = {
        "There is no `permit`, so only Ctrl-C or moving a knob stops a run.": wiring.permit,
        "There is no `heartbeat`, so the plant cannot tell that a run has died.": wiring.heartbeat,
        "There is no [home] to go to when a way back does not help.": study.home,
    }
    for limit in study.limits:
        if limit.per is not None:
            uncapped = f"There is no `max_violation`, so nothing caps the peak of {limit.outcome}."
            lacking[uncapped] = limit.max_violation is not None
    return lines + [sentence for sentence, given in lacking.items() if not given]
