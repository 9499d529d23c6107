"""What differs by system. Windows is emulated: its calls are checked, and not their effect."""

import ctypes
import mimetypes
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import PureWindowsPath
from unittest.mock import Mock

import pytest
from starlette.testclient import TestClient

from botorch_vabo import _system
from botorch_vabo.cli import _workers
from botorch_vabo.web._app import _Static


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(_system, "_is_windows", lambda: True)
    monkeypatch.setenv("PATHEXT", ".COM;.EXE;.BAT")


@pytest.fixture
def kernel(windows, monkeypatch):
    kernel, flags = Mock(), []
    kernel.CreateJobObjectW.return_value, kernel.OpenProcess.return_value = 11, 22
    kernel.flags = flags
    kernel.SetInformationJobObject = lambda _, __, limits, ___: not flags.append(limits._obj.flags)
    monkeypatch.setattr(ctypes, "WinDLL", None, raising=False)
    monkeypatch.setattr(_system, "_kernel", lambda: kernel)
    monkeypatch.setattr(subprocess, "Popen", kernel.Popen)
    monkeypatch.setattr(os, "kill", kernel.kill)
    return kernel


def test_on_windows_a_child_has_its_own_group_and_a_job_that_ends_with_us(kernel):
    child = _system.Child(["simulate"], tied=True)
    kernel.Popen.assert_called_once_with(["simulate"], creationflags=0x200)
    kernel.AssignProcessToJobObject.assert_called_once_with(11, 22)
    assert kernel.flags == [0x2000]
    child.end(gently=True)
    kernel.kill.assert_called_once_with(child.process.pid, 1)
    kernel.TerminateJobObject.assert_called_once_with(11, 1)
    kernel.CloseHandle.assert_called_with(11)


def test_on_windows_what_a_finished_program_has_started_lives_on(kernel):
    _system.Child(["simulate"]).release()
    assert kernel.flags == [0x2000, 0] and not kernel.TerminateJobObject.called


def test_on_windows_a_child_that_can_have_no_job_is_still_ended(kernel):
    kernel.AssignProcessToJobObject.return_value = 0
    (child := _system.Child(["simulate"])).end()
    child.process.kill.assert_called_once()


def test_the_limits_of_a_job_are_laid_out_as_in_64_bit_windows():
    assert (ctypes.sizeof(_system._JobLimits), _system._JobLimits.flags.offset) == (144, 16)


def test_on_windows_a_program_is_found_without_its_ending(windows, tmp_path):
    for name in ("simulate", "simulate.exe"):
        (tmp_path / name).touch(0o755)
    for name in ("./simulate", "./simulate.exe"):
        assert _system.find_program(name, tmp_path) == str(tmp_path / "simulate.exe")


def test_on_windows_too_many_workers_are_refused_by_name(windows):
    with pytest.raises(ValueError, match="--workers can be 61"):
        _workers.processes(62, ExitStack())


def test_sqlite_opens_the_uri_of_a_share(tmp_path):
    """POSIX reads //tmp/x as /tmp/x, so the real SQLite can be shown such a path."""
    share = PureWindowsPath(f"/{tmp_path}/my study.db")
    with pytest.raises(sqlite3.OperationalError, match="authority"):
        sqlite3.connect(share.as_uri(), uri=True)
    with closing(sqlite3.connect(_system.sqlite_uri(share), uri=True)) as connection:
        connection.execute("CREATE TABLE t (x)")
    assert (tmp_path / "my study.db").exists()
    assert _system.sqlite_uri(PureWindowsPath("C:/s.db")) == "file:///C:/s.db"


def test_a_tag_keeps_its_backslashes():
    words = _system.split_words(r"""--column p=\\PI01\PT101 "t=\\PI01\T 1" 'a#b'""")
    assert words == ["--column", r"p=\\PI01\PT101", r"t=\\PI01\T 1", "a#b"]


def test_the_script_is_served_as_one_whatever_the_system_calls_it(monkeypatch):
    mimetypes.init()
    monkeypatch.setitem(mimetypes.types_map, ".js", "text/plain")
    client = TestClient(_Static(packages=[("botorch_vabo.web", "static")]))
    assert client.get("/page.js").headers["Content-Type"].startswith("text/javascript")


def test_a_tied_child_ends_with_an_owner_that_is_killed_at_once():
    script = (
        "import os; from botorch_vabo._system import Child; "
        "Child(['/bin/sh', '-c', 'sleep 100; echo survived'], tied=True); os.kill(os.getpid(), 9)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (done.returncode, done.stdout) == (-signal.SIGKILL, b"")


def test_a_tied_child_is_the_program_itself(tmp_path):
    child = _system.Child(["/bin/sh", "-c", "kill -PIPE $$"], tied=True)
    assert child.process.wait() == -signal.SIGPIPE
    child.release()
    (tmp_path / "text").touch(0o755)
    with pytest.raises(OSError, match="Exec format"):
        _system.Child([str(tmp_path / "text")], tied=True)


def test_the_child_of_a_shell_has_its_moment_too(tmp_path):
    inner = "trap 'sleep 0.5; touch parked; exit' TERM; echo up; while :; do sleep 0.05; done"
    command = ["/bin/sh", "-c", f'/bin/sh -c "{inner}"; true']
    child = _system.Child(command, tied=True, cwd=tmp_path, stdout=subprocess.PIPE)
    with child.process.stdout as output:
        output.readline()
        child.end(gently=True)
    assert (tmp_path / "parked").exists()
