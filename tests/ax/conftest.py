import warnings
from pathlib import Path

import pytest

with warnings.catch_warnings():  # Ax imports its own deprecated modules.
    warnings.simplefilter("ignore", DeprecationWarning)
    from ax.storage.sqa_store import db

    import botorch_vabo.ax  # noqa: F401

IGNORED = [
    r"ignore::DeprecationWarning:ax\.",
    r"ignore::PendingDeprecationWarning:ax\.",
    "ignore:`sort_values` is not specified",
    "ignore:The inplace keyword",  # pandas, of Ax's own calls
    "ignore::sqlalchemy.exc.SAWarning",
    # Made-up readings surprise the model. The tests of these two ask for them by name.
    "ignore::botorch_vabo.CalibrationWarning",
    "ignore::botorch_vabo.FallbackWarning",
]


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.filterwarnings(*IGNORED))


@pytest.fixture
def database(tmp_path):
    """The URL of an empty SQLite database. Ax keeps one connection for the whole process."""
    url = f"sqlite:///{tmp_path / 'ax.db'}"
    db.init_engine_and_session_factory(url=url, force_init=True)
    engine = db.get_engine()
    db.create_all_tables(engine)
    yield url
    engine.dispose()
