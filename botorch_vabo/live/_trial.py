"""One live trial: ramp, settle, average, and come back within the limits."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from botorch_vabo._errors import LiveFault
from botorch_vabo.live._moves import Excursion, Stopped, TurnBack, force
from botorch_vabo.live._ramp import Ramp
from botorch_vabo.live._results import Course
from botorch_vabo.live.watch import LINK, HandsOff, Watch
from botorch_vabo.problem import Trial
from botorch_vabo.study import Watched
from botorch_vabo.traces import FEWEST_SAMPLES, why_unsettled

logger = logging.getLogger("botorch_vabo")
_USUAL_BAND = 0.01  # of what a reading has covered in the trial, or of its margin to a limit
_LOOKS_IN_A_WINDOW = 4

WayHome = Callable[[], Sequence[Ramp] | None]
"""From where the plant then stands; None if the study has no `home`."""


class Unsettled(Exception):
    """The timeout has passed."""


def try_out(
    watch: Watch,
    trial: Trial,
    ramps: Sequence[Ramp],
    way_home: WayHome,
    interrupted: Callable[[], bool],
) -> Watched:
    """`watch` has begun to record, and its alarms know what is allowed."""
    excursion, course = Excursion(watch, interrupted), Course(watch, trial)
    cause: BaseException | None = None
    try:
        watch.doing = "Ramping"
        course.halted = not excursion.go(ramps)
        course.arrive()
        watch.doing = "Waiting for the readings to settle"
        _settle(excursion, watch, course)
        course.settle()
        watch.doing = "Averaging"
        for _ in range(round(watch.wiring.timing.average / watch.wiring.timing.sample)):
            excursion.hold()
        while watch.panel.silent_since(course.settled_at):
            excursion.hold()
        excursion.hold()  # which shows that the sample before it was no spike
    except BaseException as error:  # noqa: BLE001 (whatever it was, the plant must not stay there)
        cause = error
    course.end()
    fault = None if isinstance(cause, TurnBack | Unsettled) else cause
    if cause is not None or _beyond(watch):
        try:
            retreat(watch, excursion, way_home)
        except BaseException as error:  # noqa: BLE001 (what was seen must be charged all the same)
            leave(watch, excursion, at_once=not isinstance(error, HandsOff))
            if fault is not None and str(fault) not in str(error):
                error.add_note(f"Before that: {fault}")
            fault = error
    is_idle = not (excursion.begun or course.has_arrived or isinstance(cause, TurnBack))
    if is_idle and not any(alarm.cost for alarm in watch.alarms.values()):
        return Watched(None, fault)
    if fault is None and (why := watch.trouble):
        fault = LiveFault(why)
    if cause is None:
        return Watched(course.completed(), fault)
    if isinstance(cause, TurnBack):
        return Watched(course.turned_back(cause.limits, f"It was turned back: {cause}."), fault)
    why = "It was stopped." if isinstance(cause, Stopped) else str(cause) or repr(cause)
    return Watched(course.broken_off(why, blamed=isinstance(cause, Unsettled)), fault)


def _settle(excursion: Excursion, watch: Watch, course: Course) -> None:
    wiring, arrived = watch.wiring, watch.frame.time
    timing, why = wiring.timing, "the readings had too few samples"
    window = timing.samples_in(timing.window)
    while watch.frame.time - arrived <= timing.timeout:
        for _ in range(max(window // _LOOKS_IN_A_WINDOW, 1)):
            excursion.hold()
        # Within a dead time, nothing moves either.
        if watch.frame.time - arrived < timing.window + min(excursion.lag, timing.window / 2):
            continue
        if not (why := next(filter(None, (_why(course, watch, k) for k in wiring.outcomes)), "")):
            return
    raise Unsettled(f"After {timing.timeout:g} s, {why}. If it never will, give it a wider `band`.")


def _why(course: Course, watch: Watch, name: str) -> str:
    wiring = watch.wiring
    hold, limits = course.samples(name, course.arrival), wiring.problem.band_for(name)
    recent = course.samples(name, course.index_at(watch.frame.time - wiring.timing.window))
    if (count := max(len(recent), FEWEST_SAMPLES)) > len(hold):
        return f"{name} had too few samples"
    if (band := wiring.outcomes[name].band) is None:
        margin = min(abs(hold[-1] - end) for end in limits)
        covered = float(np.ptp(course.samples(name, 0)))
        band = max(_USUAL_BAND * covered, 0.1 * _USUAL_BAND * margin if margin < math.inf else 0.0)
        band = max(band, 1e-6 * abs(hold[-1]))  # the last digit of a 32-bit number
    why = why_unsettled(hold, count, wiring.timing.window, band, limits)
    return why and f"{name} {why}"


def _beyond(watch: Watch) -> list[str]:
    """The limits that are broken now, and were not before or are more so."""
    return [name for name, alarm in watch.alarms.items() if alarm.latest > 0 and alarm.is_worse]


def retreat(watch: Watch, excursion: Excursion, way_home: WayHome) -> None:
    """Back the way it came and, if the readings do not follow, on to `home`.

    Raises:
        LiveFault: If they do not even there.
    """
    watch.doing = "Going back"
    excursion.go_back()
    if _recovers(watch, excursion.answer_time):
        return
    name = _beyond(watch)[0]
    if (ramps := way_home()) is not None:
        logger.warning("%s stays beyond its limit. The plant goes home.", name)
        force(watch, ramps)
        if _recovers(watch, excursion.answer_time):
            return
    raise LiveFault(
        f"{name} stays beyond its limit, although the plant was taken back. Look after it now."
    )


def leave(watch: Watch, excursion: Excursion, *, at_once: bool) -> None:
    """Our last move may have yet to show. What a limit costs after we have gone is not known."""
    began = watch.frame.time
    while excursion.begun and not at_once and watch.frame.time - began < excursion.answer_time:
        watch.sample()
        if LINK in watch.frame.faults:
            watch.unwatched |= watch.alarms.keys()
            break
    watch.unwatched.update(_beyond(watch))


def _recovers(watch: Watch, answer_time: float) -> bool:
    """It waits for what is still on its way, and then for as long as the readings improve."""
    began = checked = watch.frame.time
    last: Mapping[str, float] = {name: alarm.peak for name, alarm in watch.alarms.items()}
    while True:
        if watch.panel.taken_over:
            raise HandsOff(watch.panel.taken_over)
        if watch.frame.time - checked >= answer_time:
            if not (beyond := [name for name in _beyond(watch) if name not in watch.unwatched]):
                return True
            now = {name: alarm.latest for name, alarm in watch.alarms.items()}
            stuck = any(now[name] > 0.9 * last[name] for name in beyond)
            if stuck or watch.frame.time - began > watch.wiring.timing.timeout:
                return False
            last, checked = now, watch.frame.time
        watch.sample()
