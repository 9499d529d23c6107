"""What every request must pass, and the headers of every answer."""

import secrets
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from botorch_vabo.logs import MAX_BYTES

MAX_FORM_BYTES = 2**20
UPLOAD = "/upload"
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
    ),
    # Under "no-referrer" a browser would withhold the Origin of our own forms too.
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True, kw_only=True)
class Access:
    """Who may do what. The token is in each link: a cookie would go to every port of the host.

    Attributes:
        names: What the server may be called, besides `localhost` and its own address.
    """

    token: str = field(default_factory=lambda: secrets.token_urlsafe(32))
    names: frozenset[str] = frozenset()
    read_only: bool = False


class Guards:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request, app = Request(scope), self._app
        if refusal := self._stranger(request) or self._forbidden_change(request):
            app = PlainTextResponse(refusal[1], refusal[0])
        await app(scope, receive, with_headers)

    def _stranger(self, request: Request) -> tuple[int, str] | None:
        host, own_address = request.headers.get("host", ""), request.scope["server"][0]
        if _name_in(host) not in {"localhost", own_address, *self._access.names}:
            return 403, "This server does not go by that name. Open the link that it printed."
        if request.headers.get("origin") not in (None, f"http://{host}"):
            return 403, "This request came from another site, so it is refused."
        given = request.query_params.get("token", "")
        if not secrets.compare_digest(given.encode(), self._access.token.encode()):
            return 403, (
                "This link lacks the token. Open the whole link that `vabo serve` printed. "
                "Each start makes a new one."
            )
        return None

    def _forbidden_change(self, request: Request) -> tuple[int, str] | None:
        if request.method in ("GET", "HEAD"):
            return None
        if self._access.read_only:
            return 403, "This page is read-only, so nothing was changed."
        # The server reads no more than a stated length, so that bounds what is kept.
        length = request.headers.get("content-length", "")
        if not length.isdecimal() or "transfer-encoding" in request.headers:
            return 411, "A form must state its length."
        room = MAX_BYTES if request.scope["path"] == UPLOAD else 0
        if int(length) > room + MAX_FORM_BYTES:
            return 413, f"That is too large: the limit is {(room or MAX_FORM_BYTES) >> 20:,} MiB."
        return None


def _name_in(host: str) -> str | None:
    """Any port will do, since a tunnel may have another."""
    try:
        parts = urlsplit(f"//{host}")
    except ValueError:
        return None
    return parts.hostname if parts.netloc == host and "@" not in host else None
