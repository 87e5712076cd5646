"""Corners of the assessment that random networks seldom reach, each small enough to check by hand."""

from dataclasses import replace

import numpy as np
import pytest
from playbook_oracle import Town
from support import CHAIN, read
from towns import solver_of

import hydrocordon as hc
from hydrocordon.model.design import Observation
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import make_study
from hydrocordon.questions.route import solver_for


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"sensor_sites": "R"}, "Sensors are not permitted at A."),
        ({"sites": [hc.Site("valve", "P1", status="required")]}, "Valves are required at P1."),
        ({"budget": 1.5}, "The devices exceed the budget."),
        ({"max_detection_time": 299}, "An event at R is seen only after 5 min."),
    ],
)
def test_given_devices_are_held_to_each_requirement(tmp_path, options, reason):
    design = hc.evaluate(read(tmp_path, CHAIN), hc.Problem(start_window=60, **options), sensors="A", valves="P3")
    assert design.reasons == (reason,)


def test_no_clean_water_comes_from_or_through_a_cordon(tmp_path):
    # The row shuts P1 and P3. E has only the cordon's own tank to draw on, and Q only a way through the cordon.
    more = "[JUNCTIONS]\nE 0 1\n[TANKS]\nT 30 5 0 90 30\n[PIPES]\nP5 B T 9000 100 120\nP6 T E 900 100 120"
    problem = hc.Problem(vulnerable="A", start_window=1, delay=0, margin=0)
    (row,) = hc.evaluate(read(tmp_path, CHAIN + more), problem, sensors="A", valves="P1,P3,P6").playbook
    assert (row.valves, row.inside, row.cut_off) == (("P1", "P3", "P6"), (), ("D", "E"))


def test_an_unavoidable_consumer_has_its_soonest_source(tmp_path):
    network = read(tmp_path, "link,from,to,travel_time\na,S,C,500\nb,T,C,100\nc,U,C,300\n", "three.csv")
    (lost,) = hc.design(network, hc.Problem(vulnerable="S,T,U", protect="C")).exposures
    assert (lost.source, lost.arrival) == ("T", 100)


@pytest.mark.parametrize("second", [0, 1, 2999, 3000, 3001, 5998, 5999])
def test_a_single_second_decides(second):
    """Only the event that starts in this second reaches n1 before the valves shut, and within the horizon."""
    times, rates = [second, second + 1, 9000], [8, 0]
    if second:
        times, rates = [0, *times], [0, *rates]
    town = Town(3, [(0, 1, 4, rates), (0, 2, 4, [0] * len(rates))], times, [0], [1, 2])
    solver = solver_of(town, delay=0.75, margin=0, horizon=1)
    assert solver.blank.unavoidable == ("n1",) and solver.events.reach(0).tolist() == [True, True, False]


@pytest.mark.parametrize("scales", [(1, 3), (3, 1)])
def test_every_loading_counts_in_reach_and_in_detection(tmp_path, scales):
    problem = hc.Problem(demand_scale=scales, start_window=900, horizon=1000, budget=9, sensor_sites="C")
    design = hc.evaluate(read(tmp_path, CHAIN), problem, sensors="", valves="")
    assert design.risk == 1  # D is 2,100 s away as modelled, and 700 s at three times the demand
    assert [(its.demand_scale, its.spans) for its in design.undetectable] == [(1, ((0, 899),))]
    both = hc.design(read(tmp_path, CHAIN), replace(problem, horizon=100))
    assert [(its.demand_scale, len(its.starts)) for its in both.undetectable] == [(scale, 3) for scale in scales]


def test_a_peak_in_a_later_loading_counts(tmp_path):
    # Demand is threefold for one minute in the second hour, and at twice that the front just gets to A in time.
    peak = CHAIN.replace("D 0 10", "D 0 10 P") + "[TIMES]\nPattern Timestep 0:01\n[PATTERNS]\nP " + "1 " * 77 + "3 1 1"
    problem = hc.Problem(protect="A", delay=40, margin=0, start_window=7200, demand_scale=[1, 3])
    design = hc.evaluate(read(tmp_path, peak), replace(problem, demand_scale=[1, 2]), sensors="R", valves="P1")
    assert design.sources[0].spare_time == pytest.approx(10, abs=1) and design.sources[0].tightest_scale == 2


def test_an_event_seen_in_epanet_counts_with_the_order_of_its_alarms(tmp_path):
    network = read(tmp_path, CHAIN)
    study = make_study(network, hc.Problem(start_window=60, delay=0, margin=0))
    nodes, arrival, seen = ("R", "A", "B", "C"), (0, 10, 20, 30), (None, 40, 25, None)
    observation = Observation(source="R", start=7, demand_scale=1, nodes=nodes, arrival=arrival, seen=seen)
    solver = solver_for(study, [observation])
    sensors, valves = np.isin(network.node_ids, ["A", "B"]), np.ones(network.links, bool)
    assert set(solver.evaluate(Devices(sensors, valves)).cordon("R")) == {"R", "A", "B"}


def test_a_missed_event_among_undetectable_ones_is_found():
    # Water moves for just one second, so only starts within the horizon of that second get to n1.
    town = Town(3, [(0, 1, 4, [0, 8, 0]), (1, 2, 4, [0, 0, 0])], [0, 3000, 3001, 9000], [0], [2])
    solver = solver_of(town, sensor_sites="n1", horizon=10)
    design = solver.evaluate(Devices(np.zeros(3, bool), np.zeros(2, bool)))
    assert "such as that at 0:49:51" in design.reasons[0] and design.exposed == ("n2",)


def test_a_sensor_that_is_first_for_a_moment_has_the_sources_cordon_in_its_row():
    town = Town(4, [(0, 1, 100, [1] * 3), (0, 2, 4, [0, 8, 0]), (1, 3, 500, [1] * 3)], [0, 3000, 3001, 9000], [0], [3])
    solver = solver_of(town, budget=9, horizon=900, delay=0, margin=0)
    design = solver.evaluate(Devices(np.array([False, True, True, False]), np.array([False, False, True])))
    assert [(row.sensor, row.valves) for row in design.playbook] == [("n1", ("l2",)), ("n2", ("l2",))]


def test_consumers_that_are_all_sources_still_show_their_undetectable_starts():
    town = Town(2, [(0, 1, 4, [1, 0])], [0, 3000, 9000], [0], [0])
    (unseen,) = solver_of(town, sensor_sites="n1", horizon=100).blank.undetectable
    # From a start at 2996 s the edge comes to n1 just as the water stops, so none of it passes the sensor.
    assert unseen.spans == ((2996, 5999),)
