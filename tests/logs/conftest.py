import json
from pathlib import Path

import pytest

from tests.cli.conftest import vabo  # noqa: F401
from tests.logs.plant import STUDY


@pytest.fixture
def load(vabo):  # noqa: F811
    """Imports a text or a workbook. Gives the JSON, or the message if a refusal is expected."""

    def call(log, *flags, study=STUDY, refused=False, text=False):
        Path("s.toml").write_text(study, encoding="utf-8")
        if isinstance(log, str):
            Path("log").write_text(log, encoding="utf-8", newline="")
        else:
            log.save("log")
        answer = vabo("import s.toml log", *flags, *["--json"] * (not text), code=2 * refused)
        if refused:
            assert "Nothing was imported" in answer.err or "log" not in answer.err
            return answer.err
        return answer.out if text else json.loads(answer.out)

    return call
