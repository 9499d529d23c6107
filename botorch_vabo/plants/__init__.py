"""Example plants to tune."""

# The FMU of the VCS steps the same equations, so it gets these too. They are not public.
from botorch_vabo.plants._cycle import Inputs as Inputs
from botorch_vabo.plants._simulation import Simulation as Simulation
from botorch_vabo.plants._vcs import CONDITIONS as CONDITIONS
from botorch_vabo.plants._vcs import VCS

__all__ = ["VCS"]
