"""Fills in the templates."""

import math
import secrets
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined

from botorch_vabo.logs import MAX_BYTES
from botorch_vabo.problem import TrialStatus, is_open, name_of, text_of
from botorch_vabo.report import advice, facts, sentences, tables
from botorch_vabo.web import _cards, _entries, _figures, _stamps, _state, _wording
from botorch_vabo.web._drive import Drive, strips
from botorch_vabo.web._guards import Access
from botorch_vabo.web._notices import Notice
from botorch_vabo.web._source import Snapshot, Source


@dataclass(frozen=True)
class Form:
    """One form of a page. `notice` is the answer to it, if it was sent and has come back."""

    action: str
    about: str
    stamp: str
    notice: Notice | None
    serial: str  # tells a form that is sent twice from another that says the same

    @property
    def name(self) -> str:
        return f"{self.action}-{self.stamp}"

    @property
    def pressed(self) -> str:
        """The button that it was sent with, if it has come back."""
        typed = self.notice.typed if self.notice else {}
        return typed.get("do") or typed.get("questioned", "")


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
            "key_of": _stamps.key_of,
        }
        self._templates.globals |= {
            "link": self.link,
            "read_only": access.read_only,
            "most_bytes": MAX_BYTES,
            "field_key": _entries.key_of,
            "facts": facts,
            "advice": advice,
            "sentences": sentences,
            "tables": tables,
            "state": _state,
            "drive": drive,
            "strips": strips,
        }

    def link(self, path: str = "/", **query: str) -> str:
        given = {key: value for key, value in query.items() if value}
        return f"{path}?{urlencode({'token': self._access.token, **given})}"

    def main(self, now: Snapshot, notice: Notice | None, *, correct: str, history: str) -> str:
        record = now.record
        wrong = None if self._access.read_only else _stamps.find(record, correct)
        started = record.trials or any(t.status == TrialStatus.COMPLETED for t in record.history)
        refusal = notice.refusal if notice else None
        if refusal and (refusal.version != now.study.version or now.objection):
            refusal = None
        if notice and notice.kind == "saved" and notice.amendments != len(record.amendments):
            notice = None  # as after Back: what it says of readings and costs may no longer hold
        return self._render(
            "page.html",
            now,
            notice=notice,
            refusal=refusal,
            form_for=partial(_form, now, notice),
            fields=partial(_entries.fields, record.problem, now.units),
            started=bool(started),
            cards=_cards.cards(now),
            calibration=now.study.calibration(),
            figures=_figures.figures(now),
            wrong=None if wrong is None or is_open(wrong) else wrong,
            history=history if history == "all" else "",
        )

    def result(self, now: Snapshot) -> str:
        return self._render("result.html", now)

    def panel(self, now: Snapshot) -> str:
        return self._render("drive.html", now)

    def trouble(self, text: str, notice: Notice | None) -> str:
        return self._filled("trouble.html", text=text, notice=notice)

    def _render(self, template: str, now: Snapshot, **more: Any) -> str:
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


def _form(now: Snapshot, notice: Notice | None, action: str, about: str) -> Form:
    """What was typed returns only to the very form that it was typed in."""
    stamp = _stamps.stamp(now.record, about)
    if notice and (notice.typed.get("form"), notice.typed.get("stamp")) != (action, stamp):
        notice = None
    return Form(action, about, stamp, notice, secrets.token_hex(8))
