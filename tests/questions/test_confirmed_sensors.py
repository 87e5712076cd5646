"""Sensors alone where an alarm needs several of them: against enumeration, and on a chain that is solved on paper."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from support import CHAIN, public, read

import hydrocordon as hc
from hydrocordon.basics.arrays import mask_of
from hydrocordon.harm.scoring import score
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.sensors import confirmed
from hydrocordon.optimize.sensors.choose import choose_sensors
from hydrocordon.optimize.sensors.placement import SensorBudget
from hydrocordon.optimize.sensors.table import HarmTable
from hydrocordon.questions.route import solver_for, study_of
from hydrocordon.questions.sensors import confirmation_waits

ALONE = {"max_valves": 0, "notice": 0}
SITES = 9
SEEDS = 12
STAR = "[RESERVOIRS]\nn8 9\n" + "".join(f"[JUNCTIONS]\nn{at} 0 1\n[PIPES]\nl{at} n8 n{at} 9 9 9\n" for at in range(8))
NET1_EVENTS = {"vulnerable": "all", "start_step": 21_600, "start_window": 86_400}


def random_table(rng, needed):
    counts = rng.integers(2, SITES, rng.integers(5, 40))
    harms = [np.cumsum(rng.choice([0, 0, 1, 2, 5, 30], count + 1)) for count in counts]
    weight = rng.choice([1, 1, 3], len(counts))
    return HarmTable(
        first=np.append(0, np.cumsum(counts)),
        site=np.concatenate([rng.permutation(SITES)[:count] for count in counts]).astype(np.int32),
        harm=np.concatenate([rising[:-1] for rising in harms]).astype(np.float32),
        whole=np.array([rising[-1] for rising in harms], float),
        weight=weight / weight.sum(),
        needed=needed,
    )


def statistic(name, table, chosen):
    """By sorting each event's harms at the chosen sites, with none of the optimiser's code."""
    event = np.repeat(np.arange(len(table.whole)), np.diff(table.first))
    grid = np.tile(table.whole[:, None], SITES)
    seen = mask_of(list(chosen), SITES)[table.site]
    grid[event[seen], table.site[seen]] = table.harm[seen]
    harms = np.sort(grid)[:, table.needed - 1]
    if name == "cvar":
        return (harms + (harms - harms[:, None]).clip(0) @ table.weight / 0.05).min()
    return harms.max() if name == "worst" else table.weight @ harms


def random_case(network, objective, seed):
    """A study with prices, fixed sites and limits; its table; and the value of every design that it allows."""
    rng = np.random.default_rng(seed)
    table = random_table(rng, needed=2 + seed % 2)
    prices = rng.choice([0, 0.5, 1, 1, 2, 3.25], SITES)
    status = rng.choice(["", "existing", "required", "forbidden"], SITES, p=[0.8, 0.07, 0.07, 0.06])
    prices[status == "existing"] = 0
    required = status == "required"
    limits = {}
    if seed % 3 != 0:
        limits["budget"] = float(prices[required].sum() + rng.choice([0, 2.5, 4, 6]))
    if seed % 3 != 1:
        limits["max_sensors"] = int(required.sum() + rng.integers(1, 6))
    sites = [hc.Site("sensor", f"n{at}", prices[at], str(status[at]) or None) for at in range(SITES)]
    problem = hc.Problem(measure="mass", objective=objective, sites=sites, confirm=table.needed, **ALONE, **limits)

    fixed = np.flatnonzero(required | (status == "existing"))
    values = {}
    for size in range(SITES + 1):
        for some in combinations(np.flatnonzero(status == ""), size):
            chosen = [*some, *fixed]
            has_room = size + required.sum() <= limits.get("max_sensors", np.inf)
            if has_room and prices[chosen].sum() <= limits.get("budget", np.inf):
                values[frozenset(chosen)] = statistic(objective, table, chosen)
    return study_of(network, problem), table, values


@pytest.mark.parametrize(
    ("objective", "method"), [("mean", "branching"), ("mean", "program"), ("worst", "cover"), ("cvar", "branching")]
)
def test_every_statistic_equals_enumeration(tmp_path, monkeypatch, objective, method):
    # Without the quick moves, the exact method has to find the design too.
    monkeypatch.setattr(SensorBudget, "swap", lambda budget, table, best, clock: best)
    monkeypatch.setattr(confirmed, "regroup", lambda budget, table, best, clock: best)
    monkeypatch.setattr(confirmed, "_ROOT_STEPS", 10)
    if method == "program":
        monkeypatch.setattr(confirmed, "_BRANCHING_SHARE", 0)
    else:
        monkeypatch.setattr(confirmed, "_MOST_SOLVED", -1)
    network = read(tmp_path, STAR)
    for seed in range(SEEDS):
        study, table, values = random_case(network, objective, seed)
        placed, _ = choose_sensors(study, table, Clock(60))
        best = min(values.values())
        chosen = frozenset(np.flatnonzero(placed.sensors))
        assert (placed.value, placed.bound, values[chosen]) == pytest.approx([best] * 3, rel=1e-6), seed
        assert all(values.get(chosen - {at}, np.inf) > best + 1e-9 for at in chosen), seed


@pytest.mark.parametrize("objective", ["mean", "worst", "cvar"])
def test_the_bound_holds_when_the_search_ends_early(tmp_path, objective):
    network = read(tmp_path, STAR)
    for seed in range(SEEDS // 2):
        study, table, values = random_case(network, objective, seed)
        for gap, seconds in ((0.2, 60), (0, 0.003), (0, 0)):
            placed, _ = choose_sensors(study.changed(gap=gap), table, Clock(seconds))
            assert placed.value == pytest.approx(values[frozenset(np.flatnonzero(placed.sensors))]), seed
            assert placed.bound <= min(values.values()) + 1e-9, seed


@pytest.mark.parametrize(
    ("objective", "options"),
    [
        ("mean", {"confirm": 2, "demand_scale": (0.8, 1.2), "likelihoods": {"10": 5, "22": 2, "31": 1}}),
        ("worst", {"redundancy": 2}),
        ("cvar", {"confirm": 2, "redundancy": 2}),
    ],
)
def test_a_design_is_the_best_of_all_that_are_evaluated(objective, options):
    network = public("Net1")
    sites = ("11", "12", "21", "22", "23")
    problem = hc.Problem(
        measure="mass", objective=objective, max_sensors=3, sensor_sites=sites, **ALONE, **NET1_EVENTS, **options
    )
    design = hc.design(network, problem)
    risks = [hc.evaluate(network, problem, sensors=some, valves=()).risk for some in combinations(sites, 3)]
    assert design.status == "optimal" and design.risk == pytest.approx(min(risks))


def test_a_frontier_has_no_point_for_a_lone_sensor():
    problem = hc.Problem(measure="mass", max_sensors=3, confirm=2, **ALONE, **NET1_EVENTS)
    points = hc.frontier(public("Net1"), problem, points=4).points
    assert [(point.cost, point.status) for point in points] == [(0, "optimal"), (2, "optimal"), (3, "optimal")]


@pytest.mark.parametrize("objective", ["mean", "worst"])
def test_a_sample_needs_as_many_sensors_as_all_events(monkeypatch, objective):
    problem = hc.Problem(measure="mass", objective=objective, max_sensors=5, confirm=2, **ALONE, **NET1_EVENTS)
    exact = hc.design(public("Net1"), problem)
    monkeypatch.setattr("hydrocordon.questions.sensors._MOST_EVENTS", 22)
    design = hc.design(public("Net1"), problem)
    assert design.sample.of == 44 and exact.risk <= design.risk
    assert design.sample.risk == pytest.approx(design.risk, rel=0.5)
    assert objective == "mean" or design.risk == exact.risk


def test_on_a_chain_the_first_two_sensors_count_and_the_first_waits(tmp_path):
    # Water takes 10 minutes from A to B, 15 more to C, and 5 more to D. Only D sees an event that begins at D.
    network = read(tmp_path, CHAIN)
    problem = hc.Problem(vulnerable="A,D", measure="mass", confirm=2, start_window=1, **ALONE)
    design = hc.evaluate(network, problem, sensors="B,C,D", valves=())
    at_a, at_d = design.sources
    assert (at_a.sensors, at_a.undetected) == (("B", "C"), 0)
    assert at_a.detection_time == pytest.approx(25 * 60, abs=300)
    assert (at_d.sensors, at_d.undetected, at_d.detection_time) == (("D",), 1, None)
    assert [(row.sources, row.warn) for row in design.playbook] == [(("A",), ("D",))] * 2 + [(("D",), ("D",))]

    sensors = mask_of([network.node_index[name] for name in "BCD"], network.nodes)
    for confirm, minutes in ((1, [0, 0, 0]), (2, [15, 0, 0]), (3, [20, 5, 0])):
        survey = solver_for(study_of(network, replace(problem, confirm=confirm))).survey
        waits = confirmation_waits(network, sensors, score(survey, sensors, ["time"], whole=False))
        assert waits == pytest.approx({name: 60 * wait for name, wait in zip("BCD", minutes, strict=True)})
