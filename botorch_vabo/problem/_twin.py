"""What a twin of the plant says, and how it compares with the plant."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from botorch_vabo.problem._parameters import Value

MAX_SIMULATIONS = 5000


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """One run of a twin. It informs the model, and is never a result or a feasible point.

    Attributes:
        parameters: The settings, which may lie outside the bounds.
        context: The conditions.
        outcomes: What the twin read. Some outcomes may be missing.
        failure: Why the run failed; empty if it did not. The search is wary of such settings.
        from_table: Whether it was added as data, and not chosen by `Study.simulate`.
    """

    parameters: Mapping[str, Value]
    context: Mapping[str, Value] = field(default_factory=dict)
    outcomes: Mapping[str, float] = field(default_factory=dict)
    failure: str = ""
    from_table: bool = False


@dataclass(frozen=True, kw_only=True)
class Agreement:
    """How well a twin foretells one outcome of the plant.

    Attributes:
        verdict: "untested" until the plant's readings tell, while only the twin's warnings count;
            "promising" once they favour it, and it begins to lengthen the steps; "trusted" once
            they clearly do; "rejected" if it is ignored, for as long as they speak against it.
        trust: The model's probability that the twin is of use, from 0 to 1. It starts at a half.
        offset: The plant's reading less the twin's, at the start.
        gain: How much the plant's reading changes for each unit that the twin's does.
        measured: The plant's readings, the start first.
        simulated: What the twin reads at their settings, interpolated and not corrected.
    """

    verdict: Literal["untested", "promising", "trusted", "rejected"]
    trust: float
    offset: float
    gain: float
    measured: tuple[float, ...]
    simulated: tuple[float, ...]
