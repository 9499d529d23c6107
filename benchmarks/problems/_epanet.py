"""EPANET's example networks, through the toolkit that comes with wntr."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any


def open_network(name: str) -> Any:
    """A project that stays open for as long as the process lives."""
    import wntr
    from wntr.epanet.toolkit import ENepanet

    scratch = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    file = Path(wntr.__file__).parent / "library" / "networks" / f"{name}.inp"
    network = ENepanet()
    network.ENopen(str(file), os.devnull, os.path.join(scratch, "results.bin"))
    return network
