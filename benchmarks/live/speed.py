"""How soon a live run turns back, and whether its memory grows. Run it as a module."""

import gc
import logging
import multiprocessing
import time
import tracemalloc
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from multiprocessing.connection import Connection

import numpy as np

from botorch_vabo import Limit, Study
from botorch_vabo.live import LivePlant, Sample, Setpoint
from botorch_vabo.live.channels._opcua import OpcUaLink

from ..methods._vabo import Vabo
from . import drawn
from ._runs import connected, drive, study_like

_KNOBS = [f"knob{k}" for k in range(50)]
_PARTS = [f"part{k}" for k in range(49)]  # with the objective, there are 100 channels
_SAMPLE, _REPEATS, _HOURS = 0.1, 10, 24


def _address(tag: str) -> str:
    return f"ns=2;s={tag}"


def _serve(pipe: Connection) -> None:
    from asyncua import sync

    logging.disable(logging.WARNING)
    server = sync.Server()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    server.register_namespace("speed")
    for tag in (*_KNOBS, *_PARTS, "f"):
        server.nodes.objects.add_variable(_address(tag), f"2:{tag}", 0.5).set_writable()
    with server:
        pipe.send(server.aio_obj.bserver.port)
        pipe.recv()


class _Timed(OpcUaLink):
    """A reading leaps at the third write of a ramp, and falls at the first write after that."""

    def __init__(self, url: str) -> None:
        super().__init__(url, None)
        self._writes, self._seen, self.reaction = 0, 0.0, np.nan

    def read(self, addresses: Sequence[str]) -> list[Sample]:
        if self._writes == 3 and not self._seen:
            self._seen = time.perf_counter()
        return super().read(addresses)

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        refused = super().write(values)
        self._writes += bool(values)
        if values and self._writes in (3, 4):
            self.reaction = time.perf_counter() - self._seen
            super().write({_address(_PARTS[0]): 100.0 if self._writes == 3 else 0.5})
        return refused


def reaction(url: str, seed: int) -> float:
    """In seconds, from asking for the first sample that is too high until the way back is set."""
    home = dict.fromkeys(_KNOBS, 0.5)
    limit = Limit("worst", upper=1, budget=1, worst_of=_PARTS)
    terms = {"minimize": "f", "limits": [limit], "horizon": 1, "seed": seed}
    study = Study(dict.fromkeys(_KNOBS, (0, 1)), **terms)
    study.add_observation(home, dict.fromkeys(["f", *_PARTS], 0.5))
    knobs = {name: Setpoint(_address(name), rate=0.01) for name in _KNOBS}
    signals = {name: _address(name) for name in ("f", *_PARTS)}
    drive(
        study, LivePlant(link := _Timed(url), knobs, signals, sample=_SAMPLE, window=1), blind=False
    )
    if not study.trials[0].turned_back:
        raise RuntimeError("The trial did not turn back.")
    return link.reaction


def memory() -> list[int]:
    """The bytes that Python holds after each trial of an hour, at one sample a second."""
    plant = replace(drawn(0), horizon=_HOURS, home=True, log=(), twin=None)
    method, held = Vabo(plant), []
    _, live = connected(plant, method, 2.0, plant.start, average=3600)

    def note(_: object) -> None:
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])

    tracemalloc.start()
    drive(study_like(method.study, 0, per=3600), live, note, blind=False)
    tracemalloc.stop()
    return held


def main() -> None:
    warnings.simplefilter("ignore")
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    context.Process(target=_serve, args=[theirs], daemon=True).start()
    url = f"opc.tcp://127.0.0.1:{ours.recv()}"
    periods = [reaction(url, seed) / _SAMPLE for seed in range(_REPEATS)]
    ours.send("done")
    print(f"Turning back: {np.median(periods):.2f} sample periods, at most {max(periods):.2f}")
    held = memory()
    print(f"Memory: {(held[-1] - held[1]) / 1e3:.0f} kB more after {len(held)} trials than after 2")


if __name__ == "__main__":
    main()
