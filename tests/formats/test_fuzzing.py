"""A quick, seeded share of the fuzzing run."""

import random

import numpy as np
import pytest
from fuzzing import RICH, resaved, try_damaged
from support import DATA, hydraulic_steps, read

import hydrocordon as hc
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.epanet.project import Link, _open

pytestmark = pytest.mark.usefixtures("without_supply")


def test_the_private_copy_flows_as_the_original_does_in_epanet():
    with _open(RICH) as original:
        expected = [(time, original.links(Link.FLOW) / 1000) for time, _ in hydraulic_steps(original, 86_400)]
    flows = simulate(hc.read_network(DATA / "everything.inp"), 86_400)
    assert flows.times.tolist() == [time for time, _ in expected]
    assert pytest.approx(np.array([flow for _, flow in expected[:-1]]), abs=1e-6) == flows.flow.T


def test_a_resaved_file_is_the_same_network(tmp_path):
    clean = hc.read_network(DATA / "everything.inp")
    for seed in range(80):
        network = read(tmp_path, resaved(random.Random(seed), RICH))
        assert network.digest == clean.digest, seed
        assert np.array_equal(network.xy, clean.xy, equal_nan=True), seed


def test_a_damaged_file_gives_a_result_or_a_message(tmp_path):
    accepted = [try_damaged(seed, tmp_path)[1] for seed in range(100, 160)]
    assert 5 < sum(accepted) < 55
