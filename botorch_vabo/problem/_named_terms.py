"""A budget's terms by name, for a host such as Ax or Xopt that has the knobs and the bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.budget import Cost, Limit, checked_parts, checked_schedule
from botorch_vabo.problem._parameters import Value

_LIMIT_OPTIONS = ("max_violation", "noise", "typical_range", "failure_cost", "worst_of")
_OF_A_BUDGET = ("costs", "max_violation", "failure_cost", "typical_range", "worst_of", "smooth")
NUMBERS_BY_NAME = ("budgets", "max_violation", "noise", "failure_cost", "lengthscales", "max_move")
TERMS_BY_NAME = (*NUMBERS_BY_NAME, "costs", "typical_range", "worst_of", "smooth")


@dataclass(frozen=True, kw_only=True)
class NamedTerms:
    """Each mapping holds an argument of `Limit` or `Parameter`, by outcome or by knob."""

    budgets: Mapping[str, float]
    horizon: int
    costs: Mapping[str, Cost]
    delta: float
    beta0: float
    seed: int
    max_violation: Mapping[str, float]
    failure_cost: Mapping[str, float]
    noise: Mapping[str, float]
    typical_range: Mapping[str, tuple[float, float]]
    lengthscales: Mapping[str, float]
    max_move: Mapping[str, float]
    home: Mapping[str, Value] | None
    worst_of: Mapping[str, Sequence[str]]
    smooth: Mapping[str, bool]

    def __post_init__(self) -> None:
        for name in (*TERMS_BY_NAME, "home"):
            values = getattr(self, name)
            if not isinstance(values, Mapping | None):
                raise ValueError(f"`{name}` must map names to values, got {values!r}.")
            object.__setattr__(self, name, dict(values or {}))
        horizon, delta, beta0 = checked_schedule(self.horizon, self.delta, self.beta0)
        normalised: dict[str, Any] = {
            "horizon": horizon,
            "delta": delta,
            "beta0": beta0,
            "seed": _checks.whole_number("seed", self.seed, minimum=0),
            "home": {k: v.item() if hasattr(v, "item") else v for k, v in (self.home or {}).items()}
            or None,
            "typical_range": {
                name: _checks.interval(f"the typical range of {name!r}", pair)
                for name, pair in self.typical_range.items()
            },
            "worst_of": {name: checked_parts(name, parts) for name, parts in self.worst_of.items()},
            "smooth": {k: _checks.flag(f"`smooth[{k!r}]`", v) for k, v in self.smooth.items()},
        }
        for option in NUMBERS_BY_NAME:
            normalised[option] = {
                name: _checks.non_negative(f"`{option}[{name!r}]`", value, infinite=True)
                for name, value in getattr(self, option).items()
            }
        for name, value in normalised.items():
            object.__setattr__(self, name, value)
        for option in _OF_A_BUDGET:
            _checks.known_names(
                f"budgeted metric in `{option}`:", getattr(self, option), self.budgets
            )
        for name in self.budgets:
            self.bounded(name, upper=0.0)  # Only the bounds have to wait for the host.

    def bounded(self, name: str, **bounds: float) -> Limit:
        options: dict[str, Any] = {key: getattr(self, key).get(name) for key in _LIMIT_OPTIONS}
        options["smooth"] = self.smooth.get(name, False)
        if name in self.costs:
            options["cost"] = self.costs[name]
        return Limit(name, budget=self.budgets[name], **{**options, **bounds})
