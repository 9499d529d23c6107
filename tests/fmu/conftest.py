import platform
import shutil
import sys
import tempfile

import psutil
import pytest

from tests.fmu import lag


@pytest.fixture(scope="session")
def lags(tmp_path_factory):
    """The lag FMU, by FMI version."""
    if sys.platform != "linux" or platform.machine() != "x86_64" or not shutil.which("cc"):
        pytest.skip("The test FMUs are built on x86-64 Linux, with a C compiler.")
    folder = tmp_path_factory.mktemp("lags")
    return {version: lag.build(folder, version) for version in (2, 3)}


@pytest.fixture(autouse=True)
def scratch(tmp_path_factory, monkeypatch):
    """The temporary directory. No test may leave a worker's folder or a worker behind."""
    folder = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    yield folder
    assert not list(folder.glob("vabo-fmu-*"))
    commands = [p.info["cmdline"] or [] for p in psutil.process_iter(["cmdline"])]
    assert not [command for command in commands if f"{folder}/vabo-fmu-" in " ".join(command)]
