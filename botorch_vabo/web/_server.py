"""The listening socket, and the server on it."""

import errno
import socket
from contextlib import suppress
from importlib import import_module
from ipaddress import ip_address

import uvicorn

from botorch_vabo.web._app import create_app
from botorch_vabo.web._drive import Drive
from botorch_vabo.web._guards import Access
from botorch_vabo.web._source import Source

USUAL_PORT = 8750
_LAST_WAIT = 5  # seconds for a request that is still being answered at the end


class Server:
    """It listens once it is made, and answers while `run` runs.

    Args:
        source: The study.
        host: The name or address to listen on.
        port: 0 for any that is free. By default the usual one, or else any.
        read_only: Whether to refuse every change.
        drive: With it, the page may move the plant.
    """

    def __init__(
        self,
        source: Source,
        host: str,
        port: int | None,
        *,
        read_only: bool,
        drive: Drive | None = None,
    ) -> None:
        self._socket = _listen(host, port)
        address, port = self._socket.getsockname()[:2]
        name = socket.gethostname() if ip_address(address).is_unspecified else host
        access = Access(names=frozenset([name.lower()]), read_only=read_only)
        self.is_local = ip_address(address).is_loopback
        self.url = f"http://{f'[{name}]' if ':' in name else name}:{port}/?token={access.token}"
        import_module("botorch_vabo.engine")  # now, so that no request waits for torch
        config = uvicorn.Config(
            create_app(source, access, drive),
            log_config=None,
            access_log=False,  # it would hold the token
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_LAST_WAIT,
        )
        self._server = uvicorn.Server(config)

    def run(self) -> None:
        with self._socket, suppress(KeyboardInterrupt):
            self._server.run([self._socket])

    def stop(self) -> None:
        self._server.should_exit = True


def _listen(host: str, port: int | None) -> socket.socket:
    if not host.strip():
        raise ValueError("--host needs a name or an address.")
    if not 0 <= (port or 0) < 2**16:
        raise ValueError(f"--port must be from 0 to 65535, got {port}.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listening = socket.create_server(
            (host, USUAL_PORT if port is None else port), family=family
        )
    except OSError as error:
        taken = error.errno == errno.EADDRINUSE
        if taken and port is None:
            return _listen(host, 0)
        advice = "--port 0 picks a free port." if taken else "Check --host and --port."
        raise OSError(f"Cannot listen on {host}: {error.strerror}. {advice}") from None
    # Otherwise the body of an answer waits 40 ms for its headers to be acknowledged.
    listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listening
