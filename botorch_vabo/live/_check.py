"""Whether the plant is what the study takes it for. Nothing here writes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from botorch_vabo.live._wiring import Wiring
from botorch_vabo.live.channels import Channel, Link, Sample
from botorch_vabo.problem import Value, text_of


@dataclass(frozen=True)
class Checked:
    """What `LivePlant.check` found.

    Attributes:
        rows: For each channel its use, its address, what it holds, and its value or its fault.
        errors: What keeps a run from starting.
        doubts: What does not, but may be a mistake.
        standing: The plant's set-points, if they could be read.
    """

    rows: Sequence[tuple[str, str, str, str]]
    errors: Sequence[str]
    doubts: Sequence[str]
    standing: Mapping[str, Value] | None
    channels: Mapping[str, Channel] = field(repr=False)


def check(link: Link, wiring: Wiring) -> Checked:
    """`link` is connected."""
    channels, errors = {}, []
    for address, what, _ in wiring.uses:
        try:
            channels[address] = link.describe(address)
        except ValueError as error:
            errors.append(f"{_title(what)} ({address}): {error}")
    samples = dict(zip(channels, link.read(list(channels)), strict=True))
    good = {k: s.value for k, s in samples.items() if not s.fault and math.isfinite(s.value)}
    rows = []
    for address, what, written in wiring.uses:
        if (channel := channels.get(address)) is None:
            rows.append((what, address, "", "not found"))
            continue
        rows.append((what, address, channel.holds, _shown(samples[address], channel)))
        if address not in good and address != wiring.heartbeat:
            errors.append(f"{_title(what)} ({address}) has no good value: {rows[-1][-1]}.")
        if written and channel.writable is False:
            errors.append(f"{_title(what)} ({address}) cannot be written by this user.")
    if not errors:
        try:
            wiring.require_distinct(lambda address: channels[address].identity or address)
        except ValueError as error:
            errors.append(str(error))
    if good.get(wiring.permit or "", 1.0) == 0:
        errors.append(f"The permit ({wiring.permit}) is off.")
    beat = channels.get(wiring.heartbeat or "")
    if beat and (beat.high - max(beat.low, 0) < 100 or beat.step > 1):
        errors.append("The heartbeat is a counter, and its channel must hold 0 to 100 at least.")
    errors += link.mismatches({knob.write: knob.coding.ends for knob in wiring.knobs.values()})
    doubts: list[str] = []
    standing: dict[str, Value] = {}
    for name, knob in wiring.knobs.items():
        if knob.write in good:
            _check_knob(name, wiring, channels[knob.write], good, errors, doubts)
            if (setting := knob.coding.setting(good[knob.write], knob.tolerance)) is not None:
                standing[name] = setting
    for name, coding in wiring.codings.items():
        if (number := good.get(wiring.contexts[name].read)) is None:
            continue
        if coding.setting(number, coding.spacing / 3) is None:
            errors.append(f"{name} reads {number:g}, which stands for none of its categories.")
        elif not coding.ends[0] <= number <= coding.ends[1]:
            doubts.append(f"{name} reads {number:g}, outside its range. Is it in another unit?")
    for limit in wiring.problem.part_limits:
        number = good.get(wiring.outcomes[str(limit.outcome)].read)
        if number is not None and limit.violation(number):
            doubts.append(f"{limit.outcome} reads {number:g}, which is beyond its limit already.")
    whole = standing if standing.keys() == wiring.knobs.keys() else None
    return Checked(rows, errors, doubts, whole, channels)


def _check_knob(
    name: str,
    wiring: Wiring,
    channel: Channel,
    values: Mapping[str, float],
    errors: list[str],
    doubts: list[str],
) -> None:
    knob = wiring.knobs[name]
    (low, high), setpoint = knob.coding.ends, values[knob.write]
    if name not in wiring.problem.tuned:
        if abs(setpoint - low) > knob.tolerance:
            errors.append(f"{name} is fixed at {low:g} in the study, but stands at {setpoint:g}.")
        return
    if low < channel.low or high > channel.high:
        errors.append(
            f"{name} is tuned from {low:g} to {high:g}, but its channel takes only "
            f"{channel.low:g} to {channel.high:g}."
        )
    elif any(
        abs(channel.nearest_within(number, low, high) - number)
        > 1e-6 * (high - low) + 2e-7 * abs(number)
        for number in (knob.coding.codes.values() or (low, low + knob.coding.spacing))
        if knob.coding.spacing
    ):
        errors.append(f"{name} has settings that its channel cannot hold ({channel.holds}).")
    elif (
        not knob.coding.spacing
        and (coarsest := channel.spacing_at(max(-low, high))) > (high - low) / 500
    ):
        errors.append(
            f"The channel of {name} moves in steps of {coarsest:g}. Give the knob that `step`, so "
            "that the settings which are checked are those which are written."
        )
    # The first write brings it inside at once.
    slack = min(knob.tolerance, knob.rate * wiring.timing.sample + channel.spacing_at(setpoint))
    if not low - slack <= setpoint <= high + slack:
        errors.append(
            f"{name} stands at {setpoint:g}, outside its range of {low:g} to {high:g}, where "
            "nothing may be written. Bring it inside, or widen the range."
        )
    elif knob.coding.setting(setpoint, knob.tolerance) is None:
        errors.append(f"{name} stands at {setpoint:g}, which is none of its settings.")
    if abs((read := values.get(knob.read, setpoint)) - setpoint) > knob.tolerance:
        doubts.append(
            f"{name} is set to {setpoint:g} and reads back {read:g}, beyond its tolerance of "
            f"{knob.tolerance:.3g}. A run waits for it to arrive, and stops if it does not."
        )


def _title(what: str) -> str:
    return f"T{what[1:]}" if what.startswith("the ") else what


def _shown(sample: Sample, channel: Channel) -> str:
    return sample.fault or f"{text_of(float(sample.value), 7)} {channel.unit}".strip()
