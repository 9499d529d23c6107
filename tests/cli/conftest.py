import json
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from botorch_vabo.cli import main

STUDY = """\
version = 1
minimize = "power"
horizon = 4

[parameters]
valve = { low = 200, high = 300 }

[limits.temp]
upper = 331
budget = 10

[[safe_points]]
valve = 280

[units]
power = "W"
temp = "K"
"""


@dataclass
class Answer:
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def vabo(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def call(line, *more, code=0):
        answer = Answer(main([*line.split(), *map(str, more)]), *capsys.readouterr())
        assert answer.code == code, answer
        return answer

    return call


@pytest.fixture
def write_study(vabo):
    """Writes s.toml: the usual study, with more tables and with text replaced."""

    def write(more="", *replacements):
        text = STUDY + more
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        Path("s.toml").write_text(text, encoding="utf-8")

    write()
    return write
