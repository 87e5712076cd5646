"""The playbook, against an oracle that shuts only the row of the sensor that alarms."""

from math import inf

import numpy as np
import pytest
from towns import WINDOW, solver_of, town_case

from hydrocordon.model.prices import Devices


@pytest.mark.parametrize("batch", range(2))
def test_no_second_escapes_the_row_of_the_sensor_that_alarms(batch):
    alarms = shared_rows = 0
    for seed in range(30 * batch, 30 * batch + 30):
        town, rng, options = town_case(seed)
        design = solver_of(town, **options).design()
        shared_rows += any(len(row.sources) > 1 for row in design.playbook)
        for result in design.sources:
            if "budget" in options and not result.cordoned:
                continue
            excused = set(design.cordon(result.id) if "budget" in options else design.unavoidable)
            unseen = [span for its in design.undetectable if its.source == result.id for span in its.spans]
            for start in [round(result.tightest_start), *rng.sample(range(WINDOW), 30)]:
                exposed, alarm = town.exposed(design, int(result.id[1:]), start, rng)
                assert exposed <= excused, (seed, result.id, start)
                alarms += alarm < inf
                if "budget" not in options:
                    assert (alarm == inf) == any(first <= start <= last for first, last in unseen), (seed, start)
                assert alarm == inf or alarm <= options.get("max_detection_time", inf) + 1e-6, (seed, start)
    assert alarms > 500 and shared_rows > 3


def test_whatever_the_devices_no_second_escapes_its_cordon():
    """Spare valves give the sources of one sensor different cordons, which the cheapest designs seldom do."""
    differing = narrowed = 0
    for seed in range(60):
        town, rng, options = town_case(seed)
        town.sources = list(range(town.nodes - 2))
        chosen = [np.array([rng.random() < 0.5 for _ in range(size)]) for size in (town.nodes, len(town.links))]
        design = solver_of(town, **options | {"budget": 99}).evaluate(Devices(*chosen))
        differing += any(len(set(map(design.cordon, row.sources)) - {()}) > 1 for row in design.playbook)
        narrowed += any(row.touched for row in design.playbook)
        for result in design.sources:
            for start in rng.sample(range(WINDOW), 8 * result.cordoned):
                exposed, _ = town.exposed(design, int(result.id[1:]), start, rng)
                assert exposed <= set(design.cordon(result.id)), (seed, result.id, start)
    assert differing > 10 and narrowed > 3


def test_the_oracle_sees_the_leaks_of_a_grid():
    leaks = 0
    for seed in range(40):
        town, rng, options = town_case(seed)
        design = solver_of(town, start_step=1500, **options | {"budget": None}).design()
        starts = [(int(result.id[1:]), start) for result in design.sources for start in range(0, WINDOW, 250)]
        leaks += any(town.exposed(design, *event, rng)[0] - set(design.unavoidable) for event in starts)
    assert leaks > 3
