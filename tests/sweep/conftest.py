import math

import pytest


@pytest.fixture(autouse=True)
def _threads_only(monkeypatch):
    """On a busy machine threads seem to wait for the GIL, and start processes. The kill -9 test covers those."""
    monkeypatch.setattr("epigrid.running.workers.cores.LOST_SECONDS", math.inf)
