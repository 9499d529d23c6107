"""Times the page in a browser: python -m tests.web.timing [TRIALS ...]"""

import json
import math
import random
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil
from playwright.sync_api import sync_playwright

from botorch_vabo import Limit, Study

REPEATS = 9
NOISE = random.Random(0)


def measure(settings):
    a, b, c = settings.values()
    power = 1000 + 400 * ((a - 0.8) ** 2 + (b - 0.7) ** 2) + 30 * math.sin(5 * c)
    return {
        "power": round(power + NOISE.gauss(0, 2), 1),
        "temp": round(320 + 8 * (a + b) + c + NOISE.gauss(0, 0.1), 2),
    }


def tuned(path, trials):
    study = Study(
        dict.fromkeys("abc", (0, 1)),
        minimize="power",
        limits=[Limit("temp", upper=331, budget=50, noise=0.1)],
        home=dict.fromkeys("abc", 0.2),
        horizon=trials + 2 * REPEATS,
        storage=path,
    )
    study.add_observation(study.home, measure(study.home))
    with warnings.catch_warnings(action="ignore"):
        for _ in range(trials):
            trial = study.ask(rounded=True)
            study.tell(trial, measure(trial.parameters))
        study.ask(rounded=True)
    return study


def timed(page, server, action):
    """The seconds on the clock, and those of the server's CPU."""
    page.wait_for_selector("#gain", state="attached")
    page.wait_for_function("() => document.querySelector('#figure-progress img').naturalWidth")
    start, cpu = time.perf_counter(), sum(server.cpu_times()[:2])
    action()
    return time.perf_counter() - start, sum(server.cpu_times()[:2]) - cpu


def steps(page, server, study):
    (trial,) = study.pending
    for name, value in measure(trial.parameters).items():
        page.locator(f'.trial [name="reading.{name}"]').fill(str(value))

    def save():
        page.keyboard.press("Enter")
        page.wait_for_selector(f"#trial-{trial.index + 1} .next")

    return timed(page, server, save), timed(page, server, page.reload)


def main(browser, trials, folder):
    study = tuned(Path(folder, f"{trials}.db"), trials)
    command = ["serve", str(study.storage), "--port", "0", "--no-browser", "--json"]
    arguments = [sys.executable, "-m", "botorch_vabo.cli", *command]
    with psutil.Popen(arguments, stdout=subprocess.PIPE) as server:
        try:
            page = browser.new_page()
            page.goto(json.loads(server.stdout.readline())["url"])
            times = [steps(page, server, study) for _ in range(REPEATS)]
        finally:
            server.terminate()
    for what, pairs in zip(("result to proposal", "reload"), zip(*times, strict=True), strict=True):
        clock, cpu = zip(*pairs, strict=True)
        print(
            f"{trials} trials, {what}: median {median(clock):.2f} s, longest {max(clock):.2f} s, "
            f"server's CPU {median(cpu):.2f} s; load {psutil.getloadavg()[0]:.1f}"
        )


if __name__ == "__main__":
    with sync_playwright() as playwright, TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for trials in map(int, sys.argv[1:] or [30, 300]):
            main(browser, trials, folder)
