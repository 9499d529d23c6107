"""Moving the plant outside a trial. Each move is recorded before it is made."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.problem import (
    SAY_WHERE,
    Settings,
    Trial,
    TrialStatus,
    Values,
    limits_moves,
    settings_text,
)
from botorch_vabo.storage import Journal, Record
from botorch_vabo.study.run._parking import known_safe, where_to_park, without_model
from botorch_vabo.study.run._routes import route

logger = logging.getLogger("botorch_vabo")
PARKED = "The plant is parked at"


def note(journal: Journal, **facts: Any) -> None:
    """Record what a run knows of its plant: `current`, `heading`, `conditions` or `paused`."""
    journal.change(lambda _: {"kind": "position", "automatic": True, **facts})


def require_start(record: Record) -> None:
    """A run moves at once, so nobody can heed a note on where the plant is assumed to stand."""
    position, home = record.position, record.problem.home
    position.require()
    if position.assumption and not record.whereabouts.visits and home and position.too_far(home):
        raise ValueError(
            f"Nobody knows where the plant stands: the log ends at "
            f"{settings_text(position.places[0])}, beyond `max_move` from `home`. {SAY_WHERE}"
        )
    if position.assumption:
        logger.warning("%s", position.assumption)


@dataclass(frozen=True)
class Mover:
    """`park` applies settings to the plant. It is not left where an `unrecorded` trial failed."""

    journal: Journal
    park: Callable[[dict[str, Any]], object]
    unrecorded: Trial | None = None

    def walk(self, target: Settings) -> None:
        """It goes no further than is recorded."""
        self._walk(self.journal.read(), target, lambda **facts: note(self.journal, **facts))

    def leave(
        self, conditions: Callable[[], Values | None], *, ended_well: bool, rounded: bool
    ) -> str:
        """Take the plant to `where_to_park`, even if the study is unusable by now. Says where."""
        with suppress(OSError):
            self.journal.read()
        record, context = self.journal.last_seen, None
        if self.unrecorded is not None:
            index = len(record.observations)
            failed = replace(self.unrecorded, index=index, status=TrialStatus.FAILED)
            record = replace(record, experiments={**record.experiments, (True, index): failed})
        try:
            context = record.problem.checked_context(conditions())
            parking = where_to_park(record, ended_well=ended_well, context=context, rounded=rounded)
        except Exception as error:  # noqa: BLE001 (what ended the run may have hit these too)
            logger.warning(
                "The plant is parked without regard to the model or conditions: %r", error
            )
            parking = without_model(record, known_safe(record))
        if parking is None:
            raise NoSafePointError("The plant was not parked: no settings are known to be safe.")
        if parking.doubt:
            logger.warning("%s `home`. %s", PARKED, parking.doubt)
        where = settings_text(parking.settings, 12)
        failures: list[OSError] = []  # of the latest write

        def record_somehow(**facts: Any) -> None:
            failures.clear()
            try:
                note(self.journal, **facts, **({"conditions": context} if context else {}))
            except OSError as error:
                failures.append(error)
                self._give_up_position(record, error, moving="heading" in facts)

        try:
            self._walk(record, parking.settings, record_somehow)
        except BaseException as error:
            error.add_note(f"The plant was not parked. Leave it at {where}.")
            raise
        said = f"{PARKED} {parking.name}: {where}."
        for failure in failures:
            failure.add_note(f"{said} The study could not record that. {SAY_WHERE}")
            raise failure
        logger.info(said)
        return said

    def _walk(self, record: Record, target: Settings, tell: Callable[..., None]) -> None:
        record.position.require()
        safe = [trial.parameters for trial in known_safe(record)]
        reached: dict[str, Settings] = {}
        starts = record.position.origins(record.accounts.open)  # a pending trial may have run
        for stop in route(record.problem, record.history, starts, target, safe):
            tell(heading=stop, **reached)
            self.park(dict(stop))
            reached = {"current": stop}
        tell(**reached)

    def _give_up_position(self, record: Record, cause: OSError, *, moving: bool) -> None:
        """If not even that can be kept, a later run would jump. The plant then stays."""
        try:
            self.journal.log.mark_unrecorded_move()
        except OSError:
            if moving and limits_moves(record.problem):
                raise cause from None
