"""Everything that a worker needs to know about the experiments that it will run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from botorch_vabo import _checks
from botorch_vabo.fmu._archive import Archive
from botorch_vabo.fmu._outcomes import Outcome
from botorch_vabo.fmu._settling import Settling

DEFAULT_STEPS = 500
MAX_STEPS = 1_000_000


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


def choose_step_size(
    archive: Archive, interface: str, duration: float, given: float | None, rule: Settling | None
) -> float:
    capabilities = archive.capabilities(interface)
    longest = duration if rule is None else rule.window / 4
    if given is not None:
        step = _checks.positive("`step_size`", given)
        if rule is not None and step > longest:
            raise ValueError(
                f"A `step_size` of {step:g} s is too long to see settling in a window of "
                f"{rule.window:g} s: it may be a quarter of the window at most."
            )
    else:
        # The accuracy of a co-simulation can depend on the step, so the FMU's own comes first.
        step = float(getattr(archive.description.defaultExperiment, "stepSize", None) or 0)
        step = min(step or duration / DEFAULT_STEPS, longest)
        if internal := float(getattr(capabilities, "fixedInternalStepSize", None) or 0):
            step = internal * max(math.floor(step / internal + 1e-9), 1)
            return choose_step_size(archive, interface, duration, step, rule)
        step = duration / count_steps(duration, step)
    steps = count_steps(duration, step)
    if steps > MAX_STEPS:
        raise ValueError(
            f"{duration:g} s in steps of {step:g} s are {steps:,} steps, and the limit is "
            f"{MAX_STEPS:,}. Give a longer `step_size`."
        )
    rigid = interface == "co-simulation" and not capabilities.canHandleVariableCommunicationStepSize
    if rigid and not math.isclose(steps * step, duration):
        raise ValueError(
            f"This FMU cannot vary its step, so `stop_time` ({duration:g}) must be a multiple of "
            f"`step_size` ({step:g})."
        )
    return step


def count_steps(duration: float, step_size: float) -> int:
    return max(math.ceil(duration / step_size - 1e-9), 1)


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
