"""Time `vabo import --steady` on a log with a row every second and 50 columns.

Run `python -m benchmarks.log_import` from the root of a clone, on Linux.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

COLUMNS = 50
HOLD = 1800  # seconds
LAG = 60  # seconds


def study_text(readings: int) -> str:
    return (
        'minimize = "x0"\nhorizon = 20\n[parameters]\nvalve = { low = 200, high = 300 }\n'
        f"[limits.hot]\nupper = 70\nbudget = 10\nworst_of = {[f'x{i}' for i in range(1, readings)]}"
    )


def rows(days: int) -> Iterator[list[str]]:
    yield ["time", "valve", *(f"x{i}" for i in range(COLUMNS - 2))]
    rng, start, level = np.random.default_rng(0), datetime(2026, 3, 1), 50.0
    for hold in range(days * 86_400 // HOLD):
        valve = 200 + 37 * hold % 100
        course = valve / 5 + (level - valve / 5) * np.exp(-np.arange(HOLD) / LAG)
        level = course[-1]
        for second, cells in enumerate(course[:, None] + rng.normal(0, 0.1, (HOLD, COLUMNS - 2))):
            stamp = start + timedelta(seconds=hold * HOLD + second)
            yield [str(stamp), str(valve), *map("{:.3f}".format, cells.tolist())]


def write(path: Path, days: int, layout: str) -> None:
    table = rows(days)
    if layout == "xlsx":
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        page = book.create_sheet()
        page.append(next(table))
        for stamp, *cells in table:
            page.append([stamp, *map(float, cells)])
        book.save(path)
        return
    if layout == "tags":
        tags = next(table)[1:]
        path.write_text("time,tag,value\n")
        table = ([r[0], *pair] for r in table for pair in zip(tags, r[1:], strict=True))
    with path.open("a") as file:
        file.writelines(",".join(row) + "\n" for row in table)


def measure(study: Path, log: Path) -> str:
    command = [sys.executable, "-m", "botorch_vabo.cli", "import", study, log, "--steady", "--json"]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        reply = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    return (
        f"{len(reply['added'])} periods, {time.perf_counter() - began:.1f} s, "
        f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, {usage.ru_maxrss / 2**10:.0f} MiB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--readings", type=int, nargs="+", default=[4, COLUMNS - 2])
    parser.add_argument("--layout", choices=("csv", "tags", "xlsx"), default="csv")
    args = parser.parse_args()
    for days in args.days:
        with tempfile.TemporaryDirectory() as folder:
            write(log := Path(folder, "log"), days, args.layout)
            for readings in args.readings:
                (study := Path(folder, f"{readings}.toml")).write_text(study_text(readings))
                size = f"{days} days, {log.stat().st_size / 2**20:.0f} MiB, {readings} readings"
                print(f"{size}: {measure(study, log)}", flush=True)


if __name__ == "__main__":
    main()
