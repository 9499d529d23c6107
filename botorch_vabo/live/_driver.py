"""A connected plant in the hands of a run: its trials, its parking, and the time in between."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from botorch_vabo._errors import LiveFault
from botorch_vabo.live import _odds
from botorch_vabo.live._moves import Excursion, Stopped, TurnBack, force
from botorch_vabo.live._operator import Operator
from botorch_vabo.live._panel import HandsOff
from botorch_vabo.live._ramp import Numbers, Ramp, numbers_of, settings_of, way
from botorch_vabo.live._trial import retreat, try_out
from botorch_vabo.live._watch import PATIENCE, Watch
from botorch_vabo.problem import Trial, Value, feasible_trials, is_home
from botorch_vabo.storage import Record
from botorch_vabo.study import Watched, WatchedDriver
from botorch_vabo.traces import FEWEST_SAMPLES

_POLL = 0.05  # real seconds: the longest that the next move waits for the watch in between


class Driver(WatchedDriver):
    """While the run thinks, a thread of its own keeps up the samples and the heartbeat."""

    def __init__(self, watch: Watch, stopping: threading.Event, operator: Operator | None) -> None:
        self._operator = operator
        self._watch, self._stopping, self._wiring = watch, stopping, watch.wiring
        self._costs: dict[str, float] = {}
        self._fault: BaseException | None = None
        self._wanted, self._idler = threading.Event(), threading.Thread()
        good = 0
        while good < FEWEST_SAMPLES:  # to know the noise
            self._idle_once()
            if self._fault:
                raise self._fault
            good += not watch.frame.faults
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
        return self._watch.panel.taken_over

    @property
    def trouble(self) -> str:
        return str(self._fault or self._watch.trouble)

    def odds_left(self, record: Record) -> float:
        return _odds.share_left(self._watch, record)

    def conditions(self) -> dict[str, Value]:
        found = {}
        with self._in_hand():
            for _ in range(PATIENCE):
                if self._wiring.contexts.keys() <= self._watch.frame.values.keys():
                    break
                self._idle_once()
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
            self._begin(record, None)
            waiting = Excursion(self._watch, lambda: interrupted() or self._stopping.is_set())
            operator.ask(trial)
            try:
                while operator.keeps_waiting and not self._fault:
                    waiting.hold()
            except TurnBack as cause:  # the run ends, and so parks the plant
                self._fault = LiveFault(f"While the plant stood still, {cause}.")
            except (LiveFault, Stopped) as fault:
                self._fault = fault
            finally:
                operator.ask(None)

    def try_out(self, trial: Trial, record: Record, interrupted: Callable[[], bool]) -> Watched:
        with self._in_hand():
            try:
                self._require_sound(record)
                ramps = self._way_to(trial.parameters, record)
            except (LiveFault, Stopped) as fault:
                return Watched(None, fault)
            self._begin(record, trial, recorded=True)
            try:
                watched = try_out(
                    self._watch,
                    trial,
                    ramps,
                    self._home(record),
                    lambda: interrupted() or self._stopping.is_set(),
                )
            finally:
                self._watch.begin()  # its costs are the trial's
            self._fault = self._fault or watched.fault
            return watched

    def move(self, settings: Mapping[str, Value], record: Record) -> None:
        """There is no turning back on the way `home`, nor after a fault."""
        with self._in_hand():
            watch, ramps = self._watch, self._way_to(settings, record)
            self._begin(record, None)
            watch.doing = "Parking"
            excursion = Excursion(watch, lambda: False)
            if self._fault or is_home(record.problem, settings):
                force(watch, [ramp for ramp in ramps if ramp.start != ramp.end])
                self._linger(excursion.answer_time, self._idle_once)
                self._require_arrived()
                return
            try:
                if not excursion.go(ramps):
                    raise TurnBack(["a reading"])
                self._linger(excursion.answer_time, excursion.hold)
            except (TurnBack, LiveFault) as cause:
                if not isinstance(cause, HandsOff):
                    retreat(watch, excursion, self._home(record))
                raise LiveFault(f"Parking was broken off: {str(cause).rstrip('.')}.") from None

    def take_costs(self) -> dict[str, float]:
        with self._in_hand():
            self._set_aside(self._watch.begin())
            costs, self._costs = self._costs, {}
        return costs

    def _require_sound(self, record: Record) -> None:
        if self._fault:
            raise self._fault
        if self._stopping.is_set():
            raise Stopped("The run was stopped.")
        old, new = self._wiring.problem, record.problem
        unbudgeted = [[{**vars(v), "budget": 0} for v in each.limits] for each in (old, new)]
        same = old.inputs == new.inputs and old.constraints == new.constraints
        if not same or unbudgeted[0] != unbudgeted[1]:
            raise LiveFault("The study was revised while the plant was driven. Run it again.")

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
        waited = self._watch.begin(recorded=recorded)
        self._set_aside(waited)
        ledger = record.accounts.ledger
        shares = dict(zip(self._watch.alarms, ledger.next_terms().shares, strict=True))
        for (name, alarm), limit in zip(self._watch.alarms.items(), ledger.limits, strict=True):
            amount = trial.reserved[name] if trial and not trial.earlier else shares[name]
            left = max(record.accounts.remaining[name] - self._costs.get(name, 0.0), 0.0)
            if limit.budget == math.inf:
                amount = math.inf
            elif limit.max_violation is not None and trial and not trial.earlier:
                # It reserved only what the cap costs, and the cap has an alarm of its own.
                amount = min(amount + shares[name], 4 * amount)
            alarm.allow(limit, min(amount, left))

    def _set_aside(self, costs: Mapping[str, float]) -> None:
        for name, cost in costs.items():
            if cost > 0:
                self._costs[name] = self._costs.get(name, 0.0) + cost

    def _home(self, record: Record) -> Numbers | None:
        home = record.problem.home
        return None if home is None else numbers_of(self._wiring, home)

    def _way_to(self, settings: Mapping[str, Value], record: Record) -> list[Ramp]:
        wiring, panel, problem = self._wiring, self._watch.panel, record.problem
        start = {name: panel.setpoints[name] for name in problem.tuned}
        end = {k: panel.as_written(k, v) for k, v in numbers_of(wiring, settings).items()}
        known = feasible_trials(problem, record.history) if problem.rules.curved else []
        return way(wiring, start, end, [numbers_of(wiring, t.parameters) for t in known])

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
                    self._idle_once()
        except Exception as error:  # noqa: BLE001 (the run's own thread raises it)
            self._fault = self._fault or error

    def _idle_once(self) -> None:
        watch = self._watch
        watch.beat()
        watch.sample()
        if watch.panel.taken_over:
            self._fault = HandsOff(watch.panel.taken_over)
        elif (trouble := watch.trouble) and not self._fault:
            self._fault = LiveFault(trouble)
