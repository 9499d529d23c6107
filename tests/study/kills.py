"""Runs that are killed at random moments and resumed, on a machine that logs where it is set.

Usage: python -m tests.study.kills FOLDER COUNT. It prints what it counted, as JSON.
"""

import json
import logging
import os
import random
import resource
import signal
import sys
import time
import warnings
from collections import Counter
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from botorch_vabo import NoSafePointError, Parameter, StorageError, Study
from tests.rig import START, advance, distance, plant, rig
from tests.storage.mishaps import exit_code, fork

MAX_MOVE = 0.04
SLOW = dict.fromkeys("ab", Parameter(0, 1, max_move=MAX_MOVE))


class Machine:
    """Its log is a pipe, which a full disk does not stop."""

    def __init__(self):
        self.log = [("start", START)]

    def of(self, kind):
        return [settings for each, settings in self.log if each == kind]

    def report(self, kind, settings=None):
        os.write(self.pipe, f"{json.dumps([kind, settings])}\n".encode())

    def move(self, kind, settings):
        time.sleep(0.005)
        self.report(kind, settings)
        time.sleep(0.005)

    @property
    def path(self):
        return [settings for _, settings in self.log if settings]


def drive(path, machine, on_pending, trouble, after):
    """What a user's script does. It looks at the machine only when it is asked to."""
    study, count = Study.load(path), 0

    def measure(settings):
        nonlocal count
        machine.move("trial", settings)
        if (count := count + 1) > after and trouble == "interrupt":
            raise KeyboardInterrupt
        if count > after and trouble == "full disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
        return plant(settings)

    options = {
        "park": lambda settings: machine.move("park", settings),
        "callback": lambda trial: machine.report(f"told {trial.index}"),
        "on_pending": on_pending,
        "progress": False,
    }
    with suppress(KeyboardInterrupt, StorageError):
        try:
            try:
                study.run(measure, **options)
            except ValueError as question:
                assert "Say where the plant stands" in str(question) and count == 0
                machine.report("asked")
                study.run(measure, current=machine.path[-1], **options)
        except NoSafePointError:
            machine.report("refused")


def kills(folder, wanted):
    draw, seen = random.Random(0), Counter()
    advance(rig(), 1)  # so that no child has to load torch
    while seen["kills"] < wanted:
        path, machine = folder / f"{seen['studies']}.db", Machine()
        study = rig(parameters=SLOW, budget=1e4, horizon=30, home=START, storage=path)
        while not (study.finished or machine.of("refused")) and seen["kills"] < wanted:
            trouble = draw.choice(["none", "interrupt", "interrupt", "full disk"])
            terms = draw.choice(["rerun", "fail"]), trouble, draw.randint(2, 5)
            reader, machine.pipe = os.pipe()
            pid = fork(lambda terms=(path, machine, *terms): drive(*terms))
            os.close(machine.pipe)
            with open(reader) as pipe:
                heard = [pipe.readline() for _ in range(draw.randint(1, 12))]
                time.sleep(draw.uniform(0, 0.03))
                os.kill(pid, signal.SIGKILL)
                code = exit_code(pid)
                news = [json.loads(line) for line in [*heard, *pipe] if line]
            machine.log += news
            assert code in (0, -signal.SIGKILL)
            seen["kills"] += code != 0
            seen["while_parking"] += code != 0 and news[-1][0] == "park"
            seen["unrecorded_moves"] += Path(f"{path}-moved").exists()
            check(study, machine)
            seen["left_unknown"] += study.standing is None
        seen["studies"] += 1
        seen["moves"] += len(machine.path) - 1
        seen["refusals"] += len(machine.of("refused"))
        seen["questions"] += len(machine.of("asked"))
    return seen


def check(study, machine):
    assert all(distance(*leg) <= MAX_MOVE + 1e-9 for leg in pairwise(machine.path))
    assert study.standing is None or distance(study.standing, machine.path[-1]) < 1e-5
    for trial in study.trials:
        assert trial.status == "completed" or not machine.of(f"told {trial.index}")
    known = [trial.parameters for trial in study.trials]
    assert all(settings in known for settings in machine.of("trial"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    print(json.dumps(kills(Path(sys.argv[1]), int(sys.argv[2]))))
