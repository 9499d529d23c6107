"""Trials, doubtful readings and the state of a study, as text and as JSON. Needs no torch."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from botorch_vabo._system import quoted
from botorch_vabo.cli._reply import Exit, Reply, table
from botorch_vabo.cli._wording import in_commands
from botorch_vabo.cli.study_file import StudyFile
from botorch_vabo.problem import Trial, name_of
from botorch_vabo.report import facts, sentences, tables
from botorch_vabo.report.sentences import inline
from botorch_vabo.storage import Record
from botorch_vabo.study import Study, new_surprises, record_of

_MOST_QUESTIONED = 10


def exit_code(study: Study) -> Exit:
    return Exit.OVERRUN if facts.overrun(study) else Exit.OK


def ending(study: Study) -> list[str]:
    """A line that says why the study is finished, if it is."""
    return [f"The study is finished: {study.stop_reason}."] if study.finished else []


def proposal(study: Study, trial: Trial, units: facts.Units) -> str:
    lines = [sentences.heading(trial), table(tables.settings(trial, units))]
    if trial.risk is None or trial.epsilon is None:  # there is no model yet
        return "\n".join([*lines, f"  {in_commands(trial.note)}"])
    lines += ["", table(tables.expectations(study, trial, None, units))]
    if trial.allowance:
        caps = ", ".join(f"{k} {sentences.allowance(trial, k, units)}" for k in trial.allowance)
        basis = sentences.risk_basis(trial)
        lines += [
            f"\n  Violation that the budget can cover (a cap, not a forecast): {caps}.",
            f"  Risk of going beyond that cap: {facts.percent(trial.risk)} ({basis}).",
        ]
    if trial.held_back_by:
        lines.append(f"  {in_commands(trial.held_back_by)}")
    if trial.note and not trial.fallback:  # a fallback's note comes as a warning
        lines.append(f"  {in_commands(trial.note)}")
    return "\n".join(lines)


def pending(study: Study, units: facts.Units) -> list[str]:
    record = record_of(study)
    unsafe = record.not_by_hand
    return [
        f"  trial {trial.index}: {inline({**trial.parameters, **trial.context}, units)}"
        + (f" (DO NOT RUN: {unsafe[trial.index]})" if trial.index in unsafe else "")
        + (f" (has run; awaits {', '.join(facts.awaited(study, trial))})" if trial.partial else "")
        for trial in record.accounts.pending
    ]


def budgets(study: Study) -> list[str]:
    return [table(tables.budgets(study))] if study.limits else []


def status_text(study: Study, units: facts.Units) -> str:
    lines = [f"{facts.aim(study)}: {tables.tally(study)}", *ending(study), ""]
    if (best := study.best_reading) is None:
        lines.append(facts.why_no_best(study))
    else:
        if several := facts.has_front(study):
            front = table(tables.front(study, facts.front(study), units))
            lines += ["Feasible readings that no other beats in every objective", front, ""]
        kind = "A compromise among them" if several else "Best feasible reading"
        lines += [
            f"{kind} ({name_of(best)}): {inline(best.outcomes, units, 6)}",
            table(tables.settings(best, units)),
        ]
        if study.contexts or study.objective_noise or best.noise:
            lines.append("Noise or conditions may have favoured it: see `vabo recommend`.")
    if study.limits:
        lines += ["", "Budget", *budgets(study)]
        lines.append(f"  Risk left: {study.remaining_risk:.2g} of delta = {study.delta:g}")
    if study.pending:
        lines += ["", "Pending", *pending(study, units)]
    if (calibration := study.calibration()).overconfident:
        lines += ["", in_commands(str(calibration))]
    return "\n".join(lines)


def status_data(study: Study) -> dict[str, Any]:
    best, waiting = study.best_reading, study.pending
    spent, remaining, reserved = study.spent, study.remaining, study.reserved
    return {
        "objective": study.objective,
        "maximize": study.maximize,
        "objectives": study.objectives,
        "horizon": study.horizon,
        "done": len(facts.charges(study)) - len(waiting),
        "observations": len(study.observations),
        "simulations": len(record_of(study).problem.simulations),
        "finished": study.finished,
        "stop_reason": study.stop_reason,
        "remaining_risk": study.remaining_risk,
        "overrun": facts.overrun(study),
        "overconfident": study.calibration().overconfident,
        "standing": study.standing,
        "best": best and asdict(best),
        "pareto": [asdict(trial) for trial in facts.front(study)],
        "budgets": {
            name: {
                "budget": limit.budget,
                "spent": spent[name],
                "remaining": remaining[name],
                "reserved": reserved[name],
            }
            for name, limit in facts.limits(study).items()
        },
        "pending": [asdict(trial) for trial in waiting],
    }


def surprising(
    file: StudyFile, before: Record, after: Record, trials: Sequence[Trial], *, stored: bool = True
) -> Reply:
    """The readings that may be mistyped, each with the command that corrects it."""
    found, lines = new_surprises(before, after, trials), []
    for surprise in found[:_MOST_QUESTIONED]:
        trial = surprise.trial
        which = f"{trial.index} --observation" if trial.earlier else trial.index
        remedy = (
            " It is recorded as it read. If it is wrong:\n"
            f"  vabo correct {quoted(file.path)} {which} {surprise.outcome}=..."
        )
        lines.append(f"CHECK THIS: {surprise}{remedy * stored}")
    if len(found) > _MOST_QUESTIONED:
        lines.append(f"{len(found) - _MOST_QUESTIONED} more readings stand out; --json lists all.")
    listed = [
        {
            "earlier": s.trial.earlier,
            "index": s.trial.index,
            "outcome": s.outcome,
            "expected": [s.low, s.high],
        }
        for s in found
    ]
    names = list(dict.fromkeys(surprise.outcome for surprise in found))
    return Reply("\n".join(lines), {"surprising": names, "surprises": listed})
