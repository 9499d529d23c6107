"""Kills, full disks and races, each run in a small process of its own that forks cheaply.

Usage: python -m tests.storage.mishaps SCENARIO FOLDER. It prints what it counted, as JSON.
"""

import json
import os
import random
import resource
import signal
import sys
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

from botorch_vabo import FinishedError, StorageError, Study
from tests.study.studies import START, new_study, plant, quick_engine_module

HORIZON = 25


def fork(work):
    if (pid := os.fork()) == 0:
        try:
            work()
            os._exit(0)
        except BaseException:  # noqa: BLE001
            traceback.print_exc()
            os._exit(1)
    return pid


def exit_code(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def carry_on(path, acknowledge):
    """What a user's script does, whether it starts afresh or after a crash."""
    resumed = path is not None and path.exists()
    study = Study.load(path) if resumed else new_study(horizon=HORIZON, storage=path, started=False)
    if not study.observations:
        study.add_observation(START, plant(START))
    while not study.finished:
        trial = (study.pending or [study.ask()])[0]
        acknowledge(f"asked {trial.index}")
        study.tell(trial, plant(trial.parameters))
        acknowledge(f"told {trial.index}")
    return study


def check_acknowledged(path, lines, reference):
    study = Study.load(path)
    trials = study.trials
    assert [t.parameters for t in trials] == [t.parameters for t in reference[: len(trials)]]
    for word, index in map(str.split, lines):
        assert int(index) < len(trials)
        assert word == "asked" or trials[int(index)] == reference[int(index)]
    return study


def kills(folder):
    reference, draw, seen = carry_on(None, len).trials, random.Random(0), Counter()
    started = time.monotonic()
    carry_on(folder / "timed.db", len)
    one_write = (time.monotonic() - started) / (2 * HORIZON)
    while seen["kills"] < 200:
        path, lines = folder / f"{seen['studies']}.db", []
        while True:
            reader, writer = os.pipe()

            def work(path=path, writer=writer):
                os.write(writer, b"\n")
                carry_on(path, lambda text: os.write(writer, f"{text}\n".encode()))

            pid = fork(work)
            os.close(writer)
            with open(reader) as pipe:
                heard = [pipe.readline() for _ in range(draw.choice([1, 2, 3, 4, 5]))]
                time.sleep(draw.uniform(0, 2 * one_write))
                os.kill(pid, signal.SIGKILL)
                code = exit_code(pid)
                lines += [line for line in [*heard, *pipe] if line.strip()]
            assert code in (0, -signal.SIGKILL)
            seen["kills"] += code != 0
            seen["inside_a_write"] += Path(f"{path}-journal").exists()
            if lines or path.exists():
                study = check_acknowledged(path, lines, reference)
                seen["with_a_pending_trial"] += bool(study.pending)
                if study.finished:
                    assert study.trials == reference
                    break
        seen["studies"] += 1
    return seen


def full_disk(folder):
    """The system refuses to let any file grow beyond a size, which is raised after each refusal."""
    reference, lines, seen = carry_on(None, len).trials, [], Counter()
    path, (unlimited, hard) = folder / "study.db", resource.getrlimit(resource.RLIMIT_FSIZE)
    for size in range(0, 200_000, 700):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
        try:
            study = carry_on(path, lines.append)
        except StorageError as error:
            assert "disk may be full" in str(error)
        else:
            assert study.trials == reference
            return seen
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, (unlimited, hard))
        if path.exists():
            seen["writes_refused"] += 1
            trials = check_acknowledged(path, lines, reference).trials
            # What was refused is not there either.
            assert len(trials) + sum(t.status == "completed" for t in trials) == len(set(lines))
        else:
            seen["creations_refused"] += 1
            assert list(folder.iterdir()) == []
    raise AssertionError("The study never finished.")


def failing_sync(folder):
    """Under a preloaded library that fails the syncs of directories or of files, on request."""
    path, seen = folder / "study.db", []

    def observe():
        Study.load(path).add_observation(START, plant(START))

    steps = [lambda: new_study(storage=path, started=False), observe, observe]
    for target, step in zip(["directory", "directory", "file"], steps, strict=True):
        os.environ["FAIL_SYNC"] = target
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                step()
                said = " ".join(str(warning.message) for warning in caught)
            except StorageError as error:
                said = str(error)
        del os.environ["FAIL_SYNC"]
        seen.append({"said": said, "observations": len(Study.load(path).observations)})
    return seen


def race(folder):
    """Four processes try to create one file, then take trials from it as fast as they can."""
    path = folder / "study.db"

    def work():
        try:
            study = new_study(horizon=40, beta0=0, storage=path, started=False)
            (folder / f"{os.getpid()}.creator").touch()
        except FileExistsError:
            study = Study.load(path)
        study.add_observations([{**START, **plant(START)}], skip_known=True)
        taken = []
        while study.stop_reason is None:
            try:
                taken.append(study.ask().index)
            except FinishedError:
                break
            time.sleep(0.02)
        (folder / f"{os.getpid()}.taken").write_text(json.dumps(taken))

    assert [exit_code(pid) for pid in [fork(work) for _ in range(4)]] == [0] * 4
    return {
        "creators": len(list(folder.glob("*.creator"))),
        "taken": [json.loads(file.read_text()) for file in folder.glob("*.taken")],
    }


if __name__ == "__main__":
    engine = quick_engine_module()
    sys.modules[engine.__name__] = engine
    print(json.dumps(globals()[sys.argv[1]](Path(sys.argv[2]))))
