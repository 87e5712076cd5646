"""Risk under a budget: against enumeration, against known values, and as an anytime search."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from oracle import Case, Timed, budget_case
from support import DILUTED, TOWN, press_ctrl_c, public, public_path, public_problem, read, run, run_json, start

import hydrocordon as hc
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import make_study
from hydrocordon.optimize.budget import search
from hydrocordon.optimize.formulation import fixed_devices
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.frontier import trace_frontier
from hydrocordon.questions.route import solver_for


@pytest.mark.parametrize("batch", range(3))
def test_least_risk_then_least_cost_equal_enumeration(batch):
    for seed in range(40 * batch, 40 * batch + 40):
        case = budget_case(seed)
        risk, cost = min((found[:2] for found in Timed(case).risks()), default=(None, None))
        design = case.solver().design()
        if risk is None:
            assert design.status == "infeasible" and design.reasons, seed
        else:
            assert (design.status, design.cost) == ("optimal", cost), seed
            assert design.risk == design.bound == pytest.approx(float(risk), abs=1e-9), seed


@pytest.mark.parametrize("batch", range(2))
def test_the_search_alone_finds_the_optimum(batch):
    missed = 0
    for seed in range(35 * batch, 35 * batch + 35):
        case = budget_case(seed, deadline=False)
        best, solver = float(min(risk for risk, _, _ in Timed(case).risks())), case.solver()
        study, engine = solver.events.study, search.Search(solver.events)
        annealer = engine.annealer(study, Clock())
        found = annealer.cool(fixed_devices(study), 0.8, [seed], Clock(), steps=10_000)
        design = solver.evaluate(found)
        assert not design.reasons and design.risk >= best - 1e-12, seed
        missed += design.risk > best + 1e-9
    assert missed <= 3


def test_the_compiled_estimate_equals_the_assessment():
    solver, rng = budget_solver(public("Net3"), vulnerable="junctions", start_step=3600), np.random.default_rng(1)
    study = solver.events.study
    annealer = search.Search(solver.events).annealer(study, Clock())
    for _ in range(10):
        devices = Devices(rng.random(study.network.nodes) < 0.2, rng.random(study.network.links) < 0.4)
        assert annealer.overall(annealer.estimate(devices)) == pytest.approx(solver.evaluate(devices).risk, abs=2e-3)


def budget_solver(network, **options):
    study = make_study(network, hc.Problem(budget=1000, **options))
    return solver_for(study)


@pytest.mark.parametrize(
    ("name", "sources", "budget", "before", "after"),
    [
        ("Bangalore", None, 6, 0.337, 0.107),
        ("Net3", None, 5, 0.648, 0.254),
        ("Net3", None, 8, 0.648, 0.015),
        ("Net3", "junctions", 20, 0.410, 0.160),
        ("ky4", None, 6, 0.488, 0.416),
    ],
)
@pytest.mark.usefixtures("without_appraisal")
def test_known_risks_are_reached(name, sources, budget, before, after):
    problem = public_problem(name, budget=budget, time_limit=3, **({"vulnerable": sources} if sources else {}))
    design = hc.design(public(name), replace(problem, start_window=86_400))
    assert design.baseline_risk == pytest.approx(before, abs=0.0015)
    assert 0 <= design.bound <= design.risk < after + 0.0005
    assert design.cost <= budget
    for source in design.sources:
        assert source.cordoned == bool(design.cordon(source.id))


def test_a_valve_that_no_alarm_shuts_earns_nothing(tmp_path):
    network = read(tmp_path, "link,from,to,travel_time\na,S,A,900\nb,A,B,900\n", "line.csv")
    problem = hc.Problem(vulnerable="S", protect="A,B", max_sensors=0)
    assert hc.evaluate(network, problem, sensors="", valves="a,b").risk == 1
    design = hc.design(network, problem)
    assert (design.cost, design.risk, design.sources[0].cordoned) == (0, 1, False)


@pytest.mark.parametrize("batch", range(2))
def test_sequential_containment_has_the_cheapest_sensors_and_their_best_valves(batch):
    for seed in range(35 * batch, 35 * batch + 35):
        case, rng = Case.random(seed)
        if rng.random() < 0.5:
            case.add_sites(rng)
        oracle, design = Timed(case), case.solver(sequential=True).design()
        chosen = frozenset(int(sensor[1:]) for sensor in design.sensors)
        prices = {sensors: price for sensors, price, _ in oracle.sensors if oracle.detects(sensors)}
        assert prices[chosen] == min(prices.values()), seed
        assert (inf if design.status == "infeasible" else design.cost) == oracle.cheapest(only=chosen), seed
        assert bool(design.exposed) == (design.status == "infeasible")


def test_sequential_under_a_budget_has_the_earliest_sensors_and_their_best_valves():
    for seed in range(12):
        case, rng = Case.random(seed)
        case.options["budget"] = rng.randint(1, 5)
        oracle, design = Timed(case), case.solver(sequential=True).design()
        chosen = frozenset(int(sensor[1:]) for sensor in design.sensors)
        exposure = {
            sensors: sum(
                oracle.share(
                    [
                        node
                        for node, time in event.items()
                        if time < oracle.alarm(event, sensors) and time <= case.options["horizon"]
                    ]
                )
                for _, event in oracle.events
            )
            for sensors, price, _ in oracle.sensors
            if price <= len(chosen)
        }
        risks = list(oracle.risks())
        assert exposure[chosen] == min(exposure.values()), seed
        assert design.risk == pytest.approx(float(min(risk for risk, _, sensors in risks if sensors == chosen))), seed
        assert design.bound <= min(risk for risk, _, _ in risks) + 1e-12, seed


@pytest.mark.usefixtures("without_appraisal")
def test_the_joint_design_is_no_worse_than_the_sequential():
    problem = hc.Problem(vulnerable="junctions", budget=12, time_limit=1, start_window=86_400)
    joint, sequential = (hc.design(public("Net3"), replace(problem, sequential=flag)) for flag in (False, True))
    assert joint.risk <= sequential.risk < sequential.baseline_risk


@pytest.mark.usefixtures("without_appraisal")
def test_the_sequential_design_mends_what_its_sample_overlooked():
    """One start between those sampled takes the sample's best design from a risk of 0.216 to 0.313."""
    problem = hc.Problem(budget=6, time_limit=4, start_window=86_400, sequential=True)
    assert hc.design(public("ky4"), problem).risk < 0.25


@pytest.mark.usefixtures("without_appraisal")
def test_a_joint_search_that_finds_nothing_still_gives_the_sequential_design(monkeypatch):
    problem = hc.Problem(vulnerable="junctions", budget=12, time_limit=1, start_window=86_400)
    sequential = hc.design(public("Net3"), replace(problem, sequential=True))
    monkeypatch.setattr("hydrocordon.optimize.budget.run.BudgetRun._cycles", lambda *_: iter(()))
    monkeypatch.setattr("hydrocordon.optimize.budget.run.MOST_PAIRS", 0)
    joint = hc.design(public("Net3"), problem)
    assert (joint.sensors, joint.valves) == (sequential.sensors, sequential.valves) and joint.valves


def test_the_frontier_equals_enumeration_and_never_rises():
    for seed in range(8):
        case, _ = Case.random(seed)
        case.options["budget"] = 6
        risks = list(Timed(case).risks())
        front = trace_frontier(case.solver(), 7, to_containment=False, on_point=lambda _: None)
        best = [min(risk for risk, cost, _ in risks if cost <= budget) for budget in range(7)]
        corners = [(budget, float(risk)) for budget, risk in enumerate(best) if not budget or risk < best[budget - 1]]
        assert [point.cost for point in front.points] == [cost for cost, _ in corners], seed
        assert [point.risk for point in front.points] == pytest.approx([risk for _, risk in corners]), seed


@pytest.mark.usefixtures("without_appraisal")
def test_the_frontier_command_runs_to_containment(tmp_path):
    found = run_json("frontier", public_path("Net3"), "--time-limit", "4s", "--points", 6, "-o", tmp_path)
    risks = [point["risk"] for point in found["points"]]
    assert risks == sorted(risks, reverse=True) and risks[0] > 0.6 and risks[-1] == 0
    assert 0 < found["knee"] < len(risks)
    assert hc.load_design(tmp_path / "design.json").risk == risks[found["knee"]]
    assert "--budget" in run("frontier", public_path("Net3"), "--vulnerable", "junctions", status=2).stderr


@pytest.mark.usefixtures("without_supply", "without_appraisal")
def test_a_budget_design_holds_in_epanet_and_open_sources_are_not_called_contained():
    town = hc.read_network(TOWN)
    problem = hc.Problem(vulnerable="reservoirs,tanks,tag:hydrant", budget=7, time_limit=2, start_window=86_400)
    design = hc.design(town, problem, verify=hc.ReplayOptions(starts=1), workers=1)
    assert design.replay.holds and design.replay.events - design.replay.open == design.replay.contained > 0
    everything = hc.verify(town, design, hc.ReplayOptions(sources="all", at=[0], horizon=7200), workers=1)
    assert everything.open == sum(not source.cordoned for source in design.sources) > 0


@pytest.fixture(scope="module")
def diluted(tmp_path_factory):
    """A problem whose first design is blind, the replay that shows it, and the repaired design."""
    network = read(tmp_path_factory.mktemp("diluted"), DILUTED)
    problem = hc.Problem(vulnerable="inflows", horizon=3600, budget=3)
    options = hc.ReplayOptions(detection_limit=0.05, starts=2)
    return network, problem, options, hc.design(network, problem, verify=options, workers=1)


def test_the_loop_repairs_a_budget_design(diluted):
    network, problem, options, repaired = diluted
    assert hc.verify(network, hc.design(network, problem), options, workers=1).leaked
    assert (repaired.sensors, repaired.risk, repaired.replay.holds) == (("S", "S2"), 0, True)


def test_a_searched_design_keeps_its_devices_only_while_they_do_about_as_well(diluted):
    network, problem, _, repaired = diluted
    observations = repaired.observations
    study = make_study(network, problem)
    solver = solver_for(study, observations)
    blind, sound = (hc.evaluate(network, problem, sensors=sensors, valves="C") for sensors in ("M", "S,S2"))
    assert solver.design(blind).sensors == ("S", "S2")
    kept = solver.design(sound)
    assert (kept.valves, kept.status, kept.observations) == (("C",), "feasible", observations)


def test_ctrl_c_keeps_the_best_design(tmp_path):
    words = [
        "--vulnerable",
        "junctions",
        "--budget",
        30,
        "--time-limit",
        "10min",
        "--start-window",
        "1h",
        "-o",
        tmp_path,
    ]
    process = start("design", public_path("Net3"), *words)
    assert any("Searching" in line for line in process.stderr)
    press_ctrl_c(process)
    _, errors = process.communicate(timeout=120)
    design = hc.load_design(tmp_path / "design.json")
    assert process.returncode == 0 and "interrupted" in errors
    assert design.status == "feasible" and design.bound <= design.risk < design.baseline_risk
