"""The forms in which a study file names a plant or a twin: a function, a program or an FMU."""

from botorch_vabo.cli.plants._function import Function
from botorch_vabo.cli.plants._opening import FMU, Measure, Plant, open_plant
from botorch_vabo.cli.plants._program import Program
