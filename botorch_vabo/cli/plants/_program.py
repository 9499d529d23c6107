"""An external program as a plant. It is started from a list of arguments, without a shell."""

import json
import os
import re
import sys
import tempfile
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from botorch_vabo import _checks, _system
from botorch_vabo._errors import ExperimentFailed
from botorch_vabo.cli._reply import Refusal

MAX_OUTPUT_BYTES = 256 * 2**20
_ANSWER_BYTES = 2**20  # the end of the output, in which the answer is looked for
_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]+)\}")


@dataclass(frozen=True)
class Program:
    """Gives a program the settings, and reads the JSON object that it prints last."""

    command: Sequence[str]
    folder: Path
    timeout: float = 3600.0

    def __post_init__(self) -> None:
        if not self.command or not all(isinstance(part, str) for part in self.command):
            raise ValueError(
                'A command is a list of texts, such as ["./simulate", "--valve", "{valve}"]; got '
                f"{self.command!r}."
            )
        _checks.positive("`timeout`", self.timeout)

    def check(self, names: Collection[str]) -> None:
        used = [m[1] for part in self.command for m in _PLACEHOLDER.finditer(part) if m[1]]
        _checks.known_names("{name} in the command:", used, [*names, "python"])
        self._executable()

    def __call__(self, settings: Mapping[str, Any] | None = None) -> dict[str, Any]:
        code, printed, complaint = self._run(settings)
        answer = _last_object(printed)
        if code == 0 and answer is not None:
            return answer
        fault = f"printed no JSON object with its readings, but {printed[-200:]!r}"
        fault = f"ended with exit code {code}" if code else fault
        # What a killed program printed last need not be its last word. A shell reports a kill as
        # 128 plus the signal.
        readings = answer if 0 < code < 128 else None
        raise ExperimentFailed(f"{self._name} {fault}. {complaint}".strip(), readings)

    def apply(self, settings: Mapping[str, Any]) -> None:
        """Run it for what it does to the plant. It need print nothing."""
        code, _, complaint = self._run(settings)
        if code:
            raise Refusal(f"{self._name} ended with exit code {code}. {complaint}".strip())

    @property
    def _name(self) -> str:
        """What a message calls it. The interpreter's name would not say which script failed."""
        program, *arguments = self.command
        if program != "{python}":
            return program
        return next((part for part in arguments if part.endswith(".py")), "Python")

    def _run(self, settings: Mapping[str, Any] | None) -> tuple[int, str, str]:
        """Its exit code, and the ends of its output and of its errors."""
        values = {"python": sys.executable, **(settings or {})}

        def fill(match: re.Match[str]) -> str:
            value = values[match[1]] if match[1] else match[0][0]
            return value if isinstance(value, str) else json.dumps(value)

        arguments = [self._executable(), *(_PLACEHOLDER.sub(fill, a) for a in self.command[1:])]
        # Files, not pipes: the program may ignore its input, or leave a child holding its output.
        with (
            tempfile.TemporaryFile() as given,
            tempfile.TemporaryFile() as output,
            tempfile.TemporaryFile() as errors,
        ):
            given.write(json.dumps(dict(settings or {})).encode() + b"\n")
            given.seek(0)
            code = self._execute(arguments, given, output, errors)
            return code, _tail(output, _ANSWER_BYTES), _tail(errors, 1000)

    def _executable(self) -> str:
        name = self.command[0]
        if name == "{python}":
            return sys.executable
        found = _system.find_program(name, self.folder)
        if found is None:
            raise ValueError(
                f"Cannot find the program {name!r}, or it is not executable. It is looked for on "
                f'the PATH or, written like "./name", in {self.folder}. Each argument is an entry '
                "of its own in the list."
            )
        return os.path.abspath(found)

    def _execute(
        self, arguments: list[str], given: IO[bytes], output: IO[bytes], errors: IO[bytes]
    ) -> int:
        """Run it to its end. Returns its exit code."""
        try:
            child = _system.Child(
                arguments, tied=True, cwd=self.folder, stdin=given, stdout=output, stderr=errors
            )
        except OSError as error:
            raise Refusal(f"Cannot start {arguments[0]}: {error.strerror}.") from error
        deadline, stopped = time.monotonic() + self.timeout, f"{self._name} was stopped after"
        try:
            while not child.has_ended(0.1):
                if time.monotonic() > deadline:
                    raise ExperimentFailed(f"{stopped} its timeout of {self.timeout:g} s.")
                if sum(os.fstat(f.fileno()).st_size for f in (output, errors)) > MAX_OUTPUT_BYTES:
                    raise ExperimentFailed(f"{stopped} printing {MAX_OUTPUT_BYTES // 2**20} MiB.")
        finally:
            if not child.has_ended(0):
                child.end(gently=True)
            child.release()
        return child.process.returncode


def _tail(file: IO[bytes], size: int) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - size, 0))
    return file.read().decode("utf-8-sig", errors="replace").strip()


def _last_object(text: str) -> dict[str, Any] | None:
    """The last JSON object that begins a line. A broken one is not replaced by an earlier one."""
    starts = [match.start() for match in re.finditer(r"^\{", text, re.MULTILINE)]
    try:
        return json.JSONDecoder().raw_decode(text, starts[-1])[0] if starts else None
    except (ValueError, RecursionError):
        return None
