"""What the page needs from whoever knows the study file."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from botorch_vabo.problem import Trial, Values
from botorch_vabo.storage import Record
from botorch_vabo.study import Draft, Study, record_of


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """A study at one moment, so that all parts of a page agree.

    Attributes:
        objection: Why no new trial may be asked for, if the study file gives cause.
        changed: The tables in which the study file differs, if that outdates any advice.
        reminder: What the study file asks for and the study still lacks, such as a twin's runs.
        driven: Whether a run is under way.
        identity: Tells this study from any other that the same address may serve.
        new_storage: Where the study is to be stored, if it is not yet.
        version: Differs whenever the page would.
    """

    study: Draft
    version: str
    title: str
    objection: str
    changed: Collection[str] = ()
    reminder: str
    driven: bool = False
    identity: str = ""
    new_storage: str = ""
    units: Mapping[str, str]
    safe_points: Sequence[Values]

    @property
    def record(self) -> Record:
        return record_of(self.study)

    @property
    def unsettled(self) -> bool:
        """Whether the study file differs in more than home, which outdates every result."""
        return bool({*self.changed} - {"home"})


@dataclass(frozen=True)
class Log:
    """All that a log holds, what of that the study lacks, and how it was read."""

    observations: list[Trial]
    new: Sequence[Trial]
    summary: Sequence[str]
    advice: Sequence[str]  # those lines of the summary that call for a look


class Source(Protocol):
    def snapshot(self) -> Snapshot:
        """It stores nothing."""

    def stored(self) -> Study:
        """The study itself, which is created if need be."""

    def read_log(self, path: Path, options: list[str], study: Study) -> Log:
        """`options` are those of `vabo import`."""

    def in_commands(self, text: str) -> str:
        """A message of the library, with commands in place of its methods."""
