"""The steps in which an experiment is run: FMPy's, within what the FMU and the options allow."""

import math
from typing import NamedTuple

from botorch_vabo import _checks
from botorch_vabo.fmu._archive import Archive
from botorch_vabo.traces import Settling

MAX_STEPS = 1_000_000  # a trajectory is held in memory, as Python objects
_MOST_DEFAULT_STEPS = 1000  # FMPy doubles a default step until no more are needed
_STEPS_IN_WINDOW = 4  # fewer samples could miss a swing within the window of `Settling`
_ROUND_OFF = 1e-12  # relative: 0.3 / 0.1 is to count as three steps


class Steps(NamedTuple):
    """A last step is cut short where `size` does not divide `duration`."""

    duration: float
    size: float


def choose_steps(
    archive: Archive, interface: str, duration: float, given: float | None, rule: Settling | None
) -> Steps:
    """The step, and the duration, which is shorter than asked if no whole step ends there."""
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
        size = duration / count_steps(duration, size)
    if (steps := count_steps(duration, size)) > MAX_STEPS:
        raise ValueError(
            f"{duration:g} s in steps of {size:g} s are {steps:,} steps, and the limit is "
            f"{MAX_STEPS:,}. Give a longer `step_size`."
        )
    return Steps(duration, size)


def count_steps(duration: float, size: float) -> int:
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


def _in_units(unit: float, duration: float, size: float, rigid: bool) -> Steps:
    """Round both down to whole units. A `rigid` FMU cannot cut its last step short."""
    total, each = _fitting(unit, duration), max(_fitting(unit, size), 1)
    reachable = math.isclose(total * unit, duration)
    if rigid and reachable:
        each = total // _least_divisor(total, at_least=math.ceil(total / each))
    elif rigid:
        total -= total % each
    return Steps(duration if reachable else total * unit, each * unit)


def _least_divisor(number: int, at_least: int) -> int:
    candidates = range(at_least, min(number, MAX_STEPS) + 1)
    return next((divisor for divisor in candidates if number % divisor == 0), number)
