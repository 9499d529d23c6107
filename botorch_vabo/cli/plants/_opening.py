"""From a plant in any of its forms to a function that runs it."""

import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from botorch_vabo._extras import needs_extra
from botorch_vabo.cli.plants._function import Function
from botorch_vabo.cli.plants._program import Program
from botorch_vabo.problem import Values


@dataclass(frozen=True, kw_only=True)
class FMU:
    """The arguments of `FMUPlant` and its parts, kept plain because FMPy is slow to import."""

    path: Path
    is_example: bool
    outcomes: Mapping[str, Mapping[str, Any]]
    settle: Mapping[str, Any] | None
    options: Mapping[str, Any]

    @property
    def is_unbuilt(self) -> bool:
        """The example is built when it is first opened."""
        return self.is_example and not self.path.exists()


Plant = FMU | Function | Program
Measure = Callable[[dict[str, Any]], Any]


def open_plant(
    form: Plant, inputs: Mapping[str, Any], points: Iterable[Values], stack: ExitStack
) -> Measure:
    """The plant, after every check that needs no experiment. `stack` closes it.

    `inputs` holds the range or the value of all that it will be given, and `points` further
    settings that it must take.
    """
    if not isinstance(form, FMU):
        form.check(inputs)
        return form
    from botorch_vabo import fmu

    if form.is_unbuilt:
        with needs_extra("vcs"):
            import CoolProp  # noqa: F401
        print(f"Building the example FMU, {form.path}", file=sys.stderr)
        fmu.export_vcs_fmu(form.path)
    for outcome in form.outcomes.values():
        if isinstance(statistic := outcome.get("statistic"), Function):
            statistic.load()
    plant = fmu.FMUPlant(
        form.path,
        {name: fmu.Outcome(**keys) for name, keys in form.outcomes.items()},
        settle=None if form.settle is None else fmu.Settling(**form.settle),
        **form.options,
    )
    stack.enter_context(plant)
    for settings in (inputs, *points):
        plant.check(settings)
    return plant
