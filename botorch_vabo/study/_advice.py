"""What to tell a user after a change that is legal, but may not do what they expect."""

from collections.abc import Sequence

from botorch_vabo._errors import (
    CalibrationWarning,
    FallbackWarning,
    ReadingWarning,
    SurpriseWarning,
)
from botorch_vabo.problem import (
    SAY_WHERE,
    Accounts,
    Position,
    Trial,
    is_home,
    last_break_at,
    needs_warning,
)
from botorch_vabo.problem.checks import (
    Surprise,
    about_broken_home,
    about_overtaken,
    check_calibration,
    doubts,
    overtaken,
    surprises,
)
from botorch_vabo.storage import Json, Record
from botorch_vabo.study.run import not_safe

_MOST_NAMED = 5  # surprises in one warning; a table may hold hundreds
_HARDLY_ANY = 0.1  # of a trial's even share of δ: its safety margins are then nearly twice as wide


def warnings_after(
    event: Json, before: Record, record: Record, trials: Sequence[Trial]
) -> list[Warning]:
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
    if (
        kind == "revision"
        and problem.home
        and (last := last_break_at(problem, record.history, problem.home))
    ):
        texts.append(about_broken_home(problem, last))
    if kind != "proposals" and not record.accounts.overrun:
        # A run that moves the plant sees to the pending trials itself.
        by_run = event.get("safe_point")
        unsafe = (
            overtaken(problem, record.history, Position(problem)) if by_run else record.overtaken
        )
        known = before.overtaken if unsafe else {}
        texts += [
            about_overtaken(index, why) for index, why in unsafe.items() if index not in known
        ]
    found += map(ReadingWarning, texts)
    if doubtful := new_surprises(before, record, trials):
        found.append(SurpriseWarning(_about_surprises(doubtful)))
    if event.get("overconfident"):
        found.append(CalibrationWarning(str(check_calibration(problem, record.history))))
    next_is_an_ask = kind == "observations" and not record.accounts.open
    if next_is_an_ask and record.position.doubt and not before.position.doubt:
        found.append(UserWarning(f"{record.position.doubt} {SAY_WHERE}"))
    if kind in ("extension", "revision") and (little_left := _about_risk(record.accounts)):
        found.append(UserWarning(little_left))
    return found


def new_surprises(before: Record, record: Record, trials: Sequence[Trial]) -> list[Surprise]:
    """Those among the readings that a change has brought. A part told earlier was judged then."""

    def is_new(surprise: Surprise) -> bool:
        trial, name = surprise.trial, surprise.outcome
        old = before.experiments.get((trial.earlier, trial.index))
        return old is None or old.outcomes.get(name) != trial.outcomes[name]

    return list(filter(is_new, surprises(record.problem, record.history, trials)))


def _about_surprises(found: Sequence[Surprise]) -> str:
    first = found[0]
    which = f"study.observations[{first.trial.index}]" if first.trial.earlier else first.trial.index
    more = f" So did {len(found) - _MOST_NAMED} more." if len(found) > _MOST_NAMED else ""
    return (
        f"{' '.join(map(str, found[:_MOST_NAMED]))}{more} It is recorded as it read. If it is "
        f"wrong, mend it with `correct({which}, {{{first.outcome!r}: ...}})`."
    )


def _about_risk(accounts: Accounts) -> str:
    """Further trials share what is left of δ, which may be next to nothing."""
    problem, epsilon = accounts.problem, accounts.ledger.next_terms().epsilon
    if accounts.steps_left == 0 or epsilon >= _HARDLY_ANY * problem.delta / problem.horizon:
        return ""
    return (
        f"The trials so far have used nearly all of delta = {problem.delta:g}, so each further one "
        f"may take a risk of only {epsilon:.2g} and will hardly move. Consider raising delta too."
    )
