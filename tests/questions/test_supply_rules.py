"""Closures at any hour, rows that shut together, critical consumers, and work that is stopped."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import CHAIN, DATA, TOWN, public, read, run, run_json, said_of, write

import hydrocordon as hc
from hydrocordon.basics.progress import listening
from hydrocordon.checks import supply
from hydrocordon.epanet.delivery import deliver
from hydrocordon.epanet.history import history_of
from hydrocordon.model.loading import AS_MODELLED

WATER = DATA / "water"
HOUR = 3600
TOWN_SOURCES = "reservoirs,tanks,tag:hydrant"


def verified(name, **options):
    network = hc.read_network(WATER / f"{name}.inp")
    design = hc.design(network, hc.Problem(max_unserved=0.1, **options), verify=hc.ReplayOptions(starts=1), workers=1)
    return design, said_of(design)


def test_a_tower_that_is_low_on_friday():
    design, said = verified("low_on_friday", vulnerable="Works")
    (row,) = design.playbook
    assert row.unserved == pytest.approx(0.72, abs=0.015) and 90 * HOUR <= row.worst_closure <= 120 * HOUR
    assert np.mean(row.delivery) == pytest.approx(0.28, abs=0.03) and "Works (73%)" in said["Supply"]


def test_a_second_alarm_from_inside_the_cordon_shuts_nothing_more():
    design, _ = verified("two_rows", sensor_sites="N,X")
    assert {row.sensor: row.expected for row in design.playbook} == {"N": ("X",), "X": ()}
    north = [result for result in design.replay.results if result.source == "North"]
    assert all(result.later_sensors == ("X",) and result.unserved_m3 < 175 for result in north)
    assert north and design.unserved_together is None


def test_an_open_source_can_set_off_two_rows():
    sites = "east_raw,west_raw,east_main,west_main"
    design, said = verified("two_works", vulnerable="River,East,West", valve_sites=sites, budget=6)
    assert [row.unserved for row in design.playbook] == pytest.approx([0, 0], abs=1e-3)
    assert design.unserved_together == pytest.approx(0.95, abs=0.01)
    assert "East, West together, which loses 95%" in said["Supply"]


@pytest.mark.parametrize("name", ["town", "Net1", "Net3"])
def test_a_few_ranked_closures_find_the_worst_of_a_sweep(name, monkeypatch):
    monkeypatch.setattr("hydrocordon.epanet.worst_closure._EFFORT", 0)  # as on a large network
    network = hc.read_network(TOWN) if name == "town" else public(name)
    design = hc.design(
        network, hc.Problem(max_unserved=1, start_window=72 * HOUR if name != "Net3" else None), workers=1
    )
    history, consumers = history_of(network.model, AS_MODELLED), np.flatnonzero(network.demand > 0)
    closures = range(0, int(design.settings.start_window) + 1, 3 * HOUR)
    usual = [deliver(history, consumers, np.zeros(0, int), time, HOUR).hourly.sum() for time in closures]
    for row in design.playbook:
        valves = np.array([network.link_index[valve] for valve in row.valves])
        shut = [deliver(history, consumers, valves, time, HOUR).hourly.sum() for time in closures]
        assert row.unserved == pytest.approx((1 - np.divide(shut, usual)).max(), abs=0.02) and row.closures_tried <= 14
    assert max(row.unserved for row in design.playbook) > 0.3


# Q stands by behind a check valve, and carries nothing while R feeds the town.
STANDBY = (
    CHAIN.replace("R 50", "R 50\nQ 45") + "[JUNCTIONS]\nE 0 0\n[PIPES]\nP5 Q E 10 200 120\nP6 E C 10 200 120 0 CV\n"
)


@pytest.mark.parametrize(
    ("outage", "hours"),
    [
        ("[CONTROLS]\nLINK P5 CLOSED AT TIME 126:30\nLINK P5 OPEN AT TIME 128:45", 2.25),
        ("[CONTROLS]\nLINK P5 CLOSED AT TIME 80\nLINK P5 OPEN AT TIME 90\n[TIMES]\nHydraulic Timestep 0:01", 10),
        ("[PATTERNS]\nLow " + "1 " * 100 + "0 0 0 " + "1 " * 100, 3),
    ],
    ids=["between two closures", "in short steps", "of the reservoir"],
)
def test_the_outage_of_a_standby_feed_is_found(tmp_path, monkeypatch, outage, hours):
    monkeypatch.setattr("hydrocordon.epanet.worst_closure._EFFORT", 0)
    text = (STANDBY.replace("Q 45", "Q 45 Low") if "Low" in outage else STANDBY) + outage
    problem = hc.Problem(vulnerable="R", max_unserved=1, start_window=168 * HOUR)
    (row,) = hc.evaluate(read(tmp_path, text), problem, sensors="R", valves="P2").playbook
    assert row.unserved == pytest.approx(hours / 24, abs=0.005)


@pytest.mark.parametrize(("peak", "scales", "short"), [(1, [1], False), (10, [1], True), (1, [1, 10], True)])
def test_a_small_critical_consumer_runs_short_at_its_own_peak_or_a_higher_demand(
    tmp_path, monkeypatch, peak, scales, short
):
    """The clinic's second feed is a thin pipe, which gives it about 0.3 L/s."""
    monkeypatch.setattr("hydrocordon.epanet.worst_closure._EFFORT", 0)
    rows = "[JUNCTIONS]\nH 0 0.1 W\n[PIPES]\nP7 A H 50 100 120\nP8 C H 1500 25 120\n[PATTERNS]\nW "
    text = STANDBY.replace("D 0 10", "D 0 2") + rows + "1 " * 104 + f"{peak} " * 4 + "1 " * 100
    problem = hc.Problem(vulnerable="R", critical="H", delay=0, demand_scale=scales, start_window=168 * HOUR)
    design = hc.evaluate(read(tmp_path, text), problem, sensors="R", valves="P2,P7")
    assert bool(design.critical[0].short_in) == short


def test_ctrl_c_before_a_frontiers_first_point_ends_it(tmp_path, monkeypatch):
    def interrupted(works, task):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(supply, "find_worst_closure", interrupted)
    run("frontier", write(tmp_path, STANDBY), "--critical", "D", "--workers", 1, status=130)


def test_verify_says_when_a_saved_loss_or_cap_does_not_hold_over_the_whole_window(tmp_path):
    words = ["verify", WATER / "low_on_friday.inp", "--starts", 0, "--workers", 1]
    saved = DATA / "v1-second"
    assert "loses 72.8% at worst, and not the 0%" in run_json(*words, saved / "first_day.json")["notices"][0]
    # Under a budget no floor excuses it.
    broken = run_json(*words, saved / "first_day_budget.json", status=1)["broken"]
    assert "sealing in Works breaks --max-unserved" in broken[0] and "loses 72.8%" in broken[1]


# The hospital H has only the main from R. A sensor on R and one valve on P2 would cut it off, and Q feeds the rest.
HOSPITAL = CHAIN.replace("R 50", "R 50\nQ 45") + (
    "[JUNCTIONS]\nH 0 1\n[PIPES]\nP5 Q B 900 200 120 0 CV\nP6 C H 100 100 120\n[TAGS]\nNODE H care\n"
)
DEAR = "type,id,cost\nvalve,P1,5\nvalve,P2,3\n"


def test_a_critical_consumer_keeps_its_water_at_a_price(tmp_path):
    words = ["design", write(tmp_path, HOSPITAL), "--vulnerable", "R", "--sites", write(tmp_path, DEAR, "sites.csv")]
    words += ["--start-window", "1h", "--sensor-sites", "R"]
    assert run_json(*words)["valves"] == ["P3"]
    for critical in ("H", "tag:care", f"@{write(tmp_path, 'H', 'care.txt')}"):
        kept = run_json(*words, "--critical", critical)
        assert (kept["status"], kept["valves"]) == ("optimal", ["P2"])
        assert kept["critical"] == [{"id": "H", "reached_from": [], "short_in": [], "unknown_in": []}]
    assert "H: No event reaches it. No alarm takes its water." in run(*words, "--critical", "H", "-o", tmp_path).stdout
    assert len(run_json(*words, "--critical", "H", "--critical", "D")["critical"]) == 2
    assert '"critical":[4]' in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.usefixtures("without_appraisal")
def test_a_consumer_inside_the_demo_towns_cordons_keeps_its_water():
    town, sources = hc.read_network(TOWN), [f"A{number}" for number in range(2, 16)]
    problem = hc.Problem(vulnerable=sources, budget=6, start_window=3 * HOUR, time_limit=1)
    inside = sorted({consumer for row in hc.design(town, problem).playbook for consumer in row.inside} - set(sources))
    kept = hc.design(town, replace(problem, critical=inside[:1]), workers=1)
    assert kept.status != "infeasible" and kept.critical[0].short_in == ()
    assert not any(inside[0] in (*row.inside, *row.cut_off, *row.runs_short) for row in kept.playbook)


def test_only_containment_may_take_critical_water_and_only_if_the_tightest_cordon_does(tmp_path):
    network = read(tmp_path, CHAIN)
    sealed, budgeted = (hc.design(network, hc.Problem(critical="D", budget=budget)) for budget in (None, 5))
    assert (sealed.status, sealed.critical[0].short_in, sealed.critical[0].reached_from) == (
        "optimal",
        sealed.sensors,
        (),
    )
    assert (budgeted.cost, budgeted.critical[0].short_in, budgeted.critical[0].reached_from) == (0, (), ("R",))
    assert "D: Contaminant can reach it from R." in said_of(budgeted)["Critical"]


def test_every_point_of_a_frontier_keeps_the_critical_water(tmp_path):
    problem = hc.Problem(vulnerable="R", critical="H", valve_sites="P2,P3", start_window=1, time_limit=5)
    points = hc.frontier(read(tmp_path, HOSPITAL), problem, points=3).points
    assert points[-1].valves == ("P2",) and all(not point.critical[0].short_in for point in points)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--critical", "A"], "draw no water"),
        (["--critical", "Nowhere"], "Nowhere"),
        (["--critical", "D", "--sequential"], "does not apply with --critical"),
        (["--critical", "D", "--paper-case", 3], "--critical does not apply"),
    ],
)
def test_what_critical_does_not_go_with_is_refused(tmp_path, words, cause):
    assert cause in run("design", write(tmp_path, CHAIN), *words, status=2).stderr


@pytest.mark.parametrize("budget", [[], ["--budget", 9]])
def test_ctrl_c_during_the_simulations_writes_the_design_and_marks_it(tmp_path, monkeypatch, budget):
    def interrupted(works, task):
        raise KeyboardInterrupt

    monkeypatch.setattr(supply, "find_worst_closure", interrupted)
    words = ["design", write(tmp_path, HOSPITAL), "--vulnerable", "R", "--max-unserved", "10%", *budget]
    run(*words, "-o", tmp_path, status=130)
    saved = json.loads((tmp_path / "design.json").read_text())
    assert (
        saved["valves"]
        and saved["status"] == "infeasible"
        and "Supply was not checked for 1 alarm" in saved["reasons"][0]
    )


def test_a_time_limit_ends_the_simulations_too(tmp_path, monkeypatch):
    monkeypatch.setattr(supply, "_LEAST_TIME", 0)
    problem = hc.Problem(vulnerable=TOWN_SOURCES, max_unserved=0.1, start_window=HOUR, time_limit=0.001)
    design = hc.design(hc.read_network(TOWN), problem, workers=1)
    checked = [row.unserved is not None for row in design.playbook]
    assert any(checked) and not all(checked) and "The time limit ended" in design.notices[-1]
    assert design.status == "infeasible" and "Supply was not checked" in design.reasons[0]


def test_ctrl_c_during_the_replay_keeps_the_design(tmp_path, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("hydrocordon.replay.repair.run_trials", interrupted)
    network = read(tmp_path, CHAIN)
    design = hc.design(network, verify=True, workers=1)
    assert replace(design, notices=()) == hc.design(network) and "not replayed in full" in design.notices[-1]


def test_ctrl_c_during_the_replay_keeps_a_leak_that_was_seen():
    def interrupt(stage, done, total):
        if stage == "Replaying in EPANET" and done == 1:
            raise KeyboardInterrupt

    with listening(interrupt):
        design = hc.design(public("Net1"), hc.Problem(paper_case=2), verify=True, workers=1)
    assert design.status == "infeasible" and "events from 9 did not hold" in design.reasons[0]
