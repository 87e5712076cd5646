"""Real water beside EPANET, on random networks with reversing flows, an inner reservoir and every kind of tank."""

import numpy as np
import pytest
from random_models import model_with_stores
from support import read

import hydrocordon as hc
from hydrocordon.model.study import make_study
from hydrocordon.questions.route import solver_for

pytestmark = pytest.mark.usefixtures("without_supply")

HOUR = 3600
DOSES = [{}, {"injection": 240}, {"detection_limit": 0.1}, {"injection": HOUR, "detection_limit": 0.02}]


def random_design(folder, seed):
    """Devices at random, and no sensor on a source, so that each alarm has to travel."""
    rng, network = np.random.default_rng(seed), read(folder, model_with_stores(seed))
    sensors = rng.random(network.nodes) < 0.45
    options = {"start_window": 12 * HOUR, "horizon": 8 * HOUR, "delay": 60, **DOSES[seed // 4 % 4]}
    problem = hc.Problem(vulnerable=network.node_names(~sensors), budget=99, **options)
    valves = network.link_names(rng.random(network.links) < 0.8)
    return network, hc.evaluate(network, problem, sensors=network.node_names(sensors), valves=valves), rng


@pytest.mark.parametrize("batch", range(4))
def test_no_cordoned_source_leaks_at_a_random_second(tmp_path, batch):
    contained = 0
    for seed in range(4 * batch, 4 * batch + 4):
        network, design, rng = random_design(tmp_path, seed)
        if cordoned := [source.id for source in design.sources if source.cordoned]:
            options = hc.ReplayOptions(sources=cordoned, at=rng.integers(12 * HOUR, size=2).tolist())
            replay = hc.verify(network, design, options, workers=1)
            assert not replay.leaked, seed
            contained += replay.contained
    assert contained > 10


@pytest.mark.parametrize("mixing", ["MIXED", "2COMP 0.3", "FIFO", "LIFO"])
@pytest.mark.parametrize("limit", [None, 0.2])
def test_a_sensor_behind_each_kind_of_tank_alarms_when_it_does_in_epanet(tmp_path, mixing, limit):
    """The tank fills for two hours and then drains, so that even a LIFO tank gives the contaminant back."""
    rows = ["[JUNCTIONS]", "S 0 -10 feed", "X 0 0", "D 0 4", "[TANKS]", "T 20 2 0 20 5", "[PIPES]"]
    rows += ["In S T 50 100 120", "Out T X 50 100 120", "On X D 500 100 120", "[PATTERNS]", "feed 1 1 0 0 0"]
    network = read(tmp_path, "\n".join([*rows, "[MIXING]", f"T {mixing}", "[OPTIONS]", "Units LPS"]))
    problem = hc.Problem(vulnerable="S", start_window=1, horizon=10 * HOUR, detection_limit=limit, budget=9)
    ours = solver_for(make_study(network, problem)).trace(network.node_index["S"], 0, 1, 0)
    alarm = ours[2][ours[0] == network.node_index["X"]][0]
    design = hc.evaluate(network, problem, sensors="X", valves="On")
    (theirs,) = hc.verify(network, design, hc.ReplayOptions(sources="S", at=[0]), workers=1).results
    # With a limit every rounding makes the alarm later.
    assert theirs.alarm - 15 <= alarm <= theirs.alarm + (15 if limit is None else 0.15 * theirs.alarm)
