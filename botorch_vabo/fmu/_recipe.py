"""Everything that a worker needs to know about the experiments that it will run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from botorch_vabo import _checks
from botorch_vabo.fmu._archive import Archive
from botorch_vabo.fmu._outcomes import Outcome
from botorch_vabo.traces import Settling


@dataclass(frozen=True)
class Recipe:
    """The checked options of an `FMUPlant`. It holds no user code, so it always pickles."""

    path: Path
    fingerprint: int
    interface: str
    recorded: tuple[str, ...]
    duration: float
    step_size: float
    tolerance: float | None
    settling: Settling | None
    keep_state: bool
    timeout: float
    once_per_process: bool


def choose_duration(archive: Archive, stop_time: float | None) -> float:
    if stop_time is not None:
        return _checks.positive("`stop_time`", stop_time)
    default = archive.description.defaultExperiment
    if default is None or default.stopTime is None:
        raise ValueError(f"{archive.path} suggests no stop time, so give `stop_time`.")
    return _checks.positive(
        "The FMU's default stop time", float(default.stopTime) - float(default.startTime or 0)
    )


def complete_settling(rule: Settling, outcomes: Mapping[str, Outcome], duration: float) -> Settling:
    """Spell out the watched variables, and the time before which the run cannot end."""
    earliest = max(rule.window, rule.min_time)
    if earliest > duration:
        raise ValueError(
            f"Settling takes at least {earliest:g} s, but `stop_time` is {duration:g} s."
        )
    band = rule.band
    if not isinstance(band, Mapping):
        used = [name for outcome in outcomes.values() for name in outcome._names]
        band = dict.fromkeys([name for name in used if name != "time"], band)
    tails = [outcome.tail or 0.0 for outcome in outcomes.values()]
    return replace(rule, band=band, min_time=max(earliest, *tails))
