"""A budget in which sensors have a worth without valves, against enumeration."""

import random
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from oracle import Timed, budget_case
from support import CHAIN, public, public_path, read, run, run_json
from towns import solver_of, town_case

import hydrocordon as hc
from hydrocordon.formats.design_json import load_result
from hydrocordon.model.prices import Devices
from hydrocordon.optimize.budget.relaxation import Relaxation
from hydrocordon.optimize.budget.search import Search
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.route import solver_for, study_of
from hydrocordon.spread.notice import NoticeExposure


def notice_case(seed, deadline=True):
    case = budget_case(seed, deadline)
    case.options["notice"] = random.Random(seed).choice([0, 1, 2, 4, 8, 30])
    return case


@pytest.mark.parametrize("batch", range(2))
def test_designs_equal_enumeration_and_valves_never_do_harm(batch):
    helped = 0
    for seed in range(40 * batch, 40 * batch + 40):
        case = notice_case(seed)
        risk, cost = min((found[:2] for found in Timed(case).risks()), default=(None, None))
        design = case.solver().design()
        if risk is None:
            assert design.status == "infeasible", seed
            continue
        assert (design.status, design.cost, design.risk) == ("optimal", cost, pytest.approx(float(risk), abs=1e-9)), (
            seed
        )
        alone = case.solver(max_valves=next(case.choices("valve"))[2]).design()
        assert design.risk <= alone.risk + 1e-12, seed
        helped += design.risk < alone.risk - 1e-9
    assert helped


def test_the_bound_is_valid_and_close():
    bounds, optima = [], []
    for seed in range(60):
        case = notice_case(seed, deadline=False)
        events = case.solver().events
        *_, relaxed = islice(Relaxation(events, seed).descend(events.study), 25)
        bounds.append(relaxed.bound)
        optima.append(float(min(risk for risk, _, _ in Timed(case).risks())))
        assert bounds[-1] <= optima[-1] + 1e-12, seed
    assert sum(bounds) > 0.7 * sum(optima)


def test_few_starts_stand_for_every_second():
    for seed in range(25):
        town, rng, options = town_case(seed)
        events = solver_of(town, horizon=options["horizon"], redundancy=options.get("redundancy", 1)).events
        notice = NoticeExposure(
            events, np.array([rng.random() < 0.4 for _ in range(town.nodes)]), rng.choice([0, 200, 800, 5000])
        )
        for source in events.study.sources.tolist():
            assert notice.reached(source)[0] == notice.reached(source, which=np.arange(events.modelled))[0], seed


@pytest.mark.parametrize("notice", [0, 7200])
def test_the_compiled_estimate_equals_the_assessment(notice):
    problem = hc.Problem(vulnerable="junctions", start_step=3600, budget=1000, notice=notice)
    solver, rng = solver_for(study_of(public("Net3"), problem)), np.random.default_rng(1)
    annealer, network = Search(solver.events).annealer(solver.study, Clock()), solver.study.network
    for _ in range(3):
        start = Devices(rng.random(network.nodes) < 0.1, rng.random(network.links) < 0.2)
        for devices in (start, annealer.cool(start, 0.1, [0], Clock(), 200)):
            risk = solver.evaluate(devices).risk
            assert annealer.overall(annealer.estimate(devices)) == pytest.approx(risk, abs=2e-3)


@pytest.mark.usefixtures("without_appraisal")
def test_sensors_with_no_valves_are_worth_buying_and_say_whom_to_warn():
    found = run_json("design", public_path("Net3"), "--max-sensors", 5, "--max-valves", 0)
    assert found["status"] == "optimal" and found["sensors"] and found["risk"] < found["baseline_risk"] / 10
    assert any("takes the delay" in notice for notice in found["notices"]) and found["settings"]["notice"] == 600
    assert all(row["warn"] for row in found["playbook"])


@pytest.mark.usefixtures("without_appraisal")
def test_the_frontier_sets_sensors_alone_beside_sensors_with_valves(tmp_path):
    words = ["--notice", "4h", "--budget", 9, "--points", 3, "--time-limit", "2s", "--start-step", "1h"]
    assert "Sensors alone" in run("frontier", public_path("Net3"), *words, "-o", tmp_path).stdout
    found = load_result(tmp_path / "frontier.json")
    assert len(found.sensors_alone) > 1 and not any(design.valves for design in found.sensors_alone)
    for alone in found.sensors_alone:
        assert any(point.cost <= alone.settings.budget and point.risk <= alone.risk for point in found.points)
    assert found.points[-1].risk < found.sensors_alone[-1].risk / 2
    assert "sensors alone: cost" in (tmp_path / "report.html").read_text("utf-8")


def test_a_source_that_reaches_nobody(tmp_path):
    network = read(tmp_path, CHAIN.replace("[RESERVOIRS]", "E 0 0\n[RESERVOIRS]") + "[PIPES]\nP5 D E 9 200 120\n")
    design = hc.design(network, hc.Problem(vulnerable="R,E", budget=1, notice=60, start_window=3600))
    assert (design.baseline_risk, design.risk) == (0.5, 0)


def test_those_reached_after_the_horizon_are_warned_and_a_report_notices_if_they_are_struck_out(tmp_path):
    network = read(tmp_path, CHAIN.replace("A 0 0", "A 0 0.01"))
    problem = hc.Problem(max_valves=0, max_sensors=1, notice=60, horizon=1500, start_window=3600)
    design = hc.design(network, problem)
    assert design.playbook[0].warn == ("A", "D")
    for warn, edited in ((("A", "D"), False), (("A",), True)):
        given = replace(design, playbook=(replace(design.playbook[0], warn=warn),))
        assert ("was edited" in hc.write_report(network, given, tmp_path / "out").read_text("utf-8")) == edited


def test_an_earlier_design_that_only_warned_too_few_keeps_its_proof(tmp_path):
    network = read(tmp_path, CHAIN)
    design = hc.design(network, hc.Problem(max_sensors=1, max_valves=0, notice=60, start_window=60))
    earlier = replace(design, rules=design.rules - 1, playbook=tuple(replace(row, warn=()) for row in design.playbook))
    hc.write_report(network, earlier, tmp_path / "out")
    written = hc.load_design(tmp_path / "out" / "design.json")
    assert (written.status, written.bound, written.playbook[0].warn) == ("optimal", design.bound, ("D",))
