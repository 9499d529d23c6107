"""What the page says in answer to a form.

Every form is answered by a redirect to a notice, so that a reload sends nothing again.
"""

import secrets
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Generic, Literal, TypeVar

from botorch_vabo.web._forms import Typed
from botorch_vabo.web._source import Log

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Refusal:
    """Why the study gave no settings. It is shown only while the study is at that `version`."""

    why: str
    leave: str
    version: str


@dataclass(frozen=True, kw_only=True)
class Notice:
    """The answer to one form.

    Attributes:
        kind: "saved" and "refused" stand at the top of the page, and the others in their form.
        typed: What to fill the form with again, if it still applies.
        heading: That of a refusal.
        warnings: What goes with a saved change.
        faults: By the key of each field that is wrong.
        confirmation: What the form must be sent with, for the question to count as answered.
        experiment: The key of what was saved, for a link to correct it.
        amendments: How many the study had after a saved change. A further one outdates it.
        log: An upload as it was read, which awaits its import.
    """

    kind: Literal["saved", "refused", "mistake", "question", "preview"]
    heading: str = "Not done"
    lines: Sequence[str] = ()
    warnings: Sequence[str] = ()
    typed: Typed = field(default_factory=dict)
    faults: Mapping[str, str] = field(default_factory=dict)
    confirmation: str = ""
    experiment: str = ""
    amendments: int = 0
    log: Log | None = None
    refusal: Refusal | None = None
    name: str = field(default_factory=lambda: secrets.token_hex(8))
    time: datetime = field(default_factory=datetime.now)


class Recent(Generic[T]):
    """The latest few by name. Nothing that matters is lost with the older ones."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._kept: OrderedDict[str, T] = OrderedDict()

    def get(self, name: str) -> T | None:
        return self._kept.get(name)

    def keep(self, name: str, value: T) -> T:
        self._kept[name] = value
        while len(self._kept) > self._size:
            self._kept.popitem(last=False)
        return value
