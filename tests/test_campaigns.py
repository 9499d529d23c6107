"""Random campaigns on a stored study with the real engine, against an account kept apart.

A simulated machine keeps its own true position, and refuses any move beyond `max_move`.
"""

import math
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from botorch_vabo import (
    AlreadyRunningError,
    ExperimentFailed,
    FinishedError,
    NoSafePointError,
    Parameter,
    PlantDownError,
    Rule,
    Study,
)
from botorch_vabo.study import record_of
from tests.rig import START, distance, inside_by, plant, rig

any_of = st.integers(0, 99)
errors = st.sampled_from([0.0, 0.0, 0.0, 0.0, -0.3, 0.3, 1.2])
seldom = st.sampled_from([False] * 3 + [True])
endings = st.sampled_from(["tell"] * 4 + ["short", "gap", "blind", "held", "in parts"])


class Machine:
    def __init__(self, settings, max_move):
        self.at, self.max_move, self.jumps = settings, max_move or math.inf, []

    def follow(self, settings):
        """Settings that the study has asked for. A run would hide an error among its own."""
        if distance(self.at, settings) > self.max_move + 1e-9:
            self.jumps.append((self.at, settings))
        self.at = settings


class Campaign(RuleBasedStateMachine):
    def __init__(self, seen):
        super().__init__()
        self.seen, self.folder = seen, tempfile.TemporaryDirectory()
        self.handed_out = {}  # by index: the trial as it was proposed, or added
        self.heat = {}  # by index, once it has run: its reading, or None
        self.gaps = set()  # the trials whose heat was read by only one of two probes
        self.cancelled, self.vetoed = set(), set()
        self.settings = {}  # by index: as proposed, or as applied
        self.upper, self.upper_then = 331, {}  # the limit; and by index, before it was moved
        self.allowed = {}  # by index: what it is charged if its heat is not read
        self.held, self.waiting = set(), set()  # watched without a reading; awaiting the power
        self.largest_product, self.budget_then = math.inf, {}
        self.broke_last = {}  # by settings: the verdict of the latest news about them
        self.twin_runs = self.twin_rows = 0
        self.tripped = set()
        self.applied = set()  # the pending trials that have run
        self.once_applied = set()  # these too, and so cannot be cancelled
        self.interrupted = set()  # by a run that then parked, before they were applied
        self.misled = None  # where one of those took the machine later, which nobody said

    @initialize(
        margin=st.sampled_from([0.0, 1.0, 1.0, 7.0]),
        budget=st.sampled_from([0, 0.05, 4]),
        noise=st.sampled_from([None, 0.3, 0.3]),
        stepped=st.booleans(),
        home=st.booleans(),
        failure_cost=st.sampled_from([None, 0.01]),
        probes=st.booleans(),
        max_move=st.sampled_from([None, 0.05, 0.1]),
    )
    def begin(self, margin, budget, noise, stepped, home, failure_cost, probes, max_move):
        self.probes = probes
        self.start, self.failure_cost, self.noise = inside_by(margin), failure_cost, noise
        self.start = {name: round(value, 2) for name, value in self.start.items()}
        self.budget, self.delta, self.horizon = budget, 0.05, 8
        self.machine = Machine(self.start, max_move)
        self.study = rig(
            None,
            dict.fromkeys("ab", Parameter(0, 1, step=0.05 if stepped else None, max_move=max_move)),
            self.horizon,
            budget,
            noise,
            {"failure_cost": failure_cost, "worst_of": ["hot", "cool"] if probes else None},
            home=self.start if home else None,
            storage=Path(self.folder.name) / "study.db",
        )
        self.study.add_observation(self.start, self.readings(self.start, plant(self.start)["heat"]))

    def readings(self, parameters, heat):
        return {"power": plant(parameters)["power"], **self.heats(heat)}

    def heats(self, heat, *, whole=True):
        """The heat as it is told: by itself, or as the worst of two probes."""
        if not self.probes:
            return {"heat": heat}
        return {"hot": heat, "cool": heat - 2} if whole else {"hot": heat}

    def teardown(self):
        self.folder.cleanup()

    @property
    def pending(self):
        return sorted(self.handed_out.keys() - self.heat.keys() - self.cancelled)

    @property
    def risk(self):
        counted = (t for i, t in self.handed_out.items() if i not in self.cancelled)
        return math.fsum(t.risk or 0 for t in counted if not self.at_home(t))

    def at_home(self, trial):
        """The solver may end there, but for the last digits."""
        return bool(self.study.home) and distance(trial.parameters, self.study.home) <= 1e-6

    @property
    def spent(self):
        def cost(index, heat):
            seen = 0 if heat is None else max(heat - self.upper_then.get(index, self.upper), 0) ** 2
            if index in self.held or (heat is not None and index not in self.gaps):
                return seen
            allowed = self.allowed[index]
            if index in self.budget_then:  # unplanned
                allowed = max(allowed, self.budget_then[index] - math.fsum(costs))
            return max(seen, allowed if self.failure_cost is None else self.failure_cost)

        costs = []
        for item in sorted(self.heat.items()):
            costs.append(cost(*item))
        return math.fsum(costs)

    def learn(self, parameters, heat):
        self.broke_last[tuple(parameters.values())] = heat > self.upper + 3 * (self.noise or 0)

    @rule(count=st.sampled_from([1, 1, 2, 3]), hold=seldom, rounded=st.booleans())
    def ask(self, count, hold, rounded):
        fixed = {"a": self.start["a"]} if hold else None
        try:
            trials = self.saying_where(self.study.ask_batch, count, fixed=fixed, rounded=rounded)
        except ValueError as refusal:
            assert hold and "cannot be held" in str(refusal)
            return
        except FinishedError:
            used = len(self.handed_out) - len(self.cancelled)
            assert used >= self.horizon or self.spent > self.budget
            return
        except NoSafePointError:
            assert (
                self.study.home is None
                or self.machine.max_move < math.inf
                or any(self.handed_out[i].home for i in self.vetoed)
            )
            self.seen.add("refusal")
            return
        self.take(trials)
        assert not hold or all(trial.parameters["a"] == self.start["a"] for trial in trials)

    def saying_where(self, call, *arguments, **options):
        """The operator looks at the machine only when asked."""
        try:
            return call(*arguments, **options)
        except ValueError as question:
            if "Say where the plant stands" not in str(question):
                raise
        assert self.study.standing is None and self.machine.max_move < math.inf
        self.seen.add("asked where")
        return call(*arguments, **options, current=self.machine.at)

    def take(self, trials):
        held = sum(self.handed_out[index].allowance["heat"] ** 2 for index in self.pending)
        self.handed_out |= {trial.index: trial for trial in trials}
        granted = sum(trial.allowance["heat"] ** 2 for trial in trials)
        assert granted <= max(self.budget - self.spent - held, 0) + 1e-9
        assert len(self.handed_out) - len(self.cancelled) <= self.horizon
        for trial in trials:
            self.settings[trial.index] = trial.parameters
            self.allowed[trial.index] = trial.allowance["heat"] ** 2
            assert math.prod(trial.parameters.values()) <= self.largest_product
            self.seen.add("home" if trial.home else "repeat" if trial.fallback else "new")
            self.seen |= {"asked with a twin"} if self.twin_runs else set()
            if not self.at_home(trial):
                # Only here: a cancelled trial that turns out to have run may add to it later.
                assert self.risk <= self.delta
                assert trial.fallback or trial.risk <= trial.epsilon
                assert not (
                    trial.fallback and self.broke_last.get(tuple(trial.parameters.values()))
                )
                for index in self.vetoed:
                    assert distance(trial.parameters, self.handed_out[index].parameters) > 0.0199

    @precondition(lambda self: set(self.pending) - self.applied)
    @rule(which=any_of)
    def run_a_trial_and_tell_later(self, which):
        waiting = sorted(set(self.pending) - self.applied - record_of(self.study).overtaken.keys())
        if waiting:
            self.apply(waiting[which % len(waiting)])

    def apply(self, index):
        if index in record_of(self.study).overtaken:  # against the study's word
            self.machine.at = self.settings[index]
        self.machine.follow(self.settings[index])
        self.applied.add(index)
        self.once_applied.add(index)
        if index in self.interrupted:
            self.misled = self.settings[index]

    @precondition(lambda self: self.pending)
    @rule(which=any_of, error=errors, how=endings, moved=seldom)
    def resolve(self, which, error, how, moved):
        index = self.pending[which % len(self.pending)]
        applied, barred = {}, index in record_of(self.study).overtaken
        if index not in self.applied:
            self.apply(index)
            applied = {"b": round(self.settings[index]["b"] + 0.05, 2)} if moved else {}
            self.machine.at = self.settings[index] = {**self.settings[index], **applied}
        self.applied.discard(index)
        heat = plant(self.settings[index])["heat"] + error
        readings, options = self.told(index, heat, how)
        call = self.study.fail if options.pop("failed", False) else self.study.tell
        call(index, readings, applied=applied, **options)
        if index in self.interrupted and (barred or applied):
            self.study.standing = self.machine.at

    @rule(margin=st.sampled_from([4, 0.5, -0.2]), how=endings)
    def add_trial(self, margin, how):
        index, settings = len(self.handed_out), inside_by(margin)
        self.settings[index], self.allowed[index] = settings, max(self.budget - self.spent, 0)
        self.budget_then[index], self.machine.at = self.budget, settings
        readings, options = self.told(index, plant(settings)["heat"], how)
        self.handed_out[index] = self.study.add_trial(settings, readings, **options)

    def told(self, index, heat, how):
        """Enter a result in the account, and return the arguments that say the same."""
        parameters = self.settings[index]
        self.seen.add(how)
        self.heat[index] = None if how in ("blind", "held") else heat
        if self.heat[index] is not None:
            self.learn(parameters, heat)
        self.gaps |= {index} if how == "gap" and self.probes else set()
        self.held |= {index} if how == "held" else set()
        self.tripped |= {index} if how in ("short", "gap", "blind") else set()
        self.waiting |= {index} if how == "in parts" else set()
        return {
            "tell": (self.readings(parameters, heat), {}),
            "short": (self.heats(heat), {"failed": True}),
            "gap": (self.heats(heat, whole=False), {"failed": True}),
            "blind": (None, {"failed": True}),
            "held": ({"power": plant(parameters)["power"]}, {"held": ["heat"]}),
            "in parts": (self.heats(heat), {"partial": True}),
        }[how]

    @precondition(lambda self: self.waiting)
    @rule()
    def tell_the_rest(self):
        self.waiting.remove(index := min(self.waiting))
        self.study.tell(index, {"power": plant(self.settings[index])["power"]})

    @rule(upper=st.sampled_from([330.5, 331, 332]), change=st.sampled_from(["range", "rule", ""]))
    def revise(self, upper, change):
        (limit,), knob = self.study.limits, self.study.parameters["b"]
        edits = {
            "limits": [replace(limit, upper=upper)],
            "parameters": {"b": replace(knob, high=knob.high + 0.5 * (change == "range"))},
            "constraints": [Rule("a * b <= 0.305")] if change == "rule" else [],
        }
        try:
            self.study.revise(**edits)
        except ValueError as refusal:
            assert "Nothing to revise" in str(refusal) or (
                self.pending and "pending" in str(refusal)
            )
            return
        if upper != self.upper:
            self.seen.add("moved limit")
            self.upper_then = dict.fromkeys(self.handed_out, self.upper) | self.upper_then
            self.upper, self.broke_last = upper, {}
        self.largest_product = 0.305 if change == "rule" else self.largest_product

    @rule(good=st.integers(0, 2), end=st.sampled_from(["before", "after", "down"]))
    def run(self, good, end):
        """Some good trials. Then the plant is down, or Ctrl-C comes before or after a move."""
        tried, parked = [], []

        def measure(settings):
            trial = self.study.pending[-1]
            self.take([trial])
            tried.append(trial.index)
            with pytest.raises(AlreadyRunningError):
                Study.load(self.study.storage).run(pytest.fail, park=pytest.fail, on_pending="fail")
            if len(tried) > good and end == "before":
                self.interrupted.add(trial.index)
                raise KeyboardInterrupt
            self.apply(trial.index)
            if len(tried) > good and end == "after":
                raise KeyboardInterrupt
            self.applied.discard(trial.index)
            if len(tried) <= good:
                return self.told(trial.index, plant(settings)["heat"], "tell")[0]
            self.told(trial.index, plant(settings)["heat"], "blind")
            self.held.add(trial.index)
            raise ExperimentFailed("The interlock is latched.", held=["heat"])

        def park(settings):
            self.machine.follow(settings)
            parked.append(settings)

        if not any(t.status == "completed" for t in (*self.study.observations, *self.study.trials)):
            return
        try:
            self.saying_where(self.study.run, measure, park=park, on_pending="keep", progress=False)
        except PlantDownError as outage:
            self.seen.add("plant down")
            self.tripped -= {trial.index for trial in self.study.trials if trial.trip is False}
            assert len(self.tripped.intersection(tried)) <= ("stays a trip" in str(outage))
        except (KeyboardInterrupt, NoSafePointError):
            pass
        assert len(tried) <= good + 3
        if parked and (stop := parked[-1]) == self.study.standing:
            self.seen.add("parked")
            assert stop == self.study.home or not self.broke_last.get(tuple(stop.values()))

    @precondition(lambda self: set(self.pending) - self.once_applied)
    @rule(which=any_of, veto=st.booleans())
    def cancel(self, which, veto):
        waiting = sorted(set(self.pending) - self.once_applied)
        index = waiting[which % len(waiting)]
        self.study.cancel(index, veto=veto)
        self.cancelled.add(index)
        self.vetoed |= {index} if veto else set()

    @precondition(lambda self: self.heat or self.cancelled)
    @rule(which=any_of, heat=st.sampled_from([329.5, 331.1, 332.5]))
    def correct(self, which, heat):
        resolved = sorted({*self.heat, *self.cancelled})
        index = resolved[which % len(resolved)]
        if (old := self.heat.get(index)) != heat:
            self.study.correct(index, self.heats(heat))
            self.heat[index] = heat
            if index in self.cancelled:  # in truth the machine was never there
                self.study.standing = self.machine.at
            if index in self.gaps and old <= self.upper:  # it had no verdict
                old = None
            self.gaps.discard(index)
            self.held.discard(index)
            self.cancelled.discard(index)
            self.vetoed.discard(index)
            if index in self.waiting and not heat > self.upper >= old:  # no news, as it is old
                self.broke_last.pop(tuple(self.settings[index].values()), None)
            elif old is None or (old > self.upper) != (heat > self.upper):
                self.learn(self.settings[index], heat)
            else:
                self.broke_last.pop(tuple(self.settings[index].values()), None)

    @precondition(lambda self: self.heat.keys() - self.waiting)
    @rule(which=any_of, what=st.sampled_from(["power", "heat", "tripped"]))
    def take_part_back(self, which, what):
        resolved = sorted(self.heat.keys() - self.waiting)
        index = resolved[which % len(resolved)]
        if what == "tripped":
            self.tripped ^= {index}
            self.study.correct(index, tripped=index in self.tripped)
        elif what == "power" and "power" in self.study.trials[index].outcomes:
            assert "power" not in self.study.correct(index, lost=["power"]).outcomes
        elif what == "heat" and self.heat[index] is not None:
            self.study.correct(index, lost=["hot", "cool"] if self.probes else ["heat"])
            self.heat[index] = None
            self.gaps.discard(index)
            self.broke_last.pop(tuple(self.settings[index].values()), None)
        self.seen.add(f"took back {what}")

    @precondition(lambda self: self.heat)
    @rule(which=any_of)
    def withdraw(self, which):
        index = sorted(self.heat)[which % len(self.heat)]
        self.once_applied.add(index)
        self.forget(index)

    def forget(self, index):
        assert self.study.withdraw(index).withdrawn
        del self.heat[index]
        self.broke_last.pop(tuple(self.settings[index].values()), None)
        for marked in (self.gaps, self.held, self.waiting, self.tripped):
            marked.discard(index)
        if index in self.budget_then:
            self.cancelled.add(index)
        self.settings[index] = self.handed_out[index].parameters
        self.seen.add("withdrew unplanned" if index in self.budget_then else "withdrew proposed")

    @rule(which=any_of, how=endings)
    def enter_what_never_happened_and_withdraw_it(self, which, how):
        truth, verdicts = self.machine.at, dict(self.broke_last)
        if waiting := sorted(set(self.pending) - self.once_applied):
            index = waiting[which % len(waiting)]
            readings, options = self.told(index, 340, how)
            (self.study.fail if options.pop("failed", False) else self.study.tell)(
                index, readings, **options
            )
            self.forget(index)
        elif which % 2:
            self.add_trial(-0.2, how)
            self.forget(len(self.handed_out) - 1)
        else:
            self.study.withdraw(self.study.add_observation(START, self.readings(START, 340)))
        self.machine.at, self.broke_last = truth, verdicts

    @rule(known=st.booleans(), then_ask=st.booleans())
    def move_the_machine_by_hand(self, known, then_ask):
        self.machine.at = inside_by(6)
        self.study.standing = self.machine.at if known else None
        if then_ask:
            self.ask(1, hold=False, rounded=False)

    @rule(term=st.sampled_from(["horizon", "budget", "delta"]))
    def extend(self, term):
        before = self.study.remaining_risk
        self.horizon += 2 * (term == "horizon")
        self.budget += 1 * (term == "budget")
        self.delta += 0.02 * (term == "delta")
        self.study.extend(horizon=self.horizon, budgets={"heat": self.budget}, delta=self.delta)
        assert self.study.remaining_risk >= before

    @rule(which=any_of, error=errors, kind=st.sampled_from(["check", "old", "log"]))
    def observe(self, which, error, kind):
        places = [START, self.start, *(trial.parameters for trial in self.handed_out.values())]
        parameters = places[which % len(places)]
        heat = plant(parameters)["heat"] + 3 * error
        if kind == "log":
            self.study.add_observations([parameters | self.readings(parameters, heat)])
        else:
            self.study.add_observation(parameters, self.readings(parameters, heat))
            if kind == "check" or not self.handed_out:  # before any trial it is taken as the start
                self.machine.at = parameters
        self.learn(parameters, heat)

    @rule(call=st.sampled_from(["simulate", "simulate", "table", "clear"]), error=errors)
    def use_a_twin(self, call, error):
        def twin(parameters):
            if parameters["a"] > 0.9:
                raise ExperimentFailed("It diverged.")
            return self.readings(parameters, plant(parameters)["heat"] - 5 * error)

        def untouched():
            study = self.study
            return study.trials, study.observations, study.reserved, study.best_reading

        before = untouched()
        self.seen.add(call)
        if call == "simulate":
            self.twin_runs += 8
            self.study.simulate(twin, self.twin_runs, progress=False)
        elif call == "table":
            self.twin_rows += 1
            where = {"a": 0.8, "b": 0.8 + self.twin_rows / 10}  # the best, and said to be safe
            self.study.add_simulations([{**where, **self.readings(where, 320)}])
        else:
            self.twin_runs = self.twin_rows = 0
            self.study.clear_simulations()
        assert untouched() == before
        assert len(self.study.simulations) == self.twin_runs + self.twin_rows

    @rule()
    def reload(self):
        self.study = Study.load(self.study.storage)

    @invariant()
    def the_ledger_follows_from_the_readings(self):
        assert math.isclose(self.study.spent["heat"], self.spent, abs_tol=1e-9)
        assert math.isclose(self.study.remaining["heat"], self.budget - self.spent, abs_tol=1e-9)
        left = max(self.delta - self.risk, 0)
        assert math.isclose(self.study.remaining_risk, left, abs_tol=1e-12)
        assert [trial.index for trial in self.study.pending] == sorted(
            {*self.pending, *self.waiting}
        )

    @invariant()
    def the_machine_is_where_the_study_says_and_has_never_jumped(self):
        assert not self.machine.jumps
        untold = [self.settings[index] for index in self.applied]
        standing, truth = self.study.standing, self.machine.at
        assert (
            standing is None or truth in [*untold, self.misled] or distance(standing, truth) < 1e-5
        )

    @invariant()
    def only_a_word_on_a_trip_changes_it(self):
        assert {trial.index for trial in self.study.trials if trial.tripped} == self.tripped

    @invariant()
    def the_heat_is_that_of_the_hottest_probe(self):
        for index, heat in self.heat.items():
            if index not in self.gaps or heat > self.upper:
                assert self.study.trials[index].outcomes.get("heat") == heat
            elif not self.upper_then:
                assert "heat" not in self.study.trials[index].outcomes

    @invariant()
    def the_best_has_not_broken_a_limit_since(self):
        best = self.study.best_reading
        assert best is None or not self.broke_last.get(tuple(best.parameters.values()))

    @invariant()
    def a_reloaded_study_equals_the_live_one(self):
        def state(study):
            experiments = [(t, t.time) for t in (*study.observations, *study.trials)]
            terms = (
                study.limits,
                study.horizon,
                study.delta,
                study.home,
                study.constraints,
                study.amendments,
                study.simulations,
            )
            ledger = study.reserved, study.remaining_risk
            return experiments, terms, ledger, study.best_reading, study.standing

        assert state(Study.load(self.study.storage)) == state(self.study)


def test_random_campaigns_keep_their_accounts(monkeypatch):
    monkeypatch.setattr("botorch_vabo.storage._run_lock._PATIENCE", 0)
    seen = set()
    wanted = {
        "new",
        "repeat",
        "home",
        "refusal",
        "gap",
        "held",
        "in parts",
        "moved limit",
        "parked",
        "plant down",
        "asked where",
        "took back heat",
        "took back tripped",
        "withdrew proposed",
        "withdrew unplanned",
        "simulate",
        "table",
        "clear",
        "asked with a twin",
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # made-up readings give many
        for number in range(12):  # further rounds only while a kind of event has not come up
            run_state_machine_as_test(
                seed(number)(lambda: Campaign(seen)),
                settings=settings(max_examples=30, stateful_step_count=30, phases=[Phase.generate]),
            )
            if seen >= wanted:
                break
    assert seen >= wanted
