"""A user's Python function, named in a study file."""

import hashlib
import importlib
import importlib.util
import sys
import threading
import traceback
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from botorch_vabo import _checks
from botorch_vabo._errors import ExperimentFailed
from botorch_vabo.cli._reply import Refusal

_LOADING = threading.RLock()


@dataclass(frozen=True)
class Function:
    """Calls "file.py:name" or "package.module:name". Each process loads it for itself."""

    reference: str
    folder: Path

    def __post_init__(self) -> None:
        source, _, name = self.reference.rpartition(":")
        if not source or not name.isidentifier():
            raise ValueError(
                'Name a function as "file.py:function" or "package.module:function", got '
                f"{self.reference!r}."
            )

    @property
    def file(self) -> Path | None:
        """None for a module that is named by its import path."""
        source = self.reference.rpartition(":")[0]
        return self.folder / source if source.endswith(".py") else None

    def load(self) -> Callable[..., Any]:
        source, _, name = self.reference.rpartition(":")
        if (file := self.file) and not file.is_file():
            raise ValueError(f"There is no file {file} for {self.reference!r}.")
        with _LOADING:
            # As for a script, its neighbours can be imported.
            home = str(file.parent if file else self.folder)
            if home not in sys.path:
                sys.path.insert(0, home)
            try:
                module = _run(file) if file else importlib.import_module(source)
            except (Exception, SystemExit) as error:
                raise ValueError(f"Loading {source} raised {_described(error)}") from error
        if not callable(function := getattr(module, name, None)):
            functions = [key for key, value in vars(module).items() if callable(value)]
            _checks.known_names(f"function of {source}:", [name], functions)
        return function  # type: ignore[return-value]

    def check(self, names: Collection[str]) -> None:
        """It takes a dict, so unlike a program's command it cannot be checked against `names`."""
        self.load()

    def __call__(self, *arguments: Any) -> Any:
        function = self.load()
        try:
            return function(*arguments)
        except ExperimentFailed:
            raise
        except (Exception, SystemExit) as error:
            raise Refusal(f"{self.reference} raised {_described(error)}") from error


def _run(path: Path) -> ModuleType:
    """The module in a file. It runs once a process, so it may hold a connection to the plant."""
    name = f"_vabo_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:16]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _described(error: BaseException) -> str:
    """The error and the last line of the user's own code on its way, in place of a traceback."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename != __file__ and "importlib" not in frame.filename
    ]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
