"""The optimisers against brute force, on seeded random networks."""

from math import inf

import numpy as np
import pytest
from oracle import STARTS, Case, Timed, cheapest_paper

import hydrocordon as hc
from hydrocordon.model.saved import find_devices

BATCH = 50


def seeds(batch):
    return range(batch * BATCH, (batch + 1) * BATCH)


def cost(design):
    assert design.status in ("optimal", "infeasible")
    return inf if design.status == "infeasible" else design.cost


def one_fewer(design):
    for sensor in design.sensors:
        yield set(design.sensors) - {sensor}, design.valves
    for valve in design.valves:
        yield design.sensors, set(design.valves) - {valve}


def test_the_random_networks_hold_the_hard_cases():
    cases = [Case.random(seed)[0] for seed in range(300)]
    arrivals = [list(case.arrivals(0, 0).values()) for case in cases]
    assert sum(len(set(times)) < len(times) for times in arrivals) > 30  # ties
    assert sum(any(link[2] == 0 for link in case.links) for case in cases) > 30
    assert sum(len({link[:2] for link in case.links}) < len(case.links) for case in cases) > 30
    assert sum(len(case.links) >= case.nodes for case in cases) > 30  # loops
    assert sum(any(min(link[3]) < 0 < max(link[3]) for link in case.links) for case in cases) > 30
    assert sum(bool(set(case.sources) & set(case.weights)) for case in cases) > 10


@pytest.mark.parametrize("batch", range(3))
def test_real_water_and_the_front_equal_exact_arithmetic(batch):
    for seed in seeds(batch):
        case, _ = Case.random(seed)
        events = case.solver().events
        ids = events.study.network.node_ids
        for source in case.sources:
            index, reach = ids.index(f"n{source}"), set()
            for start, (nodes, times, _) in zip(STARTS, events.trace(index, np.arange(len(STARTS))), strict=True):
                expected = {f"n{node}": float(time) for node, time in case.arrivals(source, start).items()}
                assert {ids[node]: time for node, time in zip(nodes, times, strict=True)} == pytest.approx(expected)
                assert (np.diff(times) >= 0).all()
                reach |= {f"n{node}" for node in case.front(source, start)}
            assert set(events.study.network.node_names(events.reach(index))) == reach, seed


@pytest.mark.parametrize("batch", range(3))
def test_containment_is_cheapest_and_needs_every_device(batch):
    for seed in seeds(batch):
        case, _ = Case.random(seed)
        oracle, solver = Timed(case), case.solver()
        design = solver.design()
        assert cost(design) == oracle.cheapest(), seed
        assert set(design.unavoidable) == {f"n{node}" for node in oracle.unavoidable}, seed
        for sensors, valves in one_fewer(design):
            assert solver.evaluate(find_devices(solver.events.study.network, sensors, valves)).reasons, seed


@pytest.mark.parametrize("batch", range(4))
def test_containment_with_every_option(batch, monkeypatch):
    # In half of the batches, races grow node by node, as they do on large networks.
    monkeypatch.setattr("hydrocordon.optimize.containment._DEPTH", 1 if batch % 2 else 64)
    for seed in seeds(batch):
        case, rng = Case.random(seed)
        if rng.random() < 0.7:
            case.add_sites(rng)
        extras = {
            "redundancy": rng.choice([2, 2, 3]),
            "max_detection_time": rng.choice([0, 2, 5]),
            "strict": True,
        }
        case.options |= {name: value for name, value in extras.items() if rng.random() < 0.3}
        oracle, design = Timed(case), case.solver().design()
        assert cost(design) == oracle.cheapest(), seed
        assert bool(design.reasons) == (design.status == "infeasible")
        assert set(design.unavoidable) == {f"n{node}" for node in oracle.unavoidable}, seed
        assert sum(len(its.starts) for its in design.undetectable) == len(oracle.events) - len(oracle.detectable)


@pytest.mark.parametrize("pulse", [None, 2, 5])
def test_containment_at_every_second_gives_up_no_sound_cordon(pulse):
    for seed in seeds(0):
        case, rng = Case.random(seed)
        case.options |= {"start_step": None} | ({"injection": pulse} if pulse else {})
        case.sites = {("sensor", source): (1, "forbidden") for source in case.sources if rng.random() < 0.7}
        oracle, design = Timed(case), case.solver().design()
        assert set(design.unavoidable) == {f"n{node}" for node in oracle.unavoidable}, seed
        assert cost(design) == oracle.cheapest(), seed


@pytest.mark.parametrize("number", [1, 2, 3])
def test_paper_cases_equal_enumeration_and_big_m(number):
    for seed in seeds(number - 1):
        case, rng = Case.random(seed, steady=True)
        case.options = {"paper_case": number, "cut": rng.choice(["one-way", "both-ways"])}
        network, expected = case.network(), cheapest_paper(case)
        design = hc.design(network, case.problem())
        assert cost(design) == expected == cost(hc.design(network, case.problem(formulation="big-m"))), seed
        for sensors, valves in one_fewer(design):
            assert hc.evaluate(network, case.problem(), sensors=sensors, valves=valves).reasons, seed


@pytest.mark.parametrize("number", [1, 2, 3])
def test_paper_cases_with_every_option(number):
    for seed in seeds(number - 1):
        case, rng = Case.random(seed, steady=True)
        if rng.random() < 0.7:
            case.add_sites(rng)
        extras = {"redundancy": 2, "identify": True, "buffer_hops": 1}
        case.options = {"paper_case": number} | {name: value for name, value in extras.items() if rng.random() < 0.3}
        expected = cheapest_paper(case)
        for formulation in ("compact", "big-m"):
            assert cost(hc.design(case.network(), case.problem(formulation=formulation))) == expected, seed
