"""A source of which only some events can be detected."""

import numpy as np
import pytest
from playbook_oracle import Town
from towns import solver_of

from hydrocordon.model.prices import Devices


@pytest.mark.parametrize(("later", "unavoidable", "cordoned"), [(0, (), True), (1, ("n2",), False)])
def test_a_source_is_not_cordoned_if_an_undetectable_event_leaves_its_cordon(later, unavoidable, cordoned):
    # Until 3,000 s water passes the only site, n1, on its way to n3. Afterwards it stands, or goes unseen to n2.
    links = [(0, 1, 4, [1, 0]), (0, 2, 4, [0, later]), (1, 3, 500, [1, 0])]
    town = Town(4, links, [0, 3000, 9000], [0], [2, 3])
    solver = solver_of(town, sensor_sites="n1", horizon=900, delay=0, margin=0)
    design = solver.evaluate(Devices(np.array([False, True, False, False]), np.array([False, True, True])))
    assert (design.status, design.cordon("n0"), design.unavoidable) == ("feasible", ("n0", "n1"), unavoidable)
    assert design.sources[0].cordoned == cordoned
