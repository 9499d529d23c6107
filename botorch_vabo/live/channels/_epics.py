"""EPICS: Channel Access through pyepics, and pvAccess through p4p for a name after "pva://"."""

import re
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from botorch_vabo._extras import needs_extra
from botorch_vabo.live.channels._link import TIMEOUT, Channel, Link, Sample, of_type

_PVA, _CA = "pva://", "ca://"
_NAME = re.compile(r"(?!.*\..*[\[{$])[!-~]{1,200}")  # a filter is a second name for one record
_INVALID = 3  # the severity of a value that means nothing. Lesser alarms are about a true value.
_CA_TYPES = {1: "int16", 2: "float32", 3: "uint16", 4: "uint8", 5: "int32", 6: "float64"}
_PVA_TYPES = {
    "?": "bool",
    "f": "float32",
    "d": "float64",
    **{code: f"int{8 * 2**k}" for k, code in enumerate("bhil")},
    **{code: f"uint{8 * 2**k}" for k, code in enumerate("BHIL")},
}
_GONE = Sample(fault="it is disconnected")


class EpicsLink(Link):
    """Each channel has a connection of its own, which its library restores by itself."""

    def __init__(self) -> None:
        self._ca, self._pva = _ChannelAccess(), _PvAccess()

    def connect(self) -> None:
        pass

    def describe(self, address: str) -> Channel:
        if not _NAME.fullmatch(name := _name(address)):
            raise ValueError("That is no name of a PV. Channel filters are not supported.")
        return self._client(address).describe(name)

    def read(self, addresses: Sequence[str]) -> list[Sample]:
        found: dict[str, Sample] = {}
        for client in (self._ca, self._pva):
            if own := [address for address in addresses if self._client(address) is client]:
                found |= dict(zip(own, client.read(list(map(_name, own))), strict=True))
        if found and all(sample is _GONE for sample in found.values()):
            raise ConnectionError("no channel answers")
        return [found[address] for address in addresses]

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        answers = {k: self._client(k).write(_name(k), value) for k, value in values.items()}
        return {address: why for address, why in answers.items() if why}

    def close(self) -> None:
        self._pva.close()

    def _client(self, address: str) -> "_ChannelAccess | _PvAccess":
        return self._pva if address.startswith(_PVA) else self._ca


def _name(address: str) -> str:
    return address.removeprefix(_PVA).removeprefix(_CA).strip()


def _channel(name: str, kind: str, limits: tuple[float, float], **fields: Any) -> Channel:
    fields |= of_type(kind)
    if limits[0] < limits[1]:  # both are 0 where none are set
        fields["low"] = max(limits[0], fields.get("low", limits[0]))
        fields["high"] = min(limits[1], fields.get("high", limits[1]))
    return Channel(holds=kind, identity=name.removesuffix(".VAL").removesuffix("."), **fields)


def _sample(value: Any, stamp: Any, severity: int) -> Sample:
    if severity >= _INVALID:
        return Sample(fault="its alarm severity is INVALID")
    return Sample(float(value), stamp)


class _ChannelAccess:
    """It asks the server each time: the value of a monitor would outlive its connection."""

    def __init__(self) -> None:
        self._ids: dict[str, Any] = {}
        self._is_whole: dict[str, bool] = {}

    @property
    def _ca(self) -> Any:
        with needs_extra("epics"):
            from epics import ca
        ca.use_initial_context()  # or each thread would have one of its own
        return ca

    def describe(self, name: str) -> Channel:
        ca = self._ca
        self._ids[name] = chid = ca.create_channel(name)
        if not ca.connect_channel(chid, timeout=TIMEOUT):
            raise ValueError("No server answers for it. Check its name, and EPICS_CA_ADDR_LIST.")
        if ca.field_type(chid) not in _CA_TYPES or ca.element_count(chid) != 1:
            raise ValueError("It holds no single number, but text or an array.")
        try:
            kind, about = _CA_TYPES[ca.field_type(chid)], ca.get_ctrlvars(chid, TIMEOUT, False)
        except (ca.ChannelAccessException, ca.CASeverityException) as error:
            raise ValueError(f"Its server refuses to describe it: {error}") from None
        if about is None:
            raise ValueError("Its server does not answer.")
        limits = about.get("lower_ctrl_limit", 0), about.get("upper_ctrl_limit", 0)
        self._is_whole[name] = "int" in kind
        writable, unit = bool(ca.write_access(chid)), about.get("units", "")
        return _channel(name, kind, limits, writable=writable, unit=unit)

    def read(self, names: Sequence[str]) -> list[Sample]:
        ca, asked = self._ca, {}
        errors = (ca.ChannelAccessException, ca.CASeverityException, ca.ChannelAccessGetFailure)
        for name in dict.fromkeys(names):
            with suppress(*errors):
                if ca.isConnected(chid := self._ids[name]):
                    kind = ca.promote_type(chid, use_time=True)
                    ca.get_with_metadata(chid, kind, wait=False)
                    asked[name] = chid, kind
        found, deadline = {}, time.monotonic() + TIMEOUT
        for name, (chid, kind) in asked.items():
            with suppress(*errors, UserWarning):
                left = max(deadline - time.monotonic(), 0.001)
                if got := ca.get_complete_with_metadata(chid, kind, timeout=left):
                    found[name] = _sample(got["value"], got["timestamp"], got["severity"])
        return [found.get(name, _GONE) for name in names]

    def write(self, name: str, value: float) -> str:
        """It does not wait, since a motor answers only once it has arrived."""
        ca, chid = self._ca, self._ids[name]
        if not ca.isConnected(chid):  # the library would wait, and then say nothing
            return _GONE.fault
        try:
            ca.put(chid, round(value) if self._is_whole[name] else value)
        except (ca.ChannelAccessException, ca.CASeverityException) as error:
            return str(error).strip()
        return ""


class _PvAccess:
    def __init__(self) -> None:
        self._open: Any = None
        self._is_whole: dict[str, bool] = {}

    @property
    def _context(self) -> Any:
        if self._open is None:
            with needs_extra("epics"):
                from p4p.client.thread import Context
            self._open = Context("pva", nt=False)
        return self._open

    def describe(self, name: str) -> Channel:
        got = self._context.get(name, timeout=TIMEOUT, throw=False)
        if isinstance(got, Exception):
            raise ValueError("No server answers for it. Check its name, and EPICS_PVA_ADDR_LIST.")
        code = "i" if "value.index" in got else "value" in got and got.type()["value"]
        if not isinstance(code, str) or code not in _PVA_TYPES:
            raise ValueError("It holds no single number, but text, an array or a structure.")
        self._is_whole[name] = "float" not in _PVA_TYPES[code]
        limits = got.get("control.limitLow", 0), got.get("control.limitHigh", 0)
        return _channel(name, _PVA_TYPES[code], limits, unit=got.get("display.units", ""))

    def read(self, names: Sequence[str]) -> list[Sample]:
        def sample(got: Any) -> Sample:
            if got is None or isinstance(got, Exception):
                return _GONE
            stamp = got.get("timeStamp.secondsPastEpoch"), got.get("timeStamp.nanoseconds")
            return _sample(
                got.get("value.index", got["value"]), stamp, got.get("alarm.severity", 0)
            )

        return list(map(sample, self._context.get(list(names), timeout=TIMEOUT, throw=False)))

    def write(self, name: str, value: float) -> str:
        def fill(structure: Any) -> None:
            field = "value.index" if "value.index" in structure else "value"
            structure[field] = round(value) if self._is_whole[name] else value

        failure = self._context.put(name, fill, timeout=TIMEOUT, throw=False)
        return "" if failure is None else str(failure) or type(failure).__name__

    def close(self) -> None:
        context, self._open = self._open, None
        if context is not None:
            context.close()
