"""What a worker needs to know about its experiments: their length, their steps and their end."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from botorch_vabo import _checks
from botorch_vabo.fmu._archive import Archive
from botorch_vabo.fmu._outcomes import Outcome
from botorch_vabo.traces import Settling

_MAX_STEPS = 1_000_000  # a trajectory is held in memory, as Python objects
_MOST_DEFAULT_STEPS = 1000  # FMPy doubles a default step until no more are needed
_STEPS_IN_WINDOW = 4  # fewer samples could miss a swing within the window of `Settling`
_ROUND_OFF = 1e-12  # relative: 0.3 / 0.1 is to count as three steps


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

    def sample_times(self, start: float) -> list[float]:
        """The end of each step. The last is cut short where the step does not divide `duration`."""
        steps = range(1, _count_steps(self.duration, self.step_size))
        return [*(start + step * self.step_size for step in steps), start + self.duration]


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


def choose_steps(
    archive: Archive, interface: str, duration: float, given: float | None, rule: Settling | None
) -> tuple[float, float]:
    """The duration, which is shorter than asked if no whole step ends there, and the step.

    That is FMPy's, within what the FMU and the options allow.
    """
    declared = archive.capabilities(interface)
    rigid = interface == "co-simulation" and not declared.canHandleVariableCommunicationStepSize
    # Every step must be a multiple of `unit`, unless that is 0.
    unit = _declared(declared, "fixedInternalStepSize")
    longest = duration if rule is None else rule.window / _STEPS_IN_WINDOW
    if given is None:
        own = unit or _declared(archive.description.defaultExperiment, "stepSize")
        size = min(_default_of_fmpy(interface, duration, own), longest)
        unit = own if rigid else unit  # FMI 2 has no other way to declare a fixed step
    else:
        size = _checks.positive("`step_size`", given)
        _check_given(size, duration, rule, rigid)
    if unit:
        if not _fitting(unit, longest):
            what = "`stop_time`" if rule is None else "a quarter of the window of `settle`"
            raise ValueError(
                f"This FMU has a fixed step of {unit:g} s, and {what} ({longest:g} s) is shorter."
            )
        duration, size = _in_units(unit, duration, size, rigid)
    elif rigid:
        size = duration / _count_steps(duration, size)
    if (steps := _count_steps(duration, size)) > _MAX_STEPS:
        raise ValueError(
            f"{duration:g} s in steps of {size:g} s are {steps:,} steps, and the limit is "
            f"{_MAX_STEPS:,}. Give a longer `step_size`."
        )
    return duration, size


def _count_steps(duration: float, size: float) -> int:
    return max(math.ceil(duration / size * (1 - _ROUND_OFF)), 1)


def _fitting(size: float, duration: float) -> int:
    """How many whole steps fit."""
    return math.floor(duration / size * (1 + _ROUND_OFF))


def _declared(element: object, attribute: str) -> float:
    """A step from the model description, or 0. Some tools write 0 or less for none."""
    return max(float(getattr(element, attribute, None) or 0), 0.0)


def _default_of_fmpy(interface: str, duration: float, own: float) -> float:
    """What `fmpy.simulate_fmu` takes, which it does not tell without simulating."""
    from fmpy.util import auto_interval

    if interface != "co-simulation":
        size = 10.0 ** round(math.log10(duration)) / _MOST_DEFAULT_STEPS
    else:
        size = own or float(auto_interval(duration))
    while duration / size > _MOST_DEFAULT_STEPS:
        size *= 2
    return size


def _check_given(size: float, duration: float, rule: Settling | None, rigid: bool) -> None:
    if rule is not None and size > rule.window / _STEPS_IN_WINDOW:
        raise ValueError(
            f"A `step_size` of {size:g} s is too long to see settling in a window of "
            f"{rule.window:g} s: it may be a quarter of the window at most."
        )
    if rigid and not math.isclose(round(duration / size) * size, duration):
        raise ValueError(
            f"This FMU cannot vary its step, so `stop_time` ({duration:g}) must be a multiple of "
            f"`step_size` ({size:g})."
        )


def _in_units(unit: float, duration: float, size: float, rigid: bool) -> tuple[float, float]:
    """Round both down to whole units. A `rigid` FMU cannot cut its last step short."""
    total, each = _fitting(unit, duration), max(_fitting(unit, size), 1)
    reachable = math.isclose(total * unit, duration)
    if rigid and reachable:
        counts = range(math.ceil(total / each), min(total, _MAX_STEPS) + 1)
        each = total // next((count for count in counts if total % count == 0), total)
    elif rigid:
        total -= total % each
    return duration if reachable else total * unit, each * unit
