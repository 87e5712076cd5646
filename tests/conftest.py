import compileall
import functools
import gc
import os
import shutil
from pathlib import Path

import pytest
import typer.testing
from support import skip_appraisal, skip_supply

import hydrocordon
from hydrocordon.epanet import worst_closure
from hydrocordon.workers.ensemble import Ensemble

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def pytest_sessionstart():
    gc.set_threshold(200_000, 20, 50)  # as the command does; pandas and numba leave millions of objects to search
    compileall.compile_dir(Path(hydrocordon.__file__).parent, quiet=2)  # for the many processes that tests start
    typer.testing._get_command = functools.cache(typer.main.get_command)  # or each run builds every option again


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that no core waits for them at the end."""
    items.sort(key=lambda item: item.path.name not in ("test_browser.py", "test_docs.py"))


@pytest.fixture(autouse=True)
def _no_day_outlives_its_test():
    """Some tests make EPANET fail, and a later one on the same model must not be given those days."""
    yield
    worst_closure._usual_day.cache_clear()


@pytest.fixture
def without_supply(monkeypatch):
    skip_supply(monkeypatch)


@pytest.fixture
def without_appraisal(monkeypatch):
    skip_appraisal(monkeypatch)


@pytest.fixture
def rough_intervals(monkeypatch):
    """For tests of a sample's means, which the draws for its intervals do not touch."""
    monkeypatch.setattr("hydrocordon.replay.valves._DRAWS", 100)


@pytest.fixture
def one_worker(monkeypatch):
    """Simulations run in this process unless the test names its workers, since each new process takes seconds."""

    def ensemble(executor=None, workers=None):
        return Ensemble(executor, 1 if executor is None and workers is None else workers)

    monkeypatch.setattr("hydrocordon.api.designing.Ensemble", ensemble)


@pytest.fixture(scope="module")
def browser():
    """A real headless Chromium, for the tests of pages."""
    from playwright.sync_api import sync_playwright

    names = (
        os.environ.get("HYDROCORDON_CHROMIUM"),
        "chromium",
        "chromium-browser",
        "google-chrome",
        "chrome",
        "msedge",
    )
    path = next(filter(None, map(shutil.which, filter(None, names))), None)
    if path is None:
        pytest.skip("no Chromium on PATH; install one, or name it in HYDROCORDON_CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)
