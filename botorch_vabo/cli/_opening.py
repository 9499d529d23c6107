"""From a table of the study file to a function that runs the plant."""

import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack
from typing import Any

from botorch_vabo._extras import needs_extra
from botorch_vabo.cli._function import Function
from botorch_vabo.cli._program import Program
from botorch_vabo.cli.study_file import FMUTable, Plant
from botorch_vabo.problem import Values

Measure = Callable[[dict[str, Any]], Any]


def check(source: Function | Program, names: Collection[str]) -> None:
    if isinstance(source, Function):
        source.load()
    else:
        source.check(names)


def opened(
    table: Plant, inputs: Mapping[str, Any], points: Iterable[Values], stack: ExitStack
) -> Measure:
    """The plant, after every check that needs no experiment. `stack` closes it.

    `inputs` holds the range or the value of all that it will be given, and `points` further
    settings that it must take.
    """
    if not isinstance(table, FMUTable):
        check(table, inputs)
        return table
    from botorch_vabo import fmu

    if table.is_example and not table.path.exists():
        with needs_extra("vcs"):
            import CoolProp  # noqa: F401
        print(f"Building the example FMU, {table.path}", file=sys.stderr)
        fmu.export_vcs_fmu(table.path)
    for outcome in table.outcomes.values():
        if isinstance(statistic := outcome.get("statistic"), Function):
            statistic.load()
    plant = fmu.FMUPlant(
        table.path,
        {name: fmu.Outcome(**keys) for name, keys in table.outcomes.items()},
        settle=None if table.settle is None else fmu.Settling(**table.settle),
        **table.options,
    )
    stack.enter_context(plant)
    for settings in (inputs, *points):
        plant.check(settings)
    return plant
