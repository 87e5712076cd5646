"""Against the real WNTR, NetworkX and Chama."""

import importlib
import os

import chama
import networkx as nx
import numpy as np
import pytest
import wntr
from support import CHAIN, ROOT, default_design, public, public_path, read, run_json

import hydrocordon as hc
from hydrocordon.basics.arrays import mask_of
from hydrocordon.checks.segments import find_segments
from hydrocordon.epanet.hydraulics import simulate


@pytest.fixture(scope="module")
def net3():
    return wntr.network.WaterNetworkModel(str(public_path("Net3")))


def test_a_wntr_model_gives_the_same_design(net3):
    design = hc.design(hc.read_network(net3))
    assert (design.cost, design.unavoidable, design.network_name) == (10, (), "Net3.inp")


def test_flows_equal_wntrs(net3, tmp_path):
    theirs = wntr.sim.EpanetSimulator(net3).run_sim(str(tmp_path / "run")).link["flowrate"]
    network = public("Net3")
    ours = simulate(network, 86_400)
    for hour in range(0, 86_400, 3600):
        step = np.searchsorted(ours.times, hour)
        assert ours.flow[:, step] == pytest.approx(theirs.loc[hour, list(network.link_ids)].to_numpy(), abs=2e-4)


def test_a_digraph():
    graph = nx.DiGraph()
    graph.add_edges_from([(1, 2), (2, 3), (2, 4)], travel_time=400)
    nx.set_node_attributes(graph, {3: 1.0, 4: 3.0}, "demand")
    design = hc.design(hc.read_network(graph), hc.Problem(vulnerable="1"))
    assert (design.sensors, design.valves) == (("1",), ("2->3", "2->4"))
    graph.add_edge(4, 5)
    for bad, cause in ((graph, "travel_time None"), (graph.to_undirected(), "undirected")):
        with pytest.raises(hc.InputError, match=cause):
            hc.read_network(bad)


@pytest.mark.parametrize("name", ["Net3", "ky4"])
def test_wntr_groups_nodes_as_we_do(name):
    network, design = public(name), default_design(name)
    graph = wntr.network.WaterNetworkModel(str(public_path(name))).to_graph()
    theirs, _, _ = wntr.metrics.valve_segments(graph, hc.valve_layer(network, design))
    ours = find_segments(network, mask_of([network.link_index[valve] for valve in design.valves], network.links))
    groups = {frozenset(network.node_names(ours.of == segment)) for segment in range(ours.count)}
    assert {frozenset(nodes) for nodes in theirs.groupby(theirs).groups.values()} == groups


def test_a_valve_is_fitted_away_from_its_cordon(tmp_path):
    network = read(tmp_path, CHAIN.replace("P3 B C", "P3 C B"))
    assert hc.valve_layer(network, hc.evaluate(network, sensors="A", valves="P3")).to_numpy().tolist() == [["P3", "C"]]


def test_existing_valves_as_candidates(net3, tmp_path):
    layer = wntr.network.generate_valve_layer(net3, "strategic", 2, seed=1)
    design = hc.design(public("Net3"), hc.Problem(valve_sites=hc.read_valve_layer(public("Net3"), layer)))
    assert design.valves and set(design.valves) <= set(layer["link"])
    layer.to_csv(tmp_path / "layer.csv")
    assert run_json("design", public_path("Net3"), "--valve-sites", f"@{tmp_path / 'layer.csv'}")["cost"] == design.cost


def test_chama_places_sensors_from_our_table_and_we_take_them_as_given():
    network, problem = public("Net3"), hc.Problem(start_step=6 * 3600)
    tables = hc.chama_tables(network, problem)
    assert len(chama.impact.detection_time_stats(tables["detection_times"])) == len(tables["impact"])
    placed = chama.optimize.ImpactFormulation().solve(
        impact=tables["impact"],
        sensor=tables["sensor"],
        scenario=tables["scenario"],
        sensor_budget=5,
        use_sensor_cost=True,
        use_scenario_probability=True,
        mip_solver_name="highs",
    )
    assert placed["Solved"] and placed["Objective"] == pytest.approx(0)  # nobody is within the delay of a source
    design = hc.design(network, hc.Problem(start_step=6 * 3600, sensors=placed["Sensors"]))
    assert set(design.sensors) == set(placed["Sensors"]) and design.unavoidable == ()


def test_chamas_times_by_hand(tmp_path):
    tables = hc.chama_tables(read(tmp_path, CHAIN), hc.Problem(start_window=1), impact="time")
    assert tables["impact"]["Impact"].tolist() == pytest.approx([0, 300, 900, 1800, 2100], abs=0.1)


def test_the_fronts_table_does_not_overlook_an_end_time():
    with pytest.raises(hc.InputError, match="in place of until"):
        hc.chama_tables(public("Net1"), hc.Problem(measure="mass", max_valves=0, until=3600))


def test_every_benchmark_can_be_imported(monkeypatch):
    """They take hours, so nothing else would notice that a name they use is gone."""
    monkeypatch.syspath_prepend(ROOT)
    names = {path.stem for path in (ROOT / "benchmarks").glob("*.py")} - {"__init__", "__main__"}
    assert "peers" in names
    if os.name == "nt":
        names.remove("phases")  # it measures memory with `resource`, which Windows lacks
    for name in sorted(names):
        importlib.import_module(f"benchmarks.{name}")
