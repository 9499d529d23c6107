"""What a run needs to know beyond what the Ax experiment says, and its stored form."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.budget import Cost, Limit
from botorch_vabo.problem import NUMBERS_BY_NAME, NamedTerms
from botorch_vabo.storage import (
    CustomCostError,
    Json,
    decode_cost,
    decode_numbers,
    encode_cost,
    encode_numbers,
    strict_json,
)

FORMAT_VERSION = 2

DEFAULTS = {"delta": 0.05, "beta0": 1.0, "seed": 0, "parallelism": 1, "home": None}
"""The terms that may be left out, and what they are then unless the run has had them before."""

_PLAIN = ("horizon", *DEFAULTS, "typical_range", "first_charged_trial", "first_delta")


@dataclass(frozen=True, kw_only=True)
class Terms(NamedTerms):
    """See `ViolationAwareNode` for the meaning of each field."""

    parallelism: int
    # What the call did not name, and so follows the experiment: "delta", or "max_move.valve".
    left_out: frozenset[str] = frozenset()
    # Both are set once the terms have met an experiment. The δ decides, for good, which risks of
    # format 1 count, so that raising it cannot bring one in.
    first_charged_trial: int | None = None
    first_delta: float | None = None
    # The fingerprints of custom costs that were loaded and have not been passed again yet.
    awaited_costs: Mapping[str, Json] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        count = _checks.whole_number("parallelism", self.parallelism, minimum=1)
        object.__setattr__(self, "parallelism", count)

    def inherits(self, option: str, name: str) -> bool:
        return f"{option}.{name}" in self.left_out

    def applicable(self, option: str, known: Collection[str]) -> dict[str, Any]:
        """An option's entries. One that was carried over rests while its subject is gone."""
        entries = getattr(self, option).items()
        return {k: value for k, value in entries if k in known or not self.inherits(option, k)}

    def limit(self, name: str, **bounds: float) -> Limit:
        if name in self.awaited_costs:
            raise CustomCostError(
                f"The limit on {name!r} has a custom cost, and functions are not stored. Pass it "
                f"again: restore_costs(client, {{{name!r}: CustomCost(...)}})."
            )
        return self.bounded(name, **bounds)

    def cost(self, name: str) -> Cost:
        return self.bounded(name, upper=0.0).cost

    def with_costs_restored(self, costs: Mapping[str, Cost]) -> "Terms":
        """Take custom costs again. One that is not the stored cost is refused."""
        _checks.known_names("budgeted metric", costs, self.budgets)
        stored = self._encoded_costs()
        restored = {name: decode_cost(stored[name], name, c) for name, c in costs.items()}
        awaited = {name: data for name, data in self.awaited_costs.items() if name not in costs}
        return replace(self, costs={**self.costs, **restored}, awaited_costs=awaited)

    def _encoded_costs(self) -> Json:
        return {
            name: self.awaited_costs.get(name) or encode_cost(self.cost(name))
            for name in self.budgets
        }

    def dumps(self) -> str:
        """One string, since Ax's decoder gives keys such as "null" a meaning of its own."""
        named_costs = {*self.costs, *self.awaited_costs}
        return strict_json(
            {
                "version": FORMAT_VERSION,
                **{name: getattr(self, name) for name in _PLAIN},
                **{name: encode_numbers(getattr(self, name)) for name in NUMBERS_BY_NAME},
                **({"worst_of": self.worst_of} if self.worst_of else {}),
                **({"smooth": self.smooth} if self.smooth else {}),
                "left_out": sorted(self.left_out),
                "costs": {k: cost for k, cost in self._encoded_costs().items() if k in named_costs},
            }
        )

    @classmethod
    def loads(cls, text: str) -> "Terms":
        data = versioned(text)
        if data["version"] == 1:
            data |= {"home": None, "left_out": [], "first_delta": data["delta"]}
        custom = {name: cost for name, cost in data["costs"].items() if cost["kind"] == "custom"}
        fields: dict[str, Any] = {
            **{name: data[name] for name in _PLAIN},
            **{name: decode_numbers(data[name]) for name in NUMBERS_BY_NAME},
            "worst_of": data.get("worst_of"),
            "smooth": data.get("smooth"),
        }
        costs = {k: decode_cost(c, k) for k, c in data["costs"].items() if k not in custom}
        return cls(
            **fields, costs=costs, awaited_costs=custom, left_out=frozenset(data["left_out"])
        )


def versioned(text: str) -> Json:
    """Parse something that this package stored, unless a later release wrote it."""
    data = json.loads(text)
    if data["version"] > FORMAT_VERSION:
        raise ValueError(
            f"This experiment was saved in format {data['version']}, and this botorch_vabo reads "
            f"formats up to {FORMAT_VERSION}. Upgrade botorch_vabo."
        )
    return data
