import compileall
import gc
from pathlib import Path

import pytest
from support import skip_supply

import hydrocordon
from hydrocordon.epanet import worst_closure


def pytest_sessionstart():
    gc.set_threshold(200_000, 20, 50)  # as the command does; pandas and numba leave millions of objects to search
    compileall.compile_dir(Path(hydrocordon.__file__).parent, quiet=2)  # for the many processes that tests start


@pytest.fixture(autouse=True)
def _no_day_outlives_its_test():
    """Some tests make EPANET fail, and a later one on the same model must not be given those days."""
    yield
    worst_closure._usual_day.cache_clear()


@pytest.fixture
def without_supply(monkeypatch):
    skip_supply(monkeypatch)
