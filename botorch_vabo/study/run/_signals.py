"""Ending a run in order, when Ctrl-C or a further error comes in between."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PRESSES_HELD = 2  # of Ctrl-C, while a result is being stored: a third means it


@contextmanager
def noted_on(cause: BaseException) -> Iterator[None]:
    """Report a further error on the one that is already on its way to the caller."""
    try:
        yield
    except BaseException as error:  # noqa: BLE001 (Ctrl-C also comes back from the workers)
        cause.add_note(" ".join([f"Also: {error!r}", *getattr(error, "__notes__", [])]))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C until a result is stored. Only a third press gets through before."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    presses = []

    def hold(*arguments: Any) -> None:
        presses.append(arguments)
        if len(presses) > _PRESSES_HELD:
            previous(*arguments)

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if 0 < len(presses) <= _PRESSES_HELD:
            previous(*presses[0])
