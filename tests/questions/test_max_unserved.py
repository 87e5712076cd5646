"""--max-unserved and --critical against enumeration with the same simulation, on seeded random networks."""

import random
from itertools import combinations, product
from math import inf

import numpy as np
import pytest
from oracle import subsets
from support import CHAIN, read, run, run_json, write

import hydrocordon as hc
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.epanet.delivery import deliver
from hydrocordon.epanet.history import history_of
from hydrocordon.model.loading import AS_MODELLED
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import make_study
from hydrocordon.questions.route import solver_for
from hydrocordon.workers.ensemble import Ensemble


def random_town(seed, folder):
    """Two reservoirs, five junctions and a loop or two; with sources among them, and a few priced sites."""
    rng = random.Random(seed)
    ends = [("R", "J0"), *((f"J{rng.randrange(max(0, at - 2), at)}", f"J{at}") for at in range(1, 5))]
    ends += [("Q", f"J{rng.randrange(1, 5)}"), *(tuple(rng.sample([f"J{at}" for at in range(5)], 2)),)]
    demands = [0, rng.choice([0, 0, 2]), rng.choice([0, 4]), rng.choice([3, 6]), rng.choice([2, 8])]
    text = "[JUNCTIONS]\n" + "".join(f"J{at} 0 {demand}\n" for at, demand in enumerate(demands))
    text += f"[RESERVOIRS]\nR 40\nQ {rng.choice([38, 39.9, 40])}\n[OPTIONS]\nUnits LPS\n[PIPES]\n"
    text += "".join(
        f"P{at} {a} {b} {rng.choice([60, 400, 900])} {rng.choice([80, 150, 200])} 120\n"
        for at, (a, b) in enumerate(ends)
    )
    sites = [hc.Site("valve", f"P{at}", rng.choice([1, 1, 2, 3])) for at in range(len(ends))]
    options = {"vulnerable": ["R", *rng.sample(["Q", "J0", "J1"], rng.randint(1, 2))], "sites": sites, "delay": 120}
    options |= {"sensor_sites": rng.sample(["R", "Q", "J0", "J1", "J2"], 4), "sensor_cost": rng.choice([1, 4])}
    options |= {"start_window": 1, "horizon": 4 * 3600, "redundancy": rng.choice([1, 1, 1, 2])}
    return read(folder, text), options, rng.choice([0.05, 0.3, 0.6])


class Enumeration:
    """Every design, judged without the cap, and then its rows by the simulation."""

    def __init__(self, network, options):
        self.network, self.solver = network, solver_for(make_study(network, hc.Problem(**options)))
        self.study, self.short = self.solver.study, {}
        self.supply = SupplyCheck(self.study, Ensemble(workers=1))
        sensors, valves = subsets(np.flatnonzero(self.study.sensors.permitted)), subsets(range(network.links))
        masks = product(
            [np.isin(range(network.nodes), [*some]) for some in sensors],
            [np.isin(range(network.links), [*some]) for some in valves],
        )
        self.devices = sorted((Devices(*pair) for pair in masks), key=self.study.cost)

    def loss(self, *cordons):
        """With the rim of each of these cordons shut."""
        network, rim = self.network, False
        for cordon in cordons:
            inside = np.isin(network.node_ids, cordon)
            rim = rim | (inside[network.start] != inside[network.end])
        return self.supply.losses([network.link_names(rim)])[0] if cordons else 0

    def goes_without(self, consumer, *cordons):
        """Whether the consumer is inside one of these cordons, or gets under 90% of its water with their rims shut."""
        network, rim = self.network, np.zeros(self.network.links, bool)
        for cordon in cordons:
            inside = np.isin(network.node_ids, cordon)
            rim |= inside[network.start] != inside[network.end]
        if any(consumer in cordon for cordon in cordons):
            return True
        if (key := (consumer, rim.tobytes())) not in self.short:
            history, node = history_of(network.model, AS_MODELLED), np.array([network.node_index[consumer]])
            shut, usual = (deliver(history, node, links, 0, 3600) for links in (np.flatnonzero(rim), np.zeros(0, int)))
            self.short[key] = shut.hourly.sum() < 0.9 * usual.hourly.sum()
        return self.short[key]

    def containing(self):
        """The designs that contain every event, the cheapest first. What fails with every valve fails with fewer."""
        every_valve, can_contain = np.ones(self.network.links, bool), {}
        for devices in self.devices:
            if (key := devices.sensors.tobytes()) not in can_contain:
                can_contain[key] = not self.solver.assess(Devices(devices.sensors, every_valve)).faults
            if can_contain[key] and not self.solver.assess(devices).faults:
                yield self.solver.evaluate(devices)

    def cheapest(self, cap, critical=None):
        tightest = self.solver.evaluate(self.devices[-1])
        allowed = {source.id: max(cap, self.loss(tightest.cordon(source.id)) + 0.02) for source in tightest.sources}
        for design in self.containing():
            pairs = ((row, source) for row in design.playbook for source in row.sources)
            if critical and any(
                self.goes_without(critical, *map(design.cordon, row.sources))
                and not any(self.goes_without(critical, tightest.cordon(source)) for source in row.sources)
                for row in design.playbook
            ):
                continue
            if all(self.supply.losses([row.valves])[0] <= allowed[source] for row, source in pairs):
                return design.cost
        return inf

    def least_risk(self, cap, critical=None):
        reach = [source.risk for source in self.solver.evaluate(self.devices[0]).sources]
        risks = []
        for design in map(self.solver.evaluate, filter(self.study.affordable, self.devices)):
            cordoned = [source for source in design.sources if source.cordoned]
            for kept in (some for size in range(len(cordoned) + 1) for some in combinations(cordoned, size)):
                rows = (
                    [design.cordon(source.id) for source in kept if sensor in source.sensors]
                    for sensor in design.sensors
                )
                if all(
                    self.loss(*cordons) <= cap and not (critical and cordons and self.goes_without(critical, *cordons))
                    for cordons in rows
                ):
                    each = [
                        source.risk if source in kept else most
                        for source, most in zip(design.sources, reach, strict=True)
                    ]
                    risks.append((round(float(np.mean(each)), 9), design.cost))
        return min(risks)


def compare(seed, folder):
    """Returns whether the cap changed the cost."""
    network, options, cap = random_town(seed, folder)
    design, expected = hc.design(network, hc.Problem(max_unserved=cap, **options)), Enumeration(network, options)
    if (cheapest := expected.cheapest(cap)) == inf:
        assert design.status == "infeasible" and design.reasons[0].startswith("No design keeps"), seed
    else:
        assert (design.status, design.cost) == ("optimal", cheapest), seed
    return cheapest != expected.solver.design().cost


def compare_under_a_budget(seed, folder):
    """Returns whether the cap changed the risk."""
    network, options, cap = random_town(seed, folder)
    options["budget"] = options["sensor_cost"] * options["redundancy"] + 3
    design, expected = hc.design(network, hc.Problem(max_unserved=cap, **options)), Enumeration(network, options)
    assert (design.status, round(design.risk, 9), design.cost) == ("optimal", *expected.least_risk(cap)), seed
    assert all(row.unserved <= cap for row in design.playbook), seed
    return design.risk > expected.solver.design().risk + 1e-9


def compare_with_a_critical_consumer(seed, folder):
    """Returns whether it changed the cost."""
    network, options, _ = random_town(seed, folder)
    critical = ["J3", "J4"][seed % 2]
    design, expected = hc.design(network, hc.Problem(critical=critical, **options)), Enumeration(network, options)
    cheapest = expected.cheapest(1, critical)
    assert (design.status, design.cost) == ("optimal", cheapest) or (design.status, cheapest) == ("infeasible", inf), (
        seed
    )
    return cheapest != expected.solver.design().cost


def compare_with_a_critical_consumer_under_a_budget(seed, folder):
    """Returns whether it changed the risk."""
    network, options, _ = random_town(seed, folder)
    critical = ["J3", "J4"][seed % 2]
    options["budget"] = options["sensor_cost"] * options["redundancy"] + 3
    design, expected = hc.design(network, hc.Problem(critical=critical, **options)), Enumeration(network, options)
    assert (design.status, round(design.risk, 9), design.cost) == ("optimal", *expected.least_risk(1, critical)), seed
    assert design.critical[0].short_in == (), seed
    return design.risk > expected.solver.design().risk + 1e-9


@pytest.mark.parametrize("seed", [5, 7])
def test_the_cheapest_design_equals_enumeration(tmp_path, seed):
    assert compare(seed, tmp_path)


@pytest.mark.parametrize("seed", [8, 9])
def test_the_least_risk_equals_enumeration(tmp_path, seed):
    assert compare_under_a_budget(seed, tmp_path)


@pytest.mark.parametrize("seed", [13, 21])
def test_the_cheapest_design_for_a_critical_consumer_equals_enumeration(tmp_path, seed):
    assert compare_with_a_critical_consumer(seed, tmp_path)


@pytest.mark.parametrize("seed", [8, 15])
def test_the_least_risk_for_a_critical_consumer_equals_enumeration(tmp_path, seed):
    assert compare_with_a_critical_consumer_under_a_budget(seed, tmp_path)


# A sensor at X and a valve on c seal in both sources, and leave D dry. Each source alone leaves the other to feed it.
TWO_WORKS = """\
[JUNCTIONS]
X 0 0
D 0 10
[RESERVOIRS]
R 50
Q 50
[PIPES]
a R X 900 200 120
b Q X 900 200 120
c X D 900 200 120
[OPTIONS]
Units LPS
"""


def test_sources_get_cordons_and_sensors_of_their_own(tmp_path):
    words = ["design", write(tmp_path, TWO_WORKS), "--start-window", "1h"]
    assert run_json(*words)["cost"] == 2
    kept = run_json(*words, "--max-unserved", "10%", "--workers", 1)
    assert (kept["status"], kept["sensors"], kept["valves"]) == ("optimal", ["R", "Q"], ["a", "b"])
    assert [row["unserved"] for row in kept["playbook"]] == pytest.approx([0, 0], abs=1e-3)
    given = hc.evaluate(read(tmp_path, TWO_WORKS), hc.Problem(max_unserved=0.1), sensors="X", valves="c")
    assert "The alarm at X loses 100% of a day's water, and one from R may lose 10%." in given.reasons


def test_a_source_above_its_floor_is_listed_or_under_a_budget_left_open(tmp_path):
    words = ["design", write(tmp_path, CHAIN), "--max-unserved", 0.1]
    assert "loses more than 10% for: R (100%)" in run(*words).stdout
    design = run_json(*words, "--budget", 5)
    assert (design["status"], design["cost"], design["risk"]) == ("optimal", 0, 1)
    given = hc.evaluate(read(tmp_path, CHAIN), hc.Problem(budget=5, max_unserved=0.1), sensors="R", valves="P2")
    assert (given.sources[0].open_for_supply, given.playbook[0].valves, given.risk) == (True, (), 1)


def test_the_search_and_the_frontier_keep_the_cap_where_not_every_choice_is_tried(tmp_path, monkeypatch):
    monkeypatch.setattr("hydrocordon.checks.opening._MOST_TRIED", 0)
    problem = hc.Problem(max_unserved=0.1, start_window=1, time_limit=12)
    points = hc.frontier(read(tmp_path, TWO_WORKS), problem, points=3).points
    assert [(point.cost, point.risk) for point in points] == [(0, 1), (2, 0.5), (4, 0)]
    assert (points[1].status, points[1].bound) == ("feasible", 0)
    assert all(row.unserved <= 0.1 for point in points for row in point.playbook)


def test_of_equally_cheap_designs_the_one_that_keeps_the_supply_is_taken(tmp_path):
    for branch in ("B", "C"):
        standby = CHAIN + f"[TANKS]\nT 30 2 0 4 30\n[PIPES]\nP5 T {branch} 50 200 120 0 CV\n"
        design = hc.design(read(tmp_path, standby), hc.Problem(vulnerable="R", sites=[hc.Site("valve", "P5", 0.5)]))
        assert (design.cost, design.playbook[0].cut_off) == (2, ())


@pytest.mark.parametrize("words", [["--paper-case", 3], ["--sequential"], ["--max-unserved", "10"]])
def test_what_it_does_not_go_with_is_refused(tmp_path, words):
    assert "--max-unserved" in run("design", write(tmp_path, CHAIN), "--max-unserved", 0.1, *words, status=2).stderr
