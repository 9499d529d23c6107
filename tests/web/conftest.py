import pytest

from tests.web.plants import write_study
from tests.web.visitor import Visitor


@pytest.fixture
def visit(tmp_path):
    """Serves the usual study, with more tables and with text replaced."""
    return lambda *changes: Visitor(write_study(tmp_path / "s.toml", *changes))


@pytest.fixture
def visitor(visit):
    return visit()
