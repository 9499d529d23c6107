"""The worker process's main loop: pickled requests on its input, pickled replies on its output."""

import os
import pickle
import shutil
import threading
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, BinaryIO

from botorch_vabo import _system
from botorch_vabo.fmu._simulator import NotSettled, Simulator
from botorch_vabo.fmu._worker import Reply


def serve(folder: str) -> None:
    # The FMU must not read or write the channel, so it moves off the standard descriptors.
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(source, requests, folder), daemon=True).start()

    def send(reply: Reply) -> None:
        # With the owner gone, the listener is about to end this process.
        with suppress(BrokenPipeError):
            pickle.dump(reply, sink)
            sink.flush()

    try:
        simulator = Simulator(requests.get(), Path(folder, "unpacked"))
        send(Reply())
        while True:
            try:
                send(Reply(trajectory=simulator.run(*requests.get())))
            except NotSettled as error:
                send(Reply(error=str(error)))
    except Exception as error:  # noqa: BLE001 - FMPy raises plain Exception; the owner re-raises it.
        send(Reply(error=str(error) or type(error).__name__, fatal=True))
    # Python's own shut-down would run the FMU's destructors, which may crash or hang.
    threading.Event().wait()


def _listen(source: BinaryIO, requests: SimpleQueue[Any], folder: str) -> None:
    """Pass requests on. If the owner dies, clean up and follow it, even while the FMU hangs."""
    try:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(source))
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _system.end_own_group()
