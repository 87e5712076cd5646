import pytest
from support import skip_supply


@pytest.fixture
def without_supply(monkeypatch):
    skip_supply(monkeypatch)
