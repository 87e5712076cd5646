import compileall
import gc
from pathlib import Path

import pytest
from support import skip_supply

import hydrocordon


def pytest_sessionstart():
    gc.set_threshold(200_000, 20, 50)  # as the command does; pandas and numba leave millions of objects to search
    compileall.compile_dir(Path(hydrocordon.__file__).parent, quiet=2)  # for the many processes that tests start


@pytest.fixture
def without_supply(monkeypatch):
    skip_supply(monkeypatch)
