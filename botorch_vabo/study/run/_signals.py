"""Ending a run in order, when Ctrl-C, another signal or a further error comes in between."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from botorch_vabo._system import HANG_UP

_MOST_DEFERRED = 2  # presses of Ctrl-C, while a result is being stored: a third means it
_ENDINGS = [number for number in (signal.SIGTERM, HANG_UP) if number is not None]


@contextmanager
def noted_on(cause: BaseException) -> Iterator[None]:
    """Report a further error on the one that is already on its way to the caller."""
    try:
        yield
    except BaseException as error:  # noqa: BLE001 (Ctrl-C also comes back from the workers)
        further = [f"Also: {error!r}"] if repr(error) != repr(cause) or not str(error) else []
        if words := [*further, *getattr(error, "__notes__", [])]:
            cause.add_note(" ".join(words))


class _Stop:
    """Raises an error for a signal that would otherwise end the process on the spot."""

    def __init__(self, error: Callable[[int], BaseException]) -> None:
        self._error, self._process, self._stopping = error, os.getpid(), False

    def __call__(self, number: int, frame: Any) -> None:
        if os.getpid() != self._process:  # a forked worker, which must end as it would have
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
            return
        if number == HANG_UP:
            _silence_closed_terminal()
        if not (self._stopping and number == HANG_UP):  # a closing terminal sends several
            self._stopping = True
            raise self._error(number)


@contextmanager
def stopping_on_signals(error: Callable[[int], BaseException]) -> Iterator[None]:
    """SIGTERM and SIGHUP raise `error`, unless the program handles or ignores them itself."""
    stop = _Stop(error)
    free = [n for n in _ENDINGS if _in_main_thread() and signal.getsignal(n) == signal.SIG_DFL]
    for number in free:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in free:
            if signal.getsignal(number) is stop:
                signal.signal(number, signal.SIG_DFL)


@contextmanager
def uninterrupted() -> Iterator[Sequence[int]]:
    """Defer Ctrl-C and our own signals until the end. Only a third gets through before.

    It yields those that have come so far.
    """
    handlers: dict[int, Any] = {n: signal.getsignal(n) for n in (signal.SIGINT, *_ENDINGS)}
    handlers = {
        number: handler
        for number, handler in handlers.items()
        if _in_main_thread()
        and (callable(handler) if number == signal.SIGINT else isinstance(handler, _Stop))
    }
    deferred: list[int] = []

    def presses() -> int:
        return sum(number != HANG_UP for number in deferred)

    def defer(number: int, frame: Any) -> None:
        deferred.append(number)
        if number == HANG_UP:
            _silence_closed_terminal()
        elif presses() > _MOST_DEFERRED:
            handlers[number](number, frame)

    for number in handlers:
        signal.signal(number, defer)
    try:
        yield deferred
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is defer:
                signal.signal(number, handler)
        if deferred and presses() <= _MOST_DEFERRED:
            handlers[deferred[0]](deferred[0], None)


class _Forgiving:
    """A stream that drops what it cannot write."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with suppress(OSError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()


def _silence_closed_terminal() -> None:
    """Or else a mere `print` would fail, in the very function that is to park the plant."""
    for name in ("stdout", "stderr"):  # a pipe's reader, such as `tee`, may yet end too
        if not isinstance(stream := getattr(sys, name), _Forgiving | None):
            setattr(sys, name, _Forgiving(stream))
    for descriptor in (1, 2):
        try:
            os.write(descriptor, b"")
        except OSError:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), descriptor)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
