"""Where the plant stands and where to leave it, in the words of every front end."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from botorch_vabo.problem import Parameter, Position, Value, has_run, same_settings, text_of
from botorch_vabo.report import facts
from botorch_vabo.report.facts import Units
from botorch_vabo.report.sentences import inline
from botorch_vabo.study import Parking, Study, record_of, where_to_park

_NOWHERE = "No settings {}are known to be safe, so do not leave the plant running unwatched."
_UNSETTLED = (
    "The study file has changed, so the settings found so far may no longer be safe. None are "
    "advised until that is settled."
)


@dataclass(frozen=True)
class Advice:
    parking: Parking | None
    text: str
    says_where_it_stands: bool = False


def where_to_leave(
    study: Study,
    units: Units,
    *,
    ended_well: bool = True,
    context: Mapping[str, Value] | None = None,
    changed: Collection[str] = (),
) -> Advice:
    """As `where_to_park`. `changed` names the tables in which the study file now differs."""
    record, unsettled = record_of(study), bool({*changed} - {"home"})
    ended_well = ended_well and not unsettled
    parking = where_to_park(record, ended_well=ended_well, context=context, rounded=True)
    if parking is None:
        which = "that the study can apply " * facts.feasible_only_elsewhere(study)
        return Advice(None, _NOWHERE.format(which))
    if "home" in changed if parking.kind == "home" else unsettled:
        return Advice(None, _UNSETTLED)
    where, position = f"{parking.name}: {inline(parking.settings, units)}.", record.position
    if parking.doubt:
        return Advice(parking, f"The only settings that you vouch for are {where} {parking.doubt}")
    caveats = _caveats(parking, units)
    standing = None if position.assumed else position.standing
    if not (standing and same_settings(record.problem, standing, parking.settings)):
        return Advice(parking, f"Leave the plant at {where}{_way(position, parking)}{caveats}")
    if record.whereabouts.was_stated(standing):
        return Advice(parking, f"The plant stands at {where} Leave it there.{caveats}", True)
    there = " It was last measured there." * any(map(has_run, record.history))
    return Advice(parking, f"Leave the plant at {where}{there}{caveats}")


def where_it_stands(study: Study, units: Units) -> str:
    record = record_of(study)
    position = record.position
    if position.standing is not None:
        home = record.problem.home and same_settings(
            record.problem, record.problem.home, position.standing
        )
        verb = "is taken to stand" if position.assumed else "stands"
        return f"The plant {verb} at {'home: ' * bool(home)}{inline(position.standing, units)}."
    places = "; or at ".join(inline(place, units) for place in position.places)
    maybe = f" It may be at {places}." if places and not position.anywhere else ""
    return f"Nobody knows where the plant stands.{maybe}"


def _way(position: Position, parking: Parking) -> str:
    knobs = position.problem.parameters
    steps = {
        name: knob.max_move
        for name in position.too_far(parking.settings)
        if isinstance(knob := knobs[name], Parameter) and knob.max_move
    }
    if steps:
        most = " and ".join(f"{text_of(step)} in {name}" for name, step in steps.items())
        return f" Get there in steps of at most {most}, and say so before any further trial."
    unsure = position.doubt or position.assumed
    return " Look where it stands first, and keep to `max_move`." * bool(unsure)


def _caveats(parking: Parking, units: Units) -> str:
    text = f" That holds for {inline(parking.conditions, units)}." if parking.conditions else ""
    if parking.measured:
        return text
    text += f" These very settings have not been measured{' under those' * bool(text)}"
    if parking.risk is None:
        return f"{text}{', but you vouch for them' * (parking.kind == 'home')}."
    return f"{text}; the risk that they break a limit is {facts.percent(parking.risk)}."
