"""Sensors alone for a measure of harm: against enumeration, and the toolkit's three problems."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from support import CHAIN, TOOLKIT, public, public_path, read, run, run_json, toolkit_events

import hydrocordon as hc
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.sensors import mean
from hydrocordon.optimize.sensors.choose import choose_sensors
from hydrocordon.optimize.sensors.table import HarmTable
from hydrocordon.questions.route import study_of

ALONE = {"max_valves": 0, "notice": 0}
SITES = 9
STAR = "[RESERVOIRS]\nn8 9\n" + "".join(f"[JUNCTIONS]\nn{at} 0 1\n[PIPES]\nl{at} n8 n{at} 9 9 9\n" for at in range(8))


def random_table(rng):
    """Each event as its sites' harms and its whole harm, and then as the optimiser's table."""
    events = []
    for _ in range(rng.integers(5, 60)):
        sites = rng.permutation(SITES)[: rng.integers(0, 5)].tolist()
        harms = np.cumsum(rng.choice([0, 0, 1, 2, 5, 30], len(sites) + 1)).tolist()
        events.append((dict(zip(sites, harms, strict=False)), harms[-1]))
    weight = rng.choice([1, 1, 3], len(events))
    return events, HarmTable(
        first=np.cumsum([0, *(len(harms) for harms, _ in events)]),
        site=np.array([site for harms, _ in events for site in harms], np.int32),
        harm=np.array([harm for harms, _ in events for harm in harms.values()], np.float32),
        whole=np.array([whole for _, whole in events], float),
        weight=weight / weight.sum(),
    )


def statistic(name, harms, weight):
    if name == "cvar":
        return min(point + weight @ (harms - point).clip(0) / 0.05 for point in harms)
    return harms.max() if name == "worst" else weight @ harms


@pytest.mark.parametrize("branching", [True, False])
@pytest.mark.parametrize("objective", ["mean", "worst", "cvar"])
def test_every_statistic_equals_enumeration(tmp_path, monkeypatch, objective, branching):
    monkeypatch.setattr(mean, "_MOST_BRANCHED", 50_000 if branching else -1)  # otherwise HiGHS finishes
    monkeypatch.setattr(mean, "_STEPS_PER_ROUND", 2)  # or the bound alone would mostly do
    monkeypatch.setattr(mean.SensorBudget, "swap", lambda budget, table, best, clock: best)
    network = read(tmp_path, STAR)
    for seed in range(30):
        rng = np.random.default_rng(2 * seed + branching)
        (events, table), prices = random_table(rng), rng.choice([0, 0.5, 1, 1, 2, 3.25], SITES)
        status = rng.choice([None, "existing", "required", "forbidden"], SITES, p=[0.8, 0.05, 0.05, 0.1])
        prices[status == "existing"], required = 0, status == "required"
        limits = {
            "budget": prices[required].sum() + rng.choice([0, 2, 2.5, 4]),
            "max_sensors": required.sum() + rng.integers(4),
        }
        limits = {name: limits[name].item() for name in [["budget"], ["max_sensors"], list(limits)][seed % 3]}
        sites = [hc.Site("sensor", f"n{at}", prices[at], status[at]) for at in range(SITES)]
        study = study_of(network, hc.Problem(measure="mass", objective=objective, sites=sites, **ALONE, **limits))
        fixed, optional = (
            np.flatnonzero(required | (status == "existing")),
            [at for at in range(SITES) if not status[at]],
        )
        values = {}
        for chosen in (frozenset([*some, *fixed]) for size in range(SITES) for some in combinations(optional, size)):
            new = sum(status[at] != "existing" for at in chosen)
            if prices[list(chosen)].sum() <= limits.get("budget", 99) and new <= limits.get("max_sensors", 99):
                harms = [min([whole, *(its[at] for at in chosen & set(its))]) for its, whole in events]
                values[chosen] = statistic(objective, np.array(harms), table.weight)
        placed, _ = choose_sensors(study, table, Clock(60))
        best, chosen = min(values.values()), frozenset(np.flatnonzero(placed.sensors))
        assert (placed.value, placed.bound, values[chosen]) == pytest.approx([best] * 3, rel=1e-6), seed
        assert all(values[chosen - {at}] > best + 1e-9 for at in chosen - set(fixed)), seed


@pytest.mark.parametrize(
    ("objective", "feet", "within"), [("mean", 8655.8, 0.015), ("worst", 28_290, 0.04), ("cvar", 26_403.6, 0.04)]
)
def test_the_toolkits_problems_end_proved(objective, feet, within):
    problem = hc.Problem(
        measure="length", objective=objective, max_sensors=5, contaminant=TOOLKIT, **ALONE, **toolkit_events()
    )
    design = hc.design(public("Net3"), problem)
    assert design.status == "optimal" and design.risk / 0.3048 == pytest.approx(feet, rel=within)
    assert getattr(hc.impact(public("Net3"), design).measures["length"], objective) == pytest.approx(design.risk)


@pytest.mark.parametrize("objective", ["mean", "worst"])
def test_too_many_events_are_sampled_and_all_are_scored(monkeypatch, objective):
    events = {"vulnerable": "junctions", "start_step": 3600, "start_window": 86_400}
    problem = hc.Problem(measure="volume", objective=objective, max_sensors=3, **ALONE, **events)
    exact = hc.design(public("Net3"), problem)
    monkeypatch.setattr("hydrocordon.questions.sensors._MOST_EVENTS", 300)
    design = hc.design(public("Net3"), problem)
    assert design.sample.of == 92 * 24 and exact.sample is None and exact.risk <= design.risk < 1.2 * exact.risk
    assert getattr(hc.impact(public("Net3"), design).measures["volume"], objective) == pytest.approx(design.risk)
    assert "on a seeded sample" in design._repr_html_()
    assert (design.status, design.bound) == (("feasible", None) if objective == "mean" else ("optimal", exact.risk))


def test_a_frontier_of_harm_meets_each_design():
    problem = hc.Problem(measure="people", max_sensors=3, start_step=7200, **ALONE)
    points = hc.frontier(public("Net3"), problem, points=4).points
    assert [point.cost for point in points] == [0, 1, 2, 3] and points[0].risk == points[0].baseline_risk
    assert points[2].risk == hc.design(public("Net3"), replace(problem, max_sensors=2)).risk


@pytest.mark.usefixtures("without_supply")
def test_the_design_is_saved_and_reported_and_its_sensors_serve_a_later_one(tmp_path):
    net3 = public_path("Net3")
    words = ["--max-sensors", 2, "--max-valves", 0, "--measure", "mass", "--start-step", "2h", "-o", tmp_path]
    result = run("design", net3, *words)
    design = hc.load_design(tmp_path / "design.json")
    assert "takes the delay of 10 min" in result.stderr and design.settings.notice == 600
    assert all(row.warn and row.sources and not row.valves for row in design.playbook) and len(design.playbook) == 2
    assert "consumers_to_warn" in (tmp_path / "playbook.csv").read_text("utf-8")
    run("report", net3, tmp_path / "design.json", "-o", tmp_path / "again")
    assert hc.load_design(tmp_path / "again" / "design.json") == design
    assert "Nothing was verified" in run("verify", net3, tmp_path / "design.json", "--workers", 1).stdout
    later = run_json("design", net3, "--sites", tmp_path / "installed.csv")
    assert set(design.sensors) <= set(later["sensors"]) and later["cost"] == len(later["sensors"] + later["valves"]) - 2


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--measure mass --max-sensors 2", "Add --max-valves 0"),
        ("--measure smell --max-valves 0", "--measure must be"),
        ("--objective cvar --budget 3", "needs a --measure"),
        ("--until 48h", "applies only to a --measure"),
        ("--notice 1h", "--notice needs --budget"),
        ("--measure time --max-valves 0 --until 2h --start-window 3h", "goes past --until"),
        ("--contaminant bwsn --detection-limit 0.1", "sensor_limit_mg_l"),
        ("--paper-case 3 --injection 1h", "does not apply to --paper-case"),
    ],
)
def test_options_that_do_not_go_together(words, said):
    assert said in run("design", public_path("Net3"), *words.split(), status=2).stderr


def test_an_existing_valve_does_not_make_sensors_worthless(tmp_path):
    sites = [hc.Site("valve", "P3", status="existing")]
    problem = hc.Problem(max_sensors=1, max_valves=0, measure="mass", sites=sites, start_window=1)
    design = hc.design(read(tmp_path, CHAIN), problem)
    assert design.sensors and design.risk == 0 < design.baseline_risk


def test_sensors_that_see_an_event_in_the_same_step_both_warn_for_it(tmp_path):
    fork = CHAIN.replace("P2 A B 190.986", "P2 A B 9").replace("P3 B C 286.479", "P3 A C 3").replace("B 0 0", "B 0 10")
    problem = hc.Problem(vulnerable="A", max_valves=0, measure="mass", start_window=1)
    design = hc.evaluate(read(tmp_path, fork), problem, sensors="B,C", valves=())
    assert [(row.sources, row.warn) for row in design.playbook] == [(("A",), ("B", "D"))] * 2


def test_a_frontier_of_sensors_alone_needs_no_budget_and_can_be_hashed():
    problem = hc.Problem(max_valves=0, start_window=1, time_limit=1)
    frontier = hc.frontier(public("Net1"), problem, points=3)
    assert frontier.points[-1].cost <= 2 and frontier.points[-1].risk < frontier.points[0].risk
    assert len({frontier, *frontier.points}) == 1 + len(frontier.points)
