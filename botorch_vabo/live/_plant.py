"""A live plant, as a user describes it and as a run drives it."""

import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from botorch_vabo import _checks
from botorch_vabo._errors import LiveFault
from botorch_vabo.live._check import Checked, check
from botorch_vabo.live._clock import Clock
from botorch_vabo.live._driver import Driver
from botorch_vabo.live._moves import Stopped as Stopped
from botorch_vabo.live._operator import Operator
from botorch_vabo.live._wiring import Setpoint, Signal, Timing, Wiring, require_address
from botorch_vabo.live.channels import TIMEOUT, Link, Security, link_to
from botorch_vabo.live.watch import PATIENCE, Panel, Watch
from botorch_vabo.problem import Problem
from botorch_vabo.storage import Record
from botorch_vabo.study import Study, WatchedPlant, record_of

logger = logging.getLogger("botorch_vabo")
Spec = TypeVar("Spec", Setpoint, Signal)


class LivePlant(WatchedPlant):
    """Hand it to `Study.run`. It ramps to each trial, watches every limit, and turns back in time.

    All times are in seconds. Nothing is connected until `check` or a run.

    Args:
        url: "opc.tcp://host:4840", "modbus://host:502" or "epics://"; or a `Link` of your own.
        parameters: The channels of each knob: a `Setpoint`, or one address to write and read.
        outcomes: The channel of each outcome: a `Signal`, or its address.
        contexts: That of each context, likewise.
        sample: The time between samples.
        window: For how long the readings must be steady. Make it longer than the plant's dead time
            and its slowest time constant. It holds at least ten samples.
        timeout: After so long without settling, a trial fails. By default, 30 windows.
        average: For how long the settled readings are averaged. By default, one window.
        lag: The least time by which the limited readings trail the knobs. It is measured in each
            trial, and taken as half a window before that.
        reconnect: For how long it keeps trying to take the plant back after the link is lost. By
            default, one window.
        permit: The address of a flag. Nothing is written unless it is true.
        heartbeat: The address of a counter for the plant's own watchdog, raised at each sample.
        security: For OPC UA.
        clock: For a simulated plant.

    Example:
        >>> plant = LivePlant(
        ...     "opc.tcp://127.0.0.1:4840",
        ...     parameters={"valve": Setpoint("ns=2;s=Valve.SP", "ns=2;s=Valve.PV", rate=0.5)},
        ...     outcomes={"power": "ns=2;s=Power", "t_discharge": "ns=2;s=Discharge"},
        ... )
    """

    def __init__(
        self,
        url: str | Link,
        parameters: Mapping[str, Setpoint | str],
        outcomes: Mapping[str, Signal | str],
        *,
        contexts: Mapping[str, Signal | str] | None = None,
        sample: float = 1.0,
        window: float = 60.0,
        timeout: float | None = None,
        average: float | None = None,
        lag: float | None = None,
        reconnect: float | None = None,
        permit: str | None = None,
        heartbeat: str | None = None,
        security: Security | None = None,
        clock: Clock | None = None,
    ) -> None:
        self._link = url if isinstance(url, Link) else link_to(url, security)
        self._timing = Timing.checked(sample, window, timeout, average, lag, reconnect)
        self._specs = (
            _specs(Setpoint, "parameters", parameters),
            _specs(Signal, "outcomes", outcomes),
            _specs(Signal, "contexts", {} if contexts is None else contexts),
        )
        for key, address in (("permit", permit), ("heartbeat", heartbeat)):
            # An empty one must not pass for none, and so switch a safeguard off.
            if address is not None:
                require_address(key, address)
        self._permit, self._heartbeat, self._clock = permit, heartbeat, clock or Clock()
        self.operator: Operator | None = None
        self._stopping, self._in_use = threading.Event(), threading.Lock()

    def check(self, study: Study) -> Checked:
        """Connect, read every channel, and compare it with the study. Nothing is written.

        Raises:
            ValueError: If a knob or a reading has no channel.
            LiveFault: If the plant cannot be reached.
        """
        wiring = self.wiring(record_of(study).problem)
        with self._linked():
            return self._checked(wiring)

    def stop(self) -> None:
        """From any thread: turn back, park at `home`, and raise `Stopped` from the run."""
        self._stopping.set()

    def warn(self, doubt: str) -> None:
        logger.warning("%s", doubt)
        if self.operator is not None:
            self.operator.doubts.append(doubt)

    def wiring(self, problem: Problem) -> Wiring:
        return Wiring.of(problem, self._timing, *self._specs, self._permit, self._heartbeat)

    @contextmanager
    def driver(self, record: Record) -> Iterator[Driver]:
        wiring = self.wiring(record.problem)
        with self._linked():
            found = self._checked(wiring)
            if found.errors:
                raise LiveFault(" ".join([*found.errors, "Nothing was written."]))
            for doubt in found.doubts:
                self.warn(doubt)
            echo_time = max(PATIENCE * wiring.timing.sample, self._clock.seconds_in(TIMEOUT))
            panel = Panel(self._link, wiring, found.channels, echo_time)
            watch = Watch(panel, wiring, self._clock)
            watch.observer = None if self.operator is None else self.operator.see
            try:
                with closing(Driver(watch, self._stopping, self.operator)) as driver:
                    yield driver
            finally:
                self._stopping.clear()

    @contextmanager
    def _linked(self) -> Iterator[None]:
        if not self._in_use.acquire(blocking=False):
            raise LiveFault("This plant is being driven or checked already.")
        try:
            with closing(self._link):
                with _as_fault("The plant cannot be reached"):
                    self._link.connect()
                yield
        finally:
            self._in_use.release()

    def _checked(self, wiring: Wiring) -> Checked:
        with _as_fault("The connection was lost"):
            return check(self._link, wiring)


@contextmanager
def _as_fault(what: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LiveFault(f"{what}: {error}") from None


def _specs(kind: type[Spec], title: str, given: Any) -> dict[str, Spec]:
    if not isinstance(given, Mapping):
        raise ValueError(f"`{title}` must map names to channels, got {given!r}.")
    found = {}
    for name, spec in given.items():
        with _checks.located(f"The channel of {name!r}"):
            found[name] = spec if isinstance(spec, kind) else kind(spec)
    return found
