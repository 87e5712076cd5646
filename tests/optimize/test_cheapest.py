"""When a bound proves a cost to be the least."""

import pytest

from hydrocordon.optimize.cheapest import meets


@pytest.mark.parametrize(
    ("cost", "bound", "proved"),
    [(0.1 + 0.2, 0.3, True), (0, 0, True), (10_001, 10_000, False), (100_000_000.01, 100_000_000, False)],
)
def test_a_bound_may_fall_short_by_rounding_but_not_by_a_cent(cost, bound, proved):
    assert meets(cost, bound) == proved
