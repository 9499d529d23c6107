"""What to tell a user after a change that is legal, but may not do what they expect."""

from collections.abc import Sequence

from botorch_vabo._errors import CalibrationWarning, FallbackWarning, ReadingWarning
from botorch_vabo.problem import (
    Accounts,
    Trial,
    check_calibration,
    doubts,
    is_home,
    needs_warning,
    too_far,
)
from botorch_vabo.storage import Json, Record
from botorch_vabo.study._safe_points import not_safe

_HARDLY_ANY = 0.1  # of a trial's even share of δ: its safety margins are then nearly twice as wide


def about_position(record: Record, observation: Trial) -> str:
    """Earlier data added between trials may mean that the plant was moved by hand."""
    standing = record.standing
    if not (standing and record.accounts.steps):
        return ""
    if not (moved := too_far(record.problem, standing, observation.parameters)):
        return ""
    return (
        f"`max_move` still counts from the last trial, with {moved[0]} = {standing[moved[0]]}. "
        "If the plant now stands at this observation, say so with `ask(current=...)`."
    )


def warnings_after(event: Json, record: Record, trials: Sequence[Trial]) -> list[Warning]:
    """All that an event gives cause to say. `record` is that after it, and holds its `trials`."""
    problem, kind = record.problem, event.get("kind")
    found: list[Warning] = [
        FallbackWarning(trial.note)
        for trial in trials
        if kind == "proposals" and needs_warning(trial)
    ]
    texts = doubts(problem, record.history, trials)
    if event.get("safe_point"):
        (point,) = trials
        if problem.breaks_a_limit(point.outcomes) and not is_home(problem, point.parameters):
            texts.insert(0, f"{not_safe(problem, point)} It is recorded as it read.")
    found += map(ReadingWarning, texts)
    if event.get("overconfident"):
        found.append(CalibrationWarning(str(check_calibration(problem, record.history))))
    if kind == "observations" and not (trials[0].from_table or event.get("safe_point")):
        found += map(UserWarning, filter(None, [about_position(record, trials[0])]))
    if kind == "extension":
        found += map(UserWarning, filter(None, [about_risk(record.accounts)]))
    return found


def about_risk(accounts: Accounts) -> str:
    """Further trials share what is left of δ, which may be next to nothing."""
    problem, epsilon = accounts.problem, accounts.ledger.next_terms().epsilon
    if accounts.steps_left == 0 or epsilon >= _HARDLY_ANY * problem.delta / problem.horizon:
        return ""
    return (
        f"The trials so far have used nearly all of delta = {problem.delta:g}, so each further one "
        f"may take a risk of only {epsilon:.2g} and will hardly move. Consider raising delta too."
    )
