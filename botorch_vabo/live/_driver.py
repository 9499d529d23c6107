"""A connected plant in the hands of a run: its trials, its parking, and the time in between."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

from botorch_vabo._errors import LiveFault
from botorch_vabo.live import _odds
from botorch_vabo.live._moves import Excursion, Stopped, TurnBack, force
from botorch_vabo.live._operator import Operator
from botorch_vabo.live._ramp import Ramp, numbers_of, settings_of, way
from botorch_vabo.live._trial import WayHome, try_out
from botorch_vabo.live.watch import PATIENCE, HandsOff, Verdict, Watch
from botorch_vabo.problem import Trial, Value, feasible_trials, is_home
from botorch_vabo.storage import Record
from botorch_vabo.study import Watched, WatchedDriver
from botorch_vabo.traces import FEWEST_SAMPLES

_UNAPPROVED = "No knob is moved before a trial is approved. If it has to be, do that by hand."
_POLL = 0.05  # real seconds: the longest that the next move waits for the watch in between


class Driver(WatchedDriver):
    """While the run thinks, a thread of its own keeps up the samples and the heartbeat."""

    def __init__(self, watch: Watch, stopping: threading.Event, operator: Operator | None) -> None:
        self._operator, self._is_approved = operator, operator is None
        self._watch, self._stopping, self._wiring = watch, stopping, watch.wiring
        self._costs: dict[str, float] = {}
        self._fault: BaseException | None = None
        self._wanted, self._idler = threading.Event(), threading.Thread()
        self._billed: dict[str, float] = {}  # of what the present stretch has cost
        self._way_home: WayHome = lambda: None
        read = dict.fromkeys([*self._wiring.knobs, *self._wiring.signals], 0)
        while min(read.values()) < FEWEST_SAMPLES:  # to know the noise
            self._sample()
            if self._fault:
                raise self._fault
            read = {
                name: n + (name not in watch.frame.faults and name in watch.frame.values)
                for name, n in read.items()
            }
        watch.begin()
        self._idle()

    def close(self) -> None:
        self._wanted.set()
        if self._idler.is_alive():
            self._idler.join()

    @property
    def standing(self) -> dict[str, Value] | None:
        panel = self._watch.panel
        with self._in_hand():
            try:
                return settings_of(self._wiring, panel.setpoints) if panel.known else None
            except ValueError:  # someone has moved it to where the study has no setting
                return None

    @property
    def hands_off(self) -> str:
        return self._watch.panel.taken_over or _UNAPPROVED * (not self._is_approved)

    @property
    def trouble(self) -> str:
        return str(self._fault or self._watch.trouble)

    def odds_left(self, record: Record) -> float:
        return 1.0 if self._is_revised(record) else _odds.share_left(self._watch, record)

    def conditions(self) -> dict[str, Value]:
        found = {}
        with self._in_hand():
            for _ in range(PATIENCE):
                if self._wiring.contexts.keys() <= self._watch.frame.values.keys():
                    break
                self._sample()
            frame = self._watch.frame
        for name, coding in self._wiring.codings.items():
            if name not in frame.values:
                raise LiveFault(" ".join(frame.faults.values()))
            if (value := coding.setting(frame.values[name], coding.spacing / 3)) is None:
                raise LiveFault(f"{name} reads {frame.values[name]:g}, which is no category of it.")
            found[name] = value
        return found

    def await_approval(self, trial: Trial, record: Record, interrupted: Callable[[], bool]) -> None:
        if (operator := self._operator) is None or not operator.approves_each:
            return
        with self._in_hand():
            self._begin(record, trial)
            operator.ask(trial)
            try:
                while operator.keeps_waiting and not (self._fault or self._stopping.is_set()):
                    if interrupted():
                        self._fault = Stopped("The run was stopped.")
                    self._stand_by()
            finally:
                operator.ask(None)

    def try_out(self, trial: Trial, record: Record, interrupted: Callable[[], bool]) -> Watched:
        with self._in_hand():
            watch = self._watch
            try:
                self._require_sound(record)
                ramps = self._way_to(trial.parameters, record)
            except (LiveFault, Stopped) as fault:
                return Watched(None, fault)
            self._is_approved = True
            self._begin(record, trial, recorded=True)
            watched = try_out(
                watch,
                trial,
                ramps,
                self._way_home,
                lambda: interrupted() or self._stopping.is_set(),
            )
            left = {
                name: max(a.amount - a.cost, 0.0) if a.amount < math.inf else a.amount
                for name, a in watch.alarms.items()
            }
            # A safe point is no trial, and so cannot be charged like one.
            costs = watch.begin()
            self._set_aside(costs if trial.earlier else {})
            self._billed = {}
            for limit in record.accounts.ledger.limits:  # the wait may spend what the trial has not
                name = str(limit.outcome)
                watch.alarms[name].allow(limit, left[name])
            self._fault = self._fault or watched.fault
            return watched

    def move(self, settings: Mapping[str, Value], record: Record) -> None:
        """There is no turning back on the way `home`, nor after a fault."""
        with self._in_hand():
            watch = self._watch
            self._sample()
            if self.hands_off:
                raise HandsOff(self.hands_off)
            ramps = self._way_to(self._as_set(settings, record), record, urgent=bool(self._fault))
            self._begin(record, None)
            watch.doing = "Parking"
            excursion = Excursion(watch, self._stopping.is_set)
            if self._fault or is_home(record.problem, settings):
                force(watch, [ramp for ramp in ramps if ramp.start != ramp.end])
                self._linger(excursion.answer_time, self._sample)
                self._require_arrived()
                return
            try:
                if not excursion.go(ramps):
                    raise LiveFault("A limit came near on the way.")
                began = watch.frame.time
                self._linger(excursion.answer_time, excursion.hold)
                while watch.panel.silent_since(began):
                    excursion.hold()
                if beyond := [name for name, alarm in watch.alarms.items() if alarm.present > 0]:
                    raise LiveFault(f"{beyond[0]} is beyond its limit there.")
            except HandsOff:
                raise
            except (TurnBack, LiveFault, Stopped) as cause:
                excursion.go_back()
                self._fault = LiveFault(f"Parking was broken off: {str(cause).rstrip('.')}.")
                raise self._fault from None

    def take_costs(self) -> dict[str, float]:
        with self._in_hand():
            self._set_aside({name: alarm.cost for name, alarm in self._watch.alarms.items()})
            costs, self._costs = self._costs, {}
        return costs

    def _as_set(self, settings: Mapping[str, Value], record: Record) -> Mapping[str, Value]:
        """A readback that was recorded in place of its set-point would be off twice if written."""
        knobs = self._wiring.knobs
        for trial in record.trials:
            if trial.traces and trial.proposed and trial.parameters == settings:
                asked, read = (numbers_of(self._wiring, s) for s in (trial.proposed, settings))
                if all(abs(asked[name] - read[name]) <= knobs[name].tolerance for name in asked):
                    return trial.proposed
        return settings

    def _require_sound(self, record: Record) -> None:
        if self._fault:
            raise self._fault
        if self._stopping.is_set():
            raise Stopped("The run was stopped.")
        if self._is_revised(record):
            raise LiveFault("The study was revised while the plant was driven. Run it again.")

    def _is_revised(self, record: Record) -> bool:
        old, new = self._wiring.problem, record.problem
        unbudgeted = [[{**vars(v), "budget": 0} for v in each.limits] for each in (old, new)]
        same = old.inputs == new.inputs and old.constraints == new.constraints
        return not same or unbudgeted[0] != unbudgeted[1]

    def _require_arrived(self) -> None:
        watch = self._watch
        if watch.panel.taken_over:
            raise HandsOff(watch.panel.taken_over)
        for name, knob in self._wiring.knobs.items():
            setpoint, read = watch.panel.setpoints[name], watch.frame.values.get(name, math.nan)
            if not abs(read - setpoint) <= knob.tolerance:
                raise LiveFault(f"{name} was set to {setpoint:.6g}, but reads back {read:.6g}.")

    def _linger(self, seconds: float, sample: Callable[[], None]) -> None:
        """Long enough to see, and to charge, what the move has done."""
        watch, began = self._watch, self._watch.frame.time
        while not watch.panel.taken_over and watch.frame.time - began < seconds:
            sample()
        patience = began + seconds + 3 * self._wiring.timing.window
        while not watch.panel.taken_over and watch.frame.time < patience:
            try:
                return self._require_arrived()
            except LiveFault:
                sample()

    def _begin(self, record: Record, trial: Trial | None, *, recorded: bool = False) -> None:
        """With no `trial`, or a safe point, all that a next trial could spend is open."""
        self._set_aside(self._watch.begin(recorded=recorded))
        self._billed, accounts, home = {}, record.accounts, record.problem.home
        self._way_home = lambda: None if home is None else self._way_to(home, record, urgent=True)
        shares = accounts.by_name(accounts.ledger.next_terms().shares)
        for limit in accounts.ledger.limits:
            if (alarm := self._watch.alarms.get(name := str(limit.outcome))) is None:
                continue  # it was added a moment ago, which ends the run
            amount = trial.reserved[name] if trial and not trial.earlier else shares[name]
            left = max(accounts.remaining[name] - self._costs.get(name, 0.0), 0.0)
            if limit.budget == math.inf:
                amount = math.inf
            elif limit.max_violation is not None and trial and not trial.earlier:
                # It reserved only what the cap costs, and the cap has an alarm of its own.
                amount = min(amount + shares[name], 4 * amount)
            alarm.allow(limit, min(amount, left))

    def _set_aside(self, totals: Mapping[str, float]) -> None:
        """`totals` are what the present stretch has cost so far."""
        for name, total in totals.items():
            if total > (billed := self._billed.get(name, 0.0)):
                self._costs[name] = self._costs.get(name, 0.0) + total - billed
                self._billed[name] = total

    def _way_to(
        self, settings: Mapping[str, Value], record: Record, *, urgent: bool = False
    ) -> list[Ramp]:
        wiring, panel, problem = self._wiring, self._watch.panel, record.problem
        end = {k: panel.as_written(k, v) for k, v in numbers_of(wiring, settings).items()}
        start = {name: number for name, number in panel.setpoints.items() if name in end}
        known = feasible_trials(problem, record.history) if problem.constraints else []
        stops = [numbers_of(wiring, trial.parameters) for trial in known]
        return way(wiring, start, end, stops, is_back=urgent)

    @contextmanager
    def _in_hand(self) -> Iterator[None]:
        self.close()
        try:
            yield
        finally:
            self._idle()

    def _idle(self) -> None:
        if self._watch.clock.runs_by_itself:
            self._wanted.clear()
            self._idler = threading.Thread(target=self._keep_watch, name="vabo-watch", daemon=True)
            self._idler.start()

    def _keep_watch(self) -> None:
        watch = self._watch
        try:
            while not self._wanted.wait(min(watch.real_seconds_to_wait, _POLL)):
                if not watch.real_seconds_to_wait:
                    self._stand_by()
        except Exception as error:  # noqa: BLE001 (the run's own thread raises it)
            self._fault = self._fault or error

    def _stand_by(self) -> None:
        """One sample between two trials. A limit that calls for it ends the run, at `home`."""
        self._sample()
        if self._fault:
            return
        verdict, limits = self._watch.verdict(0.0)
        if verdict == Verdict.TURN_BACK:
            self._fault = LiveFault(f"While the plant stood still, {TurnBack(limits)}.")
            with suppress(LiveFault):  # parking tries again, and says so
                force(self._watch, (self._is_approved and self._way_home()) or [])

    def _sample(self) -> None:
        watch = self._watch
        watch.sample()
        if watch.panel.taken_over:
            self._fault = HandsOff(watch.panel.taken_over)
        elif (trouble := watch.trouble) and not self._fault:
            self._fault = LiveFault(trouble)
