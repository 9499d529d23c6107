"""The routes. A GET only ever sees a draft of the study, so it can change nothing."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from botorch_vabo.web import _state
from botorch_vabo.web._drive import Drive
from botorch_vabo.web._guards import UPLOAD, Access, Guards
from botorch_vabo.web._notices import Notice, Recent
from botorch_vabo.web._pages import Pages
from botorch_vabo.web._source import Snapshot, Source
from botorch_vabo.web._submit import ACTIONS, FormHandler, Upload

_TYPES = {
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
}
_CACHED = 20  # figures and results
_MOST_UPLOAD_FIELDS = 20
# A figure has styles, and pixels where its marks are many. It has no scripts.
_FIGURE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; sandbox"


def create_app(source: Source, access: Access, drive: Drive | None = None) -> ASGIApp:
    site = _Site(source, access, drive)
    routes = [
        Route("/", site.page),
        Route("/version", site.version),
        Route("/result", site.result),
        Route("/figures/{name}", site.figure),
        Route(UPLOAD, site.upload, methods=["POST"]),
        *(Route(f"/{name}", partial(site.submit, name), methods=["POST"]) for name in ACTIONS),
        Mount("/static", _Static(packages=[("botorch_vabo.web", "static")])),
    ]
    if drive is not None:
        routes += [Route("/drive", site.panel), Route("/drive", site.steer, methods=["POST"])]
    app = Starlette(routes=routes, exception_handlers={_Unreadable: site.trouble})
    return Guards(app, access)


class _Static(StaticFiles):
    """Windows takes a file's type from its registry, which may call a script plain text."""

    def file_response(self, full_path: Any, *rest: Any, **options: Any) -> Response:
        response = super().file_response(full_path, *rest, **options)
        response.headers["Content-Type"] = _TYPES[Path(full_path).suffix]
        return response


class _Unreadable(Exception):
    """The study cannot be read just now."""


class _Site:
    def __init__(self, source: Source, access: Access, drive: Drive | None) -> None:
        self._source, self._drive = source, drive
        self._forms, self._pages = FormHandler(source), Pages(source, access, drive)
        self._cache = Recent[bytes | str](_CACHED)

    def page(self, request: Request) -> Response:
        correct, history = (request.query_params.get(key, "") for key in ("correct", "history"))
        notice = self._notice(request)
        return HTMLResponse(self._pages.main(self._now(), notice, correct=correct, history=history))

    def version(self, request: Request) -> Response:
        return PlainTextResponse(self._now().version)

    def result(self, request: Request) -> Response:
        render = partial(self._pages.render, "result.html")
        return HTMLResponse(self._cached(self._now(), "result", render))

    def figure(self, request: Request) -> Response:
        now, name = self._now(), request.path_params["name"]
        if name not in _state.figures(now):
            raise HTTPException(404, "This study has no such figure.")
        picture = self._cached(now, name, partial(_state.draw, name=name))
        headers = {"Content-Security-Policy": _FIGURE_POLICY}
        return Response(picture, headers=headers, media_type="image/svg+xml")

    async def submit(self, action: str, request: Request) -> Response:
        async with request.form(max_files=0) as form:
            typed = _texts(form)
        notice = await run_in_threadpool(self._forms.submit, action, typed)
        again = action == "correct" and notice.kind != "saved"
        return self._show(notice, correct=typed.get("about", "") if again else "")

    def panel(self, request: Request) -> Response:
        return HTMLResponse(self._pages.render("drive.html", self._now()))

    async def steer(self, request: Request) -> Response:
        """It does not look at the study, so that nothing can hold up a stop."""
        async with request.form(max_files=0) as form:
            typed = _texts(form)
        assert self._drive is not None
        match typed.get("do"):
            case "start":
                self._drive.start()
            case "stop":
                self._drive.stop()
            case "approve":
                self._drive.operator.approve(typed.get("ticket", ""))
            case "all" | "each" as which:
                self._drive.operator.approves_each = which == "each"
            case _:
                raise HTTPException(400, "That is no button of this page.")
        return RedirectResponse(self._pages.link(), 303)

    async def upload(self, request: Request) -> Response:
        async with request.form(max_files=1, max_fields=_MOST_UPLOAD_FIELDS) as form:
            file, typed, upload = form.get("log"), _texts(form), None
            if isinstance(file, UploadFile) and file.filename:
                upload = Upload(file.filename, await file.read())
        return self._show(await run_in_threadpool(self._forms.upload, upload, typed))

    def trouble(self, request: Request, error: Exception) -> Response:
        return HTMLResponse(self._pages.trouble(str(error), self._notice(request)), 503)

    def _now(self) -> Snapshot:
        try:
            return self._source.snapshot()
        except (OSError, ValueError) as error:
            raise _Unreadable(str(error)) from error

    def _cached(
        self, now: Snapshot, name: str, make: Callable[[Snapshot], bytes | str]
    ) -> bytes | str:
        key = f"{name} {now.version}"
        return self._cache.get(key) or self._cache.keep(key, make(now))

    def _notice(self, request: Request) -> Notice | None:
        return self._forms.notices.get(request.query_params.get("notice", ""))

    def _show(self, notice: Notice, correct: str = "") -> Response:
        link = self._pages.link(notice=notice.name, correct=correct)
        in_its_form = notice.kind not in ("saved", "refused")
        return RedirectResponse(f"{link}#again" if in_its_form else link, 303)


def _texts(form: FormData) -> dict[str, str]:
    return {key: value for key, value in form.items() if isinstance(value, str)}
