import gc
import os
from pathlib import Path

import hypothesis
import pytest
from typer.testing import CliRunner

from crcdsl.cli.app import app
from crcdsl.examples.studies import DEFAULT_STUDY, copy_study

# The matrices here are small, and the tests run side by side already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# As the command line does: the libraries' many objects make each collection slow.
gc.set_threshold(200_000)

SHARED = Path(__file__).parents[2] / "shared"

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def shared(request):
    """The folder of outside tables and R results. CI must not pass without it."""
    assert request.node.get_closest_marker("reference"), "Mark this test as `reference`."
    if not (SHARED / "reference").is_dir():
        reason = "the reference tables are not in ../shared"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED


@pytest.fixture
def cli():
    return lambda *arguments: CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )


@pytest.fixture
def demo(tmp_path):
    """A copy of the demo study, free to be spoilt."""
    copy_study(DEFAULT_STUDY, tmp_path / "demo")
    return tmp_path / "demo"


@pytest.fixture
def db(request, tmp_path, monkeypatch):
    """A database of the kind that `databases.only` gives, and a study that reads it."""
    from databases import VARIABLE, Database

    database = Database(request.param, tmp_path)
    database.fill()
    monkeypatch.setenv(VARIABLE, database.url)
    return database


pytest_plugins = ["spark_session"]
