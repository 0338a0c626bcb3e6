import gc
import math
import os
import random
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The libraries' objects live to the end, so spare the collector from going through them again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _threads_only(monkeypatch):
    """On a busy machine threads seem to wait for the GIL, and start processes. The kill -9 test covers those."""
    monkeypatch.setattr("epigrid.running.workers.cores.LOST_SECONDS", math.inf)


@pytest.fixture(autouse=True)
def _repeatable_seeds(monkeypatch, request):
    """A run without a seed draws one. Each test draws the same ones every time, so that a failure can be repeated."""
    source = SimpleNamespace(randbelow=random.Random(request.node.name).randrange)
    monkeypatch.setattr("epigrid.running.pacing.secrets", source)


@pytest.fixture
def shared():
    """The folder of public data that lies beside a checkout."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("../shared/data is absent: these public files are not part of the project")
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command line in an empty folder, and check its exit code."""
    from epigrid.cli import app

    monkeypatch.chdir(tmp_path)

    def call(*arguments, code=0):
        done = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert done.exit_code == code, done.output
        return done

    return call
