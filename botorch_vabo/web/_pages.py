"""Fills in the templates."""

import math
import secrets
from functools import partial
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined

from botorch_vabo.logs import MAX_BYTES
from botorch_vabo.problem import TrialStatus, is_open, met_limits, name_of, text_of
from botorch_vabo.report import advice, facts, sentences, tables
from botorch_vabo.report.twin import twin_sentences
from botorch_vabo.web import _etags, _forms, _state, _wording
from botorch_vabo.web._drive import Drive, strips
from botorch_vabo.web._guards import Access
from botorch_vabo.web._notices import Notice
from botorch_vabo.web._pending import PendingTrial
from botorch_vabo.web._source import Snapshot, Source


class Form:
    """One form of a page.

    Attributes:
        notice: The answer to it, if it was sent and has come back.
        pressed: The button that it was then sent with.
        serial: Tells a form that is sent twice from another that says the same.
    """

    def __init__(self, now: Snapshot, notice: Notice | None, action: str, about: str) -> None:
        self.action, self.about, self.etag = action, about, _etags.etag(now.record, about)
        self.name, self.serial = f"{action}-{self.etag}", secrets.token_hex(8)
        # What was typed returns only to the very form that it was typed in.
        typed = notice.typed if notice else {}
        came_back = (typed.get("form"), typed.get("etag")) == (action, self.etag)
        self.notice = notice if came_back else None
        self.pressed = (typed.get("do") or typed.get("questioned", "")) if came_back else ""


class Pages:
    def __init__(self, source: Source, access: Access, drive: Drive | None) -> None:
        self._access = access
        self._templates = Environment(
            loader=PackageLoader("botorch_vabo.web"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._templates.filters |= {
            "said": lambda text: _wording.with_code(_wording.on_the_page(text, source)),
            "amount": lambda x: "unlimited" if x == math.inf else text_of(float(x), 4),
            "percent": lambda share: _wording.unbroken(facts.percent(share)),
            "breakable": _wording.breakable,
            "unbroken": _wording.unbroken,
            "odds": _wording.odds,
            "name_of": name_of,
            "text_of": text_of,
            "key_of": _etags.key_of,
        }
        self._templates.globals |= {
            "link": self.link,
            "read_only": access.read_only,
            "most_bytes": MAX_BYTES,
            "field_key": _forms.key_of,
            "facts": facts,
            "advice": advice,
            "sentences": sentences,
            "tables": tables,
            "twin_sentences": twin_sentences,
            "is_open": is_open,
            "met_limits": met_limits,
            "state": _state,
            "drive": drive,
            "strips": strips,
        }

    def link(self, path: str = "/", **query: str) -> str:
        given = {key: value for key, value in query.items() if value}
        return f"{path}?{urlencode({'token': self._access.token, **given})}"

    def main(self, now: Snapshot, notice: Notice | None, *, correct: str, history: str) -> str:
        record = now.record
        wrong = None if self._access.read_only else _etags.find(record, correct)
        started = record.trials or any(t.status == TrialStatus.COMPLETED for t in record.history)
        refusal = notice.refusal if notice else None
        if refusal and (refusal.version != now.study.version or now.objection):
            refusal = None
        if notice and notice.kind == "saved" and notice.amendments != len(record.amendments):
            notice = None  # as after Back: what it says of readings and costs may no longer hold
        return self.render(
            "page.html",
            now,
            notice=notice,
            refusal=refusal,
            form_for=partial(Form, now, notice),
            fields=partial(_forms.fields, record.problem, now.units),
            started=bool(started),
            pending=[PendingTrial(now, trial) for trial in record.accounts.pending],
            calibration=now.study.calibration(),
            wrong=None if wrong is None or is_open(wrong) else wrong,
            history=history if history == "all" else "",
        )

    def trouble(self, text: str, notice: Notice | None) -> str:
        return self._filled("trouble.html", text=text, notice=notice)

    def render(self, template: str, now: Snapshot, **more: Any) -> str:
        record = now.record
        return self._filled(
            template,
            now=now,
            study=now.study,
            units=now.units,
            record=record,
            problem=record.problem,
            accounts=record.accounts,
            **more,
        )

    def _filled(self, template: str, **values: Any) -> str:
        """A reason or a file's name may hold what is no Unicode, and must not cost the page."""
        html = self._templates.get_template(template).render(**values)
        return html.encode(errors="replace").decode()
