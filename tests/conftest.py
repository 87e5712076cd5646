import pytest


@pytest.fixture
def without_supply(monkeypatch):
    """A replay also simulates four days for each row, which tests of its events need not wait for."""
    monkeypatch.setattr("hydrocordon.assess.supply.SupplyCheck.of", lambda self, playbook: ())
