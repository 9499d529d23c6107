"""A plant with a lag, which keeps its own account, behind tags that a server or a dict holds."""

import math
from collections import deque
from contextlib import contextmanager
from itertools import pairwise
from unittest.mock import patch

import numpy as np

from botorch_vabo import Limit, LinearCost, Study
from botorch_vabo.engine import _propose
from botorch_vabo.live import Channel, Clock, Link, LivePlant, Sample, Setpoint

HOME = {"a": 0.2, "b": 0.2}
RATE = 0.01
TAGS = ["a_sp", "a_pv", "b_sp", "b_pv", "power", "heat", "air", "permit", "beat"]


def smooth(a, b):
    return 320 + 10 * (a + b)


def cliff(edge=0.45, height=20):
    return lambda a, b: 320 + height * (a + b > edge)


class Tags(Link):
    """The plant's side of a link, with `get`, `put` and `spoil`; and the link too."""

    def __init__(self):
        self.values, self.faults, self.refusing = dict.fromkeys(TAGS, 0.0), {}, set()
        self.channels, self.is_cut, self.url = {}, False, self
        self.writes = []

    def address(self, tag):
        return tag

    def exchange(self, values):
        """Sets these, and returns the writes since the last call."""
        self.values |= values
        writes, self.writes = self.writes, []
        return writes

    def spoil(self, tag):
        self.faults[tag] = "its quality is Bad"

    def refuse(self, tag):
        self.refusing.add(tag)

    def cut(self):
        self.is_cut = True

    def mend(self):
        self.is_cut = False

    def connect(self):
        if self.is_cut:
            raise ConnectionError("cut")

    def describe(self, address):
        if address not in self.values:
            raise ValueError("No such tag.")
        return self.channels.get(address, Channel())

    def read(self, addresses):
        self.connect()
        return [Sample(self.values[k], None, self.faults.get(k, "")) for k in addresses]

    def write(self, values):
        self.connect()
        taken = {k: v for k, v in values.items() if k not in self.refusing}
        self.values |= taken
        self.writes += taken.items()
        return dict.fromkeys(values.keys() - taken, "not writable")

    def close(self):
        pass


class Machine(Clock):
    """Its time passes only while the tuner sleeps. Each of `hooks` is called at every step."""

    runs_by_itself = False

    def __init__(self, tags=None, heat=smooth, *, lag=2.0, dead=0, noise=0.0, start=HOME, seed=0):
        self.tags, self.heat_at, self.lag, self.noise = tags or Tags(), heat, lag, noise
        self.time, self.rng, self.hooks = 0.0, np.random.default_rng(seed), []
        self.setpoints, self.positions = dict(start), dict(start)
        self.state, self.air = self.steady(**start), 20.0
        self.pipe = deque([self.state] * (dead + 1), maxlen=dead + 1)
        self.stuck, self.offset, self.shown = set(), 0.0, {}
        self.writes, self.course = [], [(0.0, self.state["heat"])]
        self.tags.exchange({f"{k}_sp": v for k, v in start.items()} | {"permit": 1, "beat": 0})
        self.tags.exchange(self._readings())

    def steady(self, a, b):
        return {"power": (a - 0.8) ** 2 + (b - 0.8) ** 2, "heat": self.heat_at(a, b)}

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.catch_up()
        for hook in list(self.hooks):
            hook()
        self.time += seconds
        self.positions |= {
            k: v + self.offset for k, v in self.setpoints.items() if k not in self.stuck
        }
        self.pipe.append(self.steady(**self.positions))
        left = math.exp(-seconds / self.lag) if self.lag else 0.0
        self.state = {k: v + left * (self.state[k] - v) for k, v in self.pipe[0].items()}
        self.course.append((self.time, self.state["heat"]))
        self.catch_up(self._readings())

    def catch_up(self, values=None):
        for tag, value in self.tags.exchange(values or {}):
            self.writes.append((self.time, tag, value))
            if tag.endswith("_sp"):
                self.setpoints[tag[0]] = value

    def _readings(self):
        noise = {"heat": self.noise, "power": self.noise / 100}
        read = {k: v + self.rng.normal(0, noise[k]) for k, v in self.state.items()}
        return (
            read
            | {f"{k}_pv": v for k, v in self.positions.items()}
            | {"air": self.air}
            | self.shown
        )

    def operator_sets(self, knob, value):
        self.setpoints[knob] = value
        self.catch_up({f"{knob}_sp": value})

    def once(self, condition, action):
        """Returns a list that gets the time of it."""
        times = []

        def hook():
            if condition():
                self.hooks.remove(hook)
                times.append(self.time)
                action()

        self.hooks.append(hook)
        return times

    def moves(self, knob=None):
        self.catch_up()
        return [(t, v) for t, tag, v in self.writes if tag == f"{knob or tag[0]}_sp"]

    def fastest(self, knob):
        """Per second, counted from the first set-point."""
        moves = self.moves(knob)
        return max(abs(w - v) / (u - t) for (t, v), (u, w) in pairwise(moves))

    def kelvin_minutes(self, upper=331):
        times, heat = np.array(self.course).T
        fine = np.linspace(0, times[-1], 20 * len(times))
        return np.trapezoid(np.maximum(np.interp(fine, times, heat) - upper, 0), fine) / 60

    def plant(self, rate=RATE, tolerance=0.005, **options):
        at = self.tags.address
        knobs = {
            k: Setpoint(at(f"{k}_sp"), at(f"{k}_pv"), rate=rate, tolerance=tolerance) for k in "ab"
        }
        usual = {"window": 10, "average": 10, "permit": at("permit"), "heartbeat": at("beat")}
        options = (
            {"parameters": knobs, "outcomes": {k: at(k) for k in self.state}} | usual | options
        )
        return LivePlant(self.tags.url, clock=self, **options)


def by_time(budget=10, **options):
    return Limit(
        "heat", upper=331, budget=budget, cost=LinearCost(), per=60, **{"duration": 60} | options
    )


def new_study(limit=None, horizon=3, parameters=None, **options):
    return Study(
        parameters or {"a": (0, 1), "b": (0, 1)},
        minimize="power",
        limits=[limit or by_time()],
        horizon=horizon,
        **{"home": HOME} | options,
    )


def run(study, plant, **options):
    return study.run(plant, progress=False, **options)


@contextmanager
def steered(study, *settings):
    """The next trials have these settings, whatever the model thinks of them."""
    if not study.observations:
        study.add_observation(HOME, {"power": 0.72, "heat": 324.0})
    waiting = list(settings)

    def choose(surrogate, space, accounts, terms, rng, rounded):
        return _propose.Chosen(waiting.pop(0), terms.epsilon, False, "")

    with patch.object(_propose, "choose", choose):
        yield
