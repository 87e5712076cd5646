"""The bound under a budget, and the sites that it rules out, against enumeration."""

import random
from dataclasses import replace
from itertools import islice

import pytest
from oracle import Timed, budget_case
from support import public, public_path, run, run_json

import hydrocordon as hc
from hydrocordon.optimize.budget.relaxation import Relaxation
from hydrocordon.spread.events import Events


def with_loadings(case, seed):
    """The oracle and the events of a case, to a third of which a second loading is added."""
    oracle, study, flows = Timed(case), case.solver().events.study, [case.flows()]
    if seed % 3 == 0:
        rng = random.Random(seed)
        links = [(*link[:3], [rate * rng.choice([-1, 1, 1, 2]) for rate in link[3]]) for link in case.links]
        other = replace(case, links=links)
        second = Timed(other)
        oracle.events += second.events
        oracle.reach = [first | more for first, more in zip(oracle.reach, second.reach, strict=True)]
        flows.append(other.flows())
    return oracle, Events(study, flows)


def test_the_bound_is_valid_and_close_and_keeps_the_best_sensors():
    bounds, optima, ruled_out = [], [], 0
    for seed in range(120):
        oracle, events = with_loadings(budget_case(seed, deadline=False), seed)
        risks = list(oracle.risks())
        best = min(risk for risk, _, _ in risks)
        *_, relaxed = islice(Relaxation(events, seed).descend(events.study), 25)
        assert relaxed.bound <= best + 1e-12, seed
        kept = set(events.study.network.node_names(relaxed.narrowed(events.study, float(best)).sensors.permitted))
        assert all({f"n{node}" for node in sensors} <= kept for risk, _, sensors in risks if risk == best), seed
        ruled_out += events.study.sensors.permitted.sum() - len(kept)
        bounds.append(relaxed.bound)
        optima.append(best)
    assert sum(bounds) > 0.7 * sum(optima) and ruled_out > 0


@pytest.mark.usefixtures("without_appraisal")
def test_the_gap_option_ends_the_search():
    words = ["design", public_path("Net3"), "--vulnerable", "junctions", "--start-window", "24h"]
    found = run_json(*words, "--budget", 20, "--gap", "20%", "--time-limit", "100h")
    assert found["status"] == "feasible" and 0.8 * found["risk"] <= found["bound"] < found["risk"]
    assert "--gap needs --budget" in run(*words, "--gap", "5%", status=2).stderr


@pytest.mark.usefixtures("without_appraisal")
def test_a_sensor_far_from_its_source_is_found_and_proved():
    sites = [f"LINK-{number}" for number in (0, 7, 15, 35, 40, 66, 72, 164)]  # with every site the proof takes 20 s
    design = hc.design(public("BWSN_Network_1"), hc.Problem(budget=4, start_window=86_400, valve_sites=sites))
    assert (design.status, round(design.risk, 4)) == ("optimal", 0.3166)
