"""Modbus TCP, through pymodbus. It has no types of its own, so an address says all."""

import logging
import math
import re
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import SplitResult, parse_qsl

from botorch_vabo import _checks
from botorch_vabo._extras import needs_extra
from botorch_vabo.live.channels._link import TIMEOUT, Channel, Link, Sample, of_type

_FORMATS = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "float32": "f",
    "float64": "d",
}
_READERS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
_ORDERS = ("high_first", "low_first")
_ABSURD = 1e20  # no plant reads more, or less than its inverse
_FAR = 1e3  # times its range: no set-point stands there
_MOST_AT_ONCE = 120  # registers; a request may hold 125
_ADDRESS = re.compile(r"(\w+)[ :]+(\d+)(?:[ :]+([a-z]\w*))?(?: *\* *([-+.\de]+))?", re.ASCII)
_EXAMPLES = '"holding 100 float32", "input 7 int16 * 0.1" or "coil 3", counted from 0'
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}


@dataclass(frozen=True)
class _Place:
    table: str
    first: int
    kind: str
    scale: float

    @classmethod
    def of(cls, address: str) -> Self:
        if not (found := _ADDRESS.fullmatch(address.strip().lower())) or found[1] not in _READERS:
            raise ValueError(f"A Modbus address looks like {_EXAMPLES}.")
        table, first, kind, scale = found.groups()
        if table in ("coil", "discrete"):
            if kind or scale:
                raise ValueError(f"A {table} is one bit, and has no type or scale.")
            kind = "bool"
        elif kind not in _FORMATS:
            raise ValueError(f"Say what the register holds: one of {', '.join(_FORMATS)}.")
        place = cls(table, int(first), kind, _checks.positive("Its scale", float(scale or 1)))
        if place.first + place.size > 2**16:
            raise ValueError("Addresses end at 65535.")
        return place

    @property
    def size(self) -> int:
        return 1 if self.kind == "bool" else struct.calcsize(_FORMATS[self.kind]) // 2


class ModbusLink(Link):
    def __init__(self, url: SplitResult) -> None:
        options = dict(pairs := parse_qsl(url.query, keep_blank_values=True))
        if url.path.strip("/") or url.fragment or len(options) < len(pairs):
            raise ValueError(
                "After its port, a Modbus `url` has each option once and nothing else, as in "
                "modbus://host:502?unit=3&words=high_first."
            )
        _checks.known_names("option of the URL", options, ["unit", "words", "compared"])
        _checks.known_names("value of `compared`", [options.get("compared", "yes")], ["yes"])
        self._order, unit = options.get("words"), options.get("unit", "1")
        _checks.known_names("word order", [self._order or _ORDERS[0]], _ORDERS)
        if not (unit.isascii() and unit.isdigit() and 0 <= int(unit) <= 255):
            raise ValueError(f"The Modbus `unit` must be a number from 0 to 255, got {unit!r}.")
        self._host, self._port, self._unit = url.hostname or "", url.port or 502, int(unit)
        self._client: Any = None
        self._places: dict[str, _Place] = {}
        self._is_compared = "compared" in options
        self._either_way: dict[str, tuple[float, float]] = {}  # in this order, and in the other

    def connect(self) -> None:
        with needs_extra("modbus"):
            from pymodbus.client import ModbusTcpClient
        self.close()
        logging.getLogger("pymodbus.logging").setLevel(logging.CRITICAL)  # our errors say it
        self._client = ModbusTcpClient(self._host, port=self._port, timeout=TIMEOUT, retries=0)
        if not self._client.connect():
            raise ConnectionError(f"nothing answers at {self._host}:{self._port}")

    def describe(self, address: str) -> Channel:
        place = _Place.of(address)
        if place.size > 1 and not self._order:
            raise ValueError(
                "It spans several registers, whose order Modbus leaves open. End the URL with "
                "?words=high_first or ?words=low_first."
            )
        for other in self._places.values():
            apart = (
                other.first + other.size <= place.first or place.first + place.size <= other.first
            )
            if other.table == place.table and not apart and other != place:
                raise ValueError(f"It overlaps the {other.kind} at {other.first}.")
        if isinstance(words := self._block(place.table, place.first, place.size), str):
            raise ValueError(f"The device refuses it: {words}. Addresses are counted from 0.")
        # Our own writes would read back right in either order, so only this can show the wrong one.
        read, swapped = (self._sample(place, own).value for own in (words, words[::-1]))
        if math.isfinite(read) and _is_absurd(read) and not _is_absurd(swapped):
            raise ValueError(
                f"It reads {read:.3g}, and {swapped:.6g} with its registers the other way round. "
                "Is `words` in the URL wrong?"
            )
        if place.size > 1:
            self._either_way[address] = read, swapped
        self._places[address] = place
        fields: dict[str, Any] = {
            key: value if key == "single" else value * place.scale
            for key, value in of_type(place.kind).items()
        }
        writable = None if place.table in ("holding", "coil") else False
        identity = f"{place.table} {place.first}"
        return Channel(holds=place.kind, writable=writable, identity=identity, **fields)

    def mismatches(self, ranges: Mapping[str, tuple[float, float]]) -> list[str]:
        def shows_it(address: str, read: float, swapped: float) -> bool:
            if address not in ranges:
                return _is_absurd(swapped) and not _is_absurd(read)
            low, high = ranges[address]
            size = max(-low, high)
            fits = low <= read <= high and abs(read) * _FAR**2 > size
            return fits and (_is_absurd(swapped) or abs(swapped) > _FAR * size)

        is_shown = any(shows_it(address, *pair) for address, pair in self._either_way.items())
        if is_shown or self._is_compared or not self._either_way:
            return []
        return [
            f"No value shows that words={self._order} is right. If it is not, the plant would be "
            "sent absurd set-points. Compare a value other than 0 with the plant's own display, "
            "and then add &compared=yes to the URL."
        ]

    def read(self, addresses: Sequence[str]) -> list[Sample]:
        found: dict[_Place, Sample] = {}
        for run in _runs({self._places[address] for address in addresses}):
            first, size = run[0].first, run[-1].first + run[-1].size - run[0].first
            words = self._block(run[0].table, first, size)
            for place in run:
                # One address that is refused must not take its neighbours with it.
                own = words[place.first - first :][: place.size]
                if isinstance(words, str):
                    own = (
                        words
                        if len(run) == 1
                        else self._block(place.table, place.first, place.size)
                    )
                found[place] = (
                    Sample(fault=own) if isinstance(own, str) else self._sample(place, own)
                )
        return [found[self._places[address]] for address in addresses]

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        refused = {}
        for address, value in values.items():
            place, client = self._places[address], self._client
            if place.kind == "bool":
                answer = self._ask(client.write_coil, place.first, bool(value))
            elif len(words := self._words(place, value)) == 1:
                answer = self._ask(client.write_register, place.first, words[0])
            else:  # in one request, so that the device never holds half of it
                answer = self._ask(client.write_registers, place.first, words)
            if isinstance(answer, str):
                refused[address] = answer
        return refused

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.close()

    def _block(self, table: str, first: int, size: int) -> Any:
        """The registers or bits, or else why they were refused."""
        answer = self._ask(getattr(self._client, _READERS[table]), first, count=size)
        if isinstance(answer, str):
            return answer
        found = answer.bits if table in ("coil", "discrete") else answer.registers
        return found[:size] if len(found) >= size else "the answer is too short"

    def _ask(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        from pymodbus import ModbusException

        try:
            answer = request(*arguments, device_id=self._unit, **options)
        except ModbusException as error:
            raise ConnectionError(str(error)) from None
        if answer.isError():
            return _REFUSALS.get(answer.exception_code, f"exception {answer.exception_code}")
        return answer

    def _sample(self, place: _Place, words: Sequence[int]) -> Sample:
        if place.kind == "bool":
            return Sample(float(words[0]))
        ordered = words[::-1] if self._order == "low_first" else words
        (raw,) = struct.unpack(f">{_FORMATS[place.kind]}", struct.pack(f">{place.size}H", *ordered))
        if place.scale == 1 or not math.isfinite(raw):
            return Sample(float(raw))
        return Sample(float(f"{raw * place.scale:.15g}"))

    def _words(self, place: _Place, value: float) -> list[int]:
        raw = value / place.scale
        packed = struct.pack(
            f">{_FORMATS[place.kind]}", raw if "float" in place.kind else round(raw)
        )
        words = list(struct.unpack(f">{place.size}H", packed))
        return words[::-1] if self._order == "low_first" else words


def _is_absurd(value: float) -> bool:
    return value != 0 and not 1 / _ABSURD < abs(value) < _ABSURD


def _runs(places: set[_Place]) -> list[list[_Place]]:
    """Neighbours that one request can fetch. It skips no gap, which a device may refuse."""
    runs: list[list[_Place]] = []
    for place in sorted(places, key=lambda each: (each.table, each.first)):
        last = runs[-1][-1] if runs else None
        joins = last and (last.table, last.first + last.size) == (place.table, place.first)
        if joins and place.first + place.size - runs[-1][0].first <= _MOST_AT_ONCE:
            runs[-1].append(place)
        else:
            runs.append([place])
    return runs
