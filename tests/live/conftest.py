"""Servers that share no code with our clients. All listen on the loopback address alone."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from botorch_vabo.live.channels import _epics, _modbus, _opcua
from tests.live.rig import TAGS, Tags

SERVERS = Path(__file__).parent / "servers"
PROTOCOLS = ["opcua", "ca", "pva", "modbus"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Server:
    """Like `Tags`, by lines on a server's standard input. A cut link is a frozen server."""

    def __init__(self, process, url, address):
        self.process, self.url, self.address, self.is_cut = process, url, address, False
        self._talking = threading.Lock()

    def say(self, *words):
        with self._talking:  # a test and its machine's thread would take each other's answers
            self.process.stdin.write(" ".join(words) + "\n")
            self.process.stdin.flush()
            return answer_of(self.process)

    def exchange(self, values):
        if self.is_cut:
            return []
        words = self.say("set", *(f"{tag}={float(value)!r}" for tag, value in values.items()))
        return [(tag, float(value)) for tag, value in (word.split("=") for word in words)]

    def spoil(self, tag):
        self.say("spoil", tag)

    def refuse(self, tag):
        self.say("refuse", tag)

    def cut(self):
        self.is_cut = True
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)

    def mend(self):
        self.process.send_signal(signal.SIGCONT)
        self.is_cut = False


def answer_of(process):
    said = []
    while not (line := process.stdout.readline()).startswith(">"):
        assert line, f"The server has ended: {''.join(said)}"
        said.append(line)
    return line[1:].split()


@contextmanager
def started(command, **environment):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        list(map(str, command)), text=True, env=os.environ | environment, **pipes
    ) as process:
        try:
            assert answer_of(process) == ["ready"]
            yield process
        finally:
            process.kill()


@contextmanager
def opcua_in(folder, **environment):
    if not (shutil.which("node") and (SERVERS / "node_modules").is_dir()):
        pytest.skip("needs node-opcua, which `make test` installs")
    port = free_port()
    with started(["node", SERVERS / "opcua.js", port, folder, *TAGS], **environment) as process:
        yield Server(process, f"opc.tcp://127.0.0.1:{port}", "ns=1;s={}".format)


@pytest.fixture(scope="session")
def opcua(tmp_path_factory):
    with opcua_in(tmp_path_factory.mktemp("opcua")) as server:
        yield server


@pytest.fixture(scope="session")
def ioc():
    settings = {"EPICS_CA_REPEATER_PORT": free_port(), "EPICS_PVA_BROADCAST_PORT": free_port()}
    for kind in ("CA", "PVA"):
        settings |= {
            f"EPICS_{kind}_AUTO_ADDR_LIST": "NO",
            f"EPICS_{kind}_ADDR_LIST": "127.0.0.1",
            f"EPICS_{kind}_SERVER_PORT": free_port(),
            f"EPICS_{kind}S_INTF_ADDR_LIST": "127.0.0.1",
            f"EPICS_{kind}S_AUTO_BEACON_ADDR_LIST": "NO",
            f"EPICS_{kind}S_BEACON_ADDR_LIST": "127.0.0.1",
        }
    os.environ |= {key: str(value) for key, value in settings.items()}  # read once, by the clients
    with started([sys.executable, SERVERS / "ioc.py", *TAGS]) as process:
        yield process


@pytest.fixture
def ca(ioc):
    return Server(ioc, "epics://", "RIG:{}".format)


@pytest.fixture
def pva(ioc):
    return Server(ioc, "epics://", "pva://RIG:{}".format)


@pytest.fixture(scope="session")
def modbus(tmp_path_factory):
    if not shutil.which("pkg-config") or subprocess.call(["pkg-config", "--exists", "libmodbus"]):
        pytest.skip("needs libmodbus")
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", "libmodbus"], text=True)
    program, port = tmp_path_factory.mktemp("modbus") / "server", free_port()
    subprocess.check_call(["cc", SERVERS / "modbus.c", "-o", program, *flags.split(), "-lm"])
    addresses = {tag: f"holding {2 * k} float32" for k, tag in enumerate(TAGS)}
    addresses |= {"permit": "coil 0", "beat": "holding 40 uint16", "air": "input 0 int16 * 0.1"}
    addresses |= {"missing": "holding 900 int16"}
    with started([program, port, *TAGS]) as process:
        yield Server(process, f"modbus://127.0.0.1:{port}?words=low_first", addresses.get)


@pytest.fixture(params=["in memory", *PROTOCOLS])
def tags(request):
    """Each protocol in turn, as good as new."""
    if request.param == "in memory":
        yield Tags()
        return
    server = request.getfixturevalue(request.param)
    server.say("reset")
    yield server
    server.mend()


@pytest.fixture
def impatient(monkeypatch):
    """Call it once the link is cut, so that its silence is soon noticed; with False once mended."""

    def switch(on=True):
        for module in (_epics, _modbus, _opcua):
            monkeypatch.setattr(module, "TIMEOUT", 0.1 if on else 2.0)

    return switch
