"""Phases, frontiers, today's risk, each device's worth, and rows that tell alarms apart."""

import json
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest
from oracle import Case, Timed, closure
from support import CHAIN, TOWN, public, read, run, run_json, write

import hydrocordon as hc
from hydrocordon.checks.edits import edited_rows
from hydrocordon.questions.frontier import plan_phases
from hydrocordon.questions.plans import RiskPlanner

HOUR = 3600
SMALL = {"vulnerable": "all", "start_window": 6 * HOUR, "start_step": HOUR, "horizon": 6 * HOUR}


def devices(design):
    return {*(("sensor", name) for name in design.sensors), *(("valve", name) for name in design.valves)}


def best_sum(case, totals):
    """By enumeration: for each design, the least sum of a plan that ends with it."""
    oracle = Timed(case)
    events = [[event for its, event in oracle.events if its == source] for source in case.sources]
    valves = [(chosen, case.spreads(chosen), cost) for chosen, cost, _ in case.choices("valve") if cost <= totals[-1]]
    designs = {}
    for sensors, price, _ in oracle.sensors:
        touched = [oracle.touched(its, sensors) for its in events] if price <= totals[-1] else []
        for chosen, joined, cost in valves:
            if price + cost <= totals[-1]:
                risks = map(
                    min, (oracle.share(closure(joined, its)) for its in touched), map(oracle.share, oracle.reach)
                )
                designs[sensors, chosen] = (price + cost, float(sum(risks)) / len(events))
    least = {(frozenset(), frozenset()): 0}
    for total in totals:
        least = {
            design: risk + min(so_far for (x, z), so_far in least.items() if x <= design[0] and z <= design[1])
            for design, (cost, risk) in designs.items()
            if cost <= total
        }
    return min(least.values())


@pytest.mark.usefixtures("without_appraisal")
def test_phases_equal_enumeration():
    costly = 0
    for seed in range(16):
        case, rng = Case.random(seed)
        case.sources = list(range(case.nodes))
        case.weights = {node: rng.randint(1, 9) for node in range(case.nodes)}
        case.options |= {"delay": 0, "margin": 0}
        totals = rng.choice([[2, 3], [2, 3, 4], [2, 4]])
        plan = plan_phases(case.solver(budget=totals[-1]), totals, lambda frontier: None)
        assert sum(point.risk for point in plan.points) == pytest.approx(best_sum(case, totals)), seed
        assert all(devices(one) <= devices(other) for one, other in pairwise(plan.points)), seed
        for point, total in zip(plan.points, totals, strict=True):
            assert point.cost <= total == point.settings.budget
            assert (point.status == "optimal") == (point.risk <= point.bound + 1e-9), seed
        costly += any(point.gap > 0 for point in plan.points)
    assert costly  # nesting cost something somewhere, so the phases were not just solved alone


def test_phases_on_a_real_network_are_whole_designs_of_their_own():
    network, problem = public("Net3"), hc.Problem(**SMALL, time_limit=1.5)
    plan = hc.frontier(network, problem, phases=[4, 8, 12])
    assert (plan.phases, plan.answer, plan.knee, plan.complete) == ((4, 8, 12), 2, 2, True)
    assert all(devices(one) < devices(other) for one, other in pairwise(plan.points))
    for point in plan.points:
        again = hc.evaluate(network, point.settings, sensors=point.sensors, valves=point.valves)
        assert (again.status, again.risk, again.playbook) == ("feasible", point.risk, point.playbook)
        assert point.bound <= point.risk and len(point.purchases) == point.cost


def test_phases_of_sensors_alone_equal_enumeration():
    network = public("Net1")
    problem = hc.Problem(**SMALL, measure="mass", max_valves=0, sensor_sites="11,12,21,22,23,32")
    plan = hc.frontier(network, problem, phases=[1, 2])
    given = replace(problem, budget=2)
    harm = {
        frozenset(pair): hc.evaluate(network, given, sensors=sorted(set(pair)), valves=()).risk
        for pair in {tuple(sorted(pair)) for pair in product(problem.sensor_sites, repeat=2)}
    }
    best = min(harm[one] + harm[two] for one in harm for two in harm if len(one) == 1 and one <= two)
    assert sum(point.risk for point in plan.points) == pytest.approx(best, rel=1e-5)
    first, second = plan.points
    (added,) = (purchase for purchase in second.purchases if purchase.id not in first.sensors)
    assert added.adds == pytest.approx(first.risk - second.risk, rel=1e-5)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--phases 3,2", "must rise"),
        ("--phases 2,2,3", "write 2,4,7"),
        ("--phases 0,2", "amounts above 0"),
        ("--phases 5,20 --sensor-cost 10 --valve-cost 8", "the first phase has 5, and the cheapest device costs 8"),
        ("--phases 2,2.5", "phase 2 adds 0.5, and the cheapest device costs 1"),
        ("--phases 150,000,250,000", "commas part both thousands and amounts"),
        ("--phases 2,3 --budget 9", "drop --budget"),
        ("--phases 2,3 --points 4", "--points does not apply"),
    ],
)
def test_phases_that_cannot_be_bought_are_refused(tmp_path, words, cause):
    assert cause in run("frontier", write(tmp_path, CHAIN), *words.split(), status=2).stderr


def test_phases_are_read_as_people_write_them_and_repeat_from_their_study(tmp_path):
    words = ["--sensor-cost", 1000, "--valve-cost", 1000, "--phases", "$1,000,$2,500", "-o", tmp_path / "out"]
    plan = run_json("frontier", write(tmp_path, CHAIN), *words)
    assert (plan["phases"], plan["points"][1]["settings"]["currency"]) == ([1000, 2500], "$")
    assert run_json("frontier", tmp_path / "out" / "study.toml") == plan


def test_a_frontier_answers_for_the_named_budget_and_proves_that_nothing_buys_nothing():
    network = public("Net3")
    curve = hc.frontier(network, hc.Problem(**SMALL, budget=9, notice=HOUR, time_limit=1.5), points=4)
    nothing, answer = curve.points[0], curve.points[curve.answer]
    assert (nothing.cost, nothing.status, nothing.gap, nothing.risk) == (0, "optimal", 0, nothing.risk_today)
    assert answer is curve.points[-1] and answer.settings.budget == 9 and answer.purchases
    for point in curve.points:
        assert hc.evaluate(network, point.settings, sensors=point.sensors, valves=point.valves).risk == point.risk
        alone = min(other.risk for other in curve.sensors_alone if other.cost <= point.cost)
        assert point.risk <= alone and (point.valves or point.risk == alone)
    assert all(one.cost < other.cost and one.risk > other.risk for one, other in pairwise(curve.points))


def test_each_point_is_saved_as_it_is_found_and_a_stopped_run_keeps_them(tmp_path, monkeypatch):
    path, out = write(tmp_path, CHAIN.replace("C 0 0", "C 0 1")), tmp_path / "out"
    solve, saved = RiskPlanner.solve, []

    def stopping(planner, budget, *more, **named):
        if (out / "frontier.json").exists():
            saved.append(json.loads((out / "frontier.json").read_text()))
        if len(saved) == 2:
            raise KeyboardInterrupt
        return solve(planner, budget, *more, **named)

    monkeypatch.setattr(RiskPlanner, "solve", stopping)
    final = run_json("frontier", path, "--budget", 4, "--points", 5, "-o", out)
    assert [[point["cost"] for point in curve["points"]] for curve in (*saved, final)] == [[0], [0, 2], [0, 2]]
    assert not final["complete"] and "interrupted" in final["points"][-1]["notices"][-1]
    assert final["points"][final["answer"]]["settings"]["budget"] == 4


def test_todays_risk_is_that_of_the_existing_devices(tmp_path):
    network = read(tmp_path, CHAIN.replace("C 0 0", "C 0 10"))
    owned = [hc.Site("sensor", "R", status="existing"), hc.Site("valve", "P4", status="existing")]
    design = hc.design(network, hc.Problem(budget=1, sites=owned))
    assert (design.baseline_risk, design.risk_today, design.risk) == (1, 0.5, 0)
    assert hc.design(network, hc.Problem(budget=1)).risk_today == 1
    ((kind, adds),) = [(purchase.kind, purchase.adds) for purchase in design.purchases]
    assert (kind, adds) == ("valve", 0.5)


def test_what_each_device_adds_and_its_other_sites_are_those_of_an_assessment():
    network = public("Net3")
    design = hc.design(network, hc.Problem(**SMALL, budget=5, time_limit=0.5))
    others = 0
    for purchase in design.purchases:

        def risk(to, purchase=purchase):
            chosen = devices(design) - {(purchase.kind, purchase.id)} | {(purchase.kind, site) for site in to}
            sensors, valves = ([name for kind, name in chosen if kind == its] for its in ("sensor", "valve"))
            return hc.evaluate(network, design.settings, sensors=sensors, valves=valves).risk

        assert not purchase.estimated and purchase.adds == pytest.approx(risk([]) - design.risk)
        for other in purchase.other_sites:
            assert other.risk == pytest.approx(risk([other.id])) and other.risk <= design.risk + purchase.adds / 4
            others += 1
    assert len(design.purchases) == 5 and others


# A tank stands between two streets, which draw in turn. Each has a sensor, and a valve before its last house.
TWO_WAYS = """\
[JUNCTIONS]
S 0 -5
W1 0 0
W2 0 0.5 west
W3 0 4.5 west
E1 0 0
E2 0 0.5 east
E3 0 4.5 east
[TANKS]
T 20 5 0 10 30
[PIPES]
Fill S T 9000 300 120
A S W1 20 100 120
B W1 W2 20 100 120
C W2 W3 900 100 120
D S E1 20 100 120
E E1 E2 20 100 120
F E2 E3 900 100 120
[PATTERNS]
west 1 1 0 0
east 0 0 1 1
[OPTIONS]
Units LPS
"""


def test_a_row_seals_only_what_its_own_events_touch(tmp_path, without_supply):
    network = read(tmp_path, TWO_WAYS)
    problem = hc.Problem(vulnerable="S", budget=9, start_window=3 * HOUR, start_step=3 * HOUR // 2, horizon=12 * HOUR)
    grid = hc.evaluate(network, replace(problem, start_step=2 * HOUR), sensors="W1,E1", valves="A,C,D,F")
    assert {row.sensor: (row.valves, row.inside) for row in grid.playbook} == {
        "W1": (("C", "D"), ("W2",)),
        "E1": (("A", "F"), ("E2",)),
    }
    assert edited_rows(network, grid, network.demand > 0) == []
    edited = replace(grid, playbook=(replace(grid.playbook[0], valves=("C",)), grid.playbook[1]))
    assert edited_rows(network, edited, network.demand > 0) == ["W1"]
    # At every second, an event just before the flow turns is seen in the west and still gets into the east.
    every = hc.evaluate(network, replace(problem, start_step=None, margin=0), sensors="W1,E1", valves="A,C,D,F")
    assert {row.sensor: row.inside for row in every.playbook} == {"W1": ("W2", "E2"), "E1": ("E2",)}
    replay = hc.verify(network, every, hc.ReplayOptions(at=[0, 2 * HOUR - 100, 2 * HOUR + 5]), workers=1)
    assert replay.contained == 3


def test_no_valve_of_a_row_can_be_left_open():
    town = hc.read_network(TOWN)
    rng = np.random.default_rng(1)
    problem = hc.Problem(vulnerable=town.node_ids[::5], budget=999, start_window=12 * HOUR, start_step=HOUR)
    design = hc.evaluate(
        town, problem, sensors=town.node_ids[::9], valves=town.link_names(rng.random(town.links) < 0.5)
    )
    assert sum(bool(row.touched) for row in design.playbook) > 2
    cordons = {source.id: set(source.segments) for source in design.sources}
    segment = {node: at for at, nodes in enumerate(design.segments) for node in nodes}
    sides = {
        name: {segment.get(town.node_ids[end[town.link_index[name]]]) for end in (town.start, town.end)}
        for name in design.valves
    }

    def holds(row, shut):
        area = {at for source in row.sources for at in row.touched.get(source, cordons[source])}
        for source in row.sources:
            reached, before = set(row.touched.get(source, cordons[source])), None
            while reached != before and None not in reached:
                before = set(reached)
                reached.update(*(ends for name, ends in sides.items() if name not in shut and ends & reached))
            if not reached <= area & cordons[source]:
                return False
        return True

    for row in design.playbook:
        assert holds(row, set(row.valves))
        assert not [valve for valve in row.valves if holds(row, set(row.valves) - {valve})]
