"""Build an FMU of the example plant."""

import shutil
import subprocess
import sys
import tempfile
from os import PathLike
from pathlib import Path

from botorch_vabo._extras import needs_extra


def export_vcs_fmu(path: str | PathLike[str]) -> Path:
    """Write the example air conditioner as an FMI 2 co-simulation FMU.

    The FMU steps the same equations as `botorch_vabo.plants.VCS`. It is built with PythonFMU, so it
    runs on x86-64 Linux and Windows, inside a Python that has `botorch_vabo[vcs]` installed.

    Args:
        path: The file to write. An existing one is replaced.

    Returns:
        That path.
    """
    with needs_extra("fmu"):
        import pythonfmu  # noqa: F401

    path = Path(path)
    if path.suffix.lower() != ".fmu" or path.is_dir():
        raise ValueError(f"Give the name of a file that ends in .fmu, not {path}.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "vabo_vcs_model.py")
        shutil.copyfile(Path(__file__).with_name("_vcs_model.py"), script)
        # In a process of its own, because the builder leaves sys.path and sys.modules changed.
        build = subprocess.run(
            [sys.executable, "-m", "pythonfmu", "build", "-f", script, "-d", folder],
            capture_output=True,
            text=True,
        )
        if build.returncode != 0:
            raise RuntimeError(f"PythonFMU could not build the FMU:\n{build.stderr}")
        shutil.copyfile(Path(folder, "VCSModel.fmu"), path)
    return path
