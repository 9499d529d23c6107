"""The Python blocks of each page run in order, in one namespace, in an empty folder."""

import re
import sys
import types
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- not run -->\n)?^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, match.start(2)) + match[2]  # keeps line numbers in tracebacks
        for match in BLOCK.finditer(text)
        if not match[1]
    ]


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page)]

# Ax calls its own old methods, and imports its own old modules.
pytestmark = pytest.mark.filterwarnings(r"ignore::DeprecationWarning:ax\.")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    module = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    monkeypatch.chdir(tmp_path)
    for code in blocks(page):
        exec(compile(code, str(page), "exec"), vars(module))


def test_the_reference_lists_exactly_the_public_names():
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    parts = ("ax", "xopt", "fmu", "live", "report", "plants")
    packages = ["botorch_vabo", *(f"botorch_vabo.{part}" for part in parts)]
    public = [
        f"{package}.{name}" for package in packages for name in import_module(package).__all__
    ]
    assert sorted(listed) == sorted(public)
