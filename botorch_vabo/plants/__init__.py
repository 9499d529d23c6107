"""Example plants to tune."""

# The VCS's FMU and its server step the same equations, so they get these too.
# They are not public.
from botorch_vabo.plants._cycle import Inputs as Inputs
from botorch_vabo.plants._simulation import Simulation as Simulation
from botorch_vabo.plants._vcs import CONDITIONS as CONDITIONS
from botorch_vabo.plants._vcs import VCS
from botorch_vabo.plants._vcs import settle as settle

__all__ = ["VCS"]
