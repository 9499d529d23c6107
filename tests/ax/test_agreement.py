"""The tensor loop, `Study` and Ax, given the same data."""

import numpy as np
import pytest
import torch

from botorch_vabo import (
    BudgetChanceConstraint,
    CautiousGP,
    CountCost,
    Limit,
    LinearCost,
    NoSafePointError,
    QuadraticCost,
    Study,
    ViolationAwareEI,
    ViolationBudget,
    optimize_vabo,
)
from botorch_vabo.ax import budget_status, use_vabo
from tests.ax.clients import START, ask, attach, metadata, new_client, plant
from tests.problems import DOUBLE, unit_box

HORIZON, DELTA = 12, 0.05


class FrontEnds:
    """All three, from one start. Only Ax can be given a charged trial of one's own choice."""

    def __init__(self, start, budget, cost=None, noise=None, beta0=1.0):
        terms = {"horizon": HORIZON, "delta": DELTA, "beta0": beta0}
        limit = {"upper": 10, "budget": budget, "cost": cost or QuadraticCost(), "noise": noise}
        self.budget = ViolationBudget([Limit(1, **limit)], **terms)
        self.X, self.Y = [list(START.values())], [list(start.values())]
        box = dict.fromkeys(START, (0, 1))
        self.study = Study(box, minimize="loss", limits=[Limit("heat", **limit)], **terms)
        self.study.add_observation(START, start)
        self.client = new_client()
        attach(self.client, START, start)
        hints = {"costs": {"heat": limit["cost"]}, "noise": {"heat": noise}}
        use_vabo(self.client, {"heat": budget}, **hints, **terms)

    def model(self):
        X, Y = torch.tensor(self.X, **DOUBLE), torch.tensor(self.Y, **DOUBLE)
        return CautiousGP(X, Y, bounds=unit_box(2), limits=self.budget.limits)

    def step(self, measure):
        trial, (index, settings) = self.study.ask(), ask(self.client)
        assert settings == trial.parameters
        assert metadata(self.client, index)["risk"] == trial.risk
        assert metadata(self.client, index)["allowance"] == trial.allowance
        assert self.budget.allowance.item() == pytest.approx(trial.allowance["heat"])
        readings = {name: round(value, 6) for name, value in measure(settings).items()}
        self.study.tell(trial, readings)
        self.client.complete_trial(index, readings)
        self.X.append(list(settings.values()))
        self.Y.append(list(readings.values()))
        self.budget.charge(torch.tensor(self.Y[-1], **DOUBLE))


@pytest.mark.parametrize(
    "terms",
    [
        {"budget": 4.0},
        {"budget": 8.0, "cost": LinearCost(2), "noise": 0.05, "beta0": 0.3},
        {"budget": 9.0, "cost": CountCost()},
    ],
    ids=str,
)
def test_they_agree_on_charges_risks_and_admissibility(terms):
    ends, rng = FrontEnds({"loss": 0.61, "heat": 9.8}, **terms), np.random.default_rng(0)
    for _ in range(5):
        ends.step(lambda p: {**plant(p), "heat": 10.1 + np.tanh(p["x"] - 0.2) / 4})
        status = budget_status(ends.client)
        assert ends.budget.spent.item() == ends.study.spent["heat"] == status.spent["heat"] > 0
        assert ends.budget.remaining.item() == ends.study.remaining["heat"]
        assert status.remaining_risk == ends.study.remaining_risk

        points = (ends.X[-1] + rng.normal(size=(60, 2)) * np.logspace(-3, 0, 60)[:, None]).clip(
            0, 1
        )
        forecasts = ends.study.predict([dict(zip(START, p, strict=True)) for p in points])
        constraint = BudgetChanceConstraint(ends.model(), ends.budget)
        risks = 1 - constraint.probability(torch.from_numpy(points)).numpy()
        assert [f.risk for f in forecasts] == pytest.approx(risks, rel=1e-3, abs=1e-12)
        # A study's risks add, so its ε is a little below that of the paper.
        clear = (risks < 0.99 * DELTA / HORIZON) | (risks > 1.01 * ends.budget.epsilon)
        admissible = (constraint(torch.from_numpy(points)) >= 0).numpy()
        assert (np.array([f.admissible for f in forecasts]) == admissible)[clear].all()


@pytest.mark.parametrize(("heat", "refused"), [(9.0, False), (9.7, True)])
def test_they_agree_on_whether_delta_covers_a_repeat(heat, refused):
    ends = FrontEnds({"loss": 1.0, "heat": heat}, budget=0.0, noise=0.3)
    acqf = ViolationAwareEI(ends.model(), 1.0, 0, ends.budget, maximize=False)
    risks = [
        lambda: optimize_vabo(acqf, unit_box(2)).risk,
        lambda: ends.study.ask().risk,
        lambda: metadata(ends.client, ask(ends.client)[0])["risk"],
    ]
    if refused:
        for risk in risks:
            with pytest.raises(NoSafePointError):
                risk()
    else:
        first, *others = (risk() for risk in risks)
        assert DELTA / HORIZON < first < DELTA and others == pytest.approx([first] * 2, rel=1e-3)
