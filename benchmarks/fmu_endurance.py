"""Evaluate a trivial FMU thousands of times, and watch memory, open files and the disk.

Run `python -m benchmarks.fmu_endurance` from the root of a clone. It needs Linux and a C compiler.
"""

import argparse
import math
import os
import tempfile
import time
from pathlib import Path

import psutil

from botorch_vabo.fmu import FMUPlant
from tests.fmu import lag


def endure(path: Path, scratch: Path, interface: str, evaluations: int) -> None:
    me = psutil.Process()
    print(f"{interface}\nevaluations  caller MiB  worker's peak MiB  open files  files on disk")
    cpu, wall = sum(os.times()[:4]), time.perf_counter()
    with FMUPlant(path, ["y", "pid"], step_size=0.2, interface=interface) as plant:
        peak = 0
        for count in range(1, evaluations + 1):
            u = 1 + count / evaluations
            reading = plant({"u": u})
            if not math.isclose(reading["y"], 2 * u * (1 - math.exp(-4)), rel_tol=1e-3):
                raise SystemExit(f"Evaluation {count} gave a wrong reading: {reading}")
            # A worker's last evaluation ends it, so look just before the round numbers.
            if (count + 1) % 100 == 0:
                peak = max(peak, psutil.Process(int(reading["pid"])).memory_info().rss)
            if (count + 1) % 600 == 0:
                print(
                    f"{count:11} {me.memory_info().rss / 2**20:11.1f} {peak / 2**20:18.1f} "
                    f"{me.num_fds():11} {len(list(scratch.rglob('*'))):14}"
                )
                peak = 0
    cpu, wall = sum(os.times()[:4]) - cpu, time.perf_counter() - wall
    print(f"left behind: {len(list(scratch.rglob('*')))} files, {len(me.children())} processes")
    print(f"each: {1e3 * cpu / evaluations:.1f} ms CPU, {1e3 * wall / evaluations:.1f} ms wall\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evaluations", type=int, default=3000)
    evaluations = parser.parse_args().evaluations
    with tempfile.TemporaryDirectory() as build, tempfile.TemporaryDirectory() as scratch:
        path = lag.build(build, version=2)
        tempfile.tempdir = scratch
        for interface in ("co-simulation", "model-exchange"):
            endure(path, Path(scratch), interface, evaluations)


if __name__ == "__main__":
    main()
