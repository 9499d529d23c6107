"""Random campaigns on a stored study with the real engine, against an account kept apart."""

import contextlib
import math
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from botorch_vabo import ExperimentFailed, FinishedError, NoSafePointError, Parameter, Rule, Study
from tests.rig import SQUARE, START, distance, inside_by, plant, rig

any_of = st.integers(0, 99)
errors = st.sampled_from([0.0, 0.0, 0.0, 0.0, -0.3, 0.3, 1.2])
seldom = st.sampled_from([False] * 3 + [True])
endings = st.sampled_from(["tell"] * 4 + ["short", "gap", "blind", "held", "in parts"])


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

    @initialize(
        margin=st.sampled_from([0.0, 1.0, 1.0, 7.0]),
        budget=st.sampled_from([0, 0.05, 4]),
        noise=st.sampled_from([None, 0.3, 0.3]),
        stepped=st.booleans(),
        home=st.booleans(),
        failure_cost=st.sampled_from([None, 0.01]),
        probes=st.booleans(),
    )
    def begin(self, margin, budget, noise, stepped, home, failure_cost, probes):
        self.probes = probes
        self.start, self.failure_cost, self.noise = inside_by(margin), failure_cost, noise
        self.start = {name: round(value, 2) for name, value in self.start.items()}
        self.budget, self.delta, self.horizon = budget, 0.05, 8
        self.study = rig(
            None,
            dict.fromkeys("ab", Parameter(0, 1, step=0.05)) if stepped else SQUARE,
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
        return math.fsum(t.risk or 0 for t in counted if t.parameters != self.study.home)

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
            trials = self.study.ask_batch(count, fixed=fixed, rounded=rounded)
        except FinishedError:
            used = len(self.handed_out) - len(self.cancelled)
            assert used >= self.horizon or self.spent > self.budget
            return
        except NoSafePointError:
            assert self.study.home is None or any(self.handed_out[i].home for i in self.vetoed)
            self.seen.add("refusal")
            return
        held = sum(self.handed_out[index].allowance["heat"] ** 2 for index in self.pending)
        self.handed_out |= {trial.index: trial for trial in trials}
        granted = sum(trial.allowance["heat"] ** 2 for trial in trials)
        assert granted <= max(self.budget - self.spent - held, 0) + 1e-9
        assert len(self.handed_out) - len(self.cancelled) <= self.horizon
        for trial in trials:
            self.settings[trial.index] = trial.parameters
            self.allowed[trial.index] = trial.allowance["heat"] ** 2
            assert math.prod(trial.parameters.values()) <= self.largest_product
            assert not hold or trial.parameters["a"] == self.start["a"]
            self.seen.add("home" if trial.home else "repeat" if trial.fallback else "new")
            self.seen |= {"asked with a twin"} if self.twin_runs else set()
            if trial.parameters != self.study.home:
                # Only here: a cancelled trial that turns out to have run may add to it later.
                assert self.risk <= self.delta
                assert trial.fallback or trial.risk <= trial.epsilon
                assert not (
                    trial.fallback and self.broke_last.get(tuple(trial.parameters.values()))
                )
                for index in self.vetoed:
                    assert distance(trial.parameters, self.handed_out[index].parameters) > 0.0199

    @precondition(lambda self: self.pending)
    @rule(which=any_of, error=errors, how=endings, moved=seldom)
    def resolve(self, which, error, how, moved):
        index = self.pending[which % len(self.pending)]
        applied = {"b": round(self.settings[index]["b"] + 0.05, 2)} if moved else {}
        self.settings[index] = {**self.settings[index], **applied}
        heat = plant(self.settings[index])["heat"] + error
        readings, options = self.told(index, heat, how)
        call = self.study.fail if options.pop("failed", False) else self.study.tell
        call(index, readings, applied=applied, **options)

    @rule(margin=st.sampled_from([4, 0.5, -0.2]), how=endings)
    def add_trial(self, margin, how):
        index, settings = len(self.handed_out), inside_by(margin)
        self.settings[index], self.allowed[index] = settings, max(self.budget - self.spent, 0)
        self.budget_then[index] = self.budget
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

    @precondition(lambda self: self.study.finished)
    @rule()
    def park(self):
        parked = []
        with contextlib.suppress(NoSafePointError):
            self.study.run(plant, park=parked.append, on_pending="keep", progress=False)
        for stop in parked:
            self.seen.add("parked")
            assert stop == self.study.home or not self.broke_last.get(tuple(stop.values()))

    @precondition(lambda self: self.pending)
    @rule(which=any_of, veto=st.booleans())
    def cancel(self, which, veto):
        index = self.pending[which % len(self.pending)]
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

    @rule(term=st.sampled_from(["horizon", "budget", "delta"]))
    def extend(self, term):
        before = self.study.remaining_risk
        self.horizon += 2 * (term == "horizon")
        self.budget += 1 * (term == "budget")
        self.delta += 0.02 * (term == "delta")
        self.study.extend(horizon=self.horizon, budgets={"heat": self.budget}, delta=self.delta)
        assert self.study.remaining_risk >= before

    @rule(which=any_of, error=errors)
    def observe(self, which, error):
        places = [START, self.start, *(trial.parameters for trial in self.handed_out.values())]
        parameters = places[which % len(places)]
        heat = plant(parameters)["heat"] + 3 * error
        self.study.add_observation(parameters, self.readings(parameters, heat))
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
            return experiments, terms, study.reserved, study.remaining_risk, study.best_reading

        assert state(Study.load(self.study.storage)) == state(self.study)


def test_random_campaigns_keep_their_accounts():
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
        "simulate",
        "table",
        "clear",
        "asked with a twin",
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # made-up readings give many
        for number in range(5):  # further rounds only while a kind of event has not come up
            run_state_machine_as_test(
                seed(number)(lambda: Campaign(seen)),
                settings=settings(max_examples=80, stateful_step_count=30),
            )
            if seen >= wanted:
                break
    assert seen >= wanted
