"""Example plants to tune. Only `VCS` is public: the other names are for its FMU and its server."""

from botorch_vabo.plants._cycle import Inputs
from botorch_vabo.plants._simulation import Simulation
from botorch_vabo.plants._vcs import CONDITIONS, VCS, settle

__all__ = ["VCS"]
