"""Replays in EPANET: by hand on a chain, against each way in which one goes silently wrong, and on real networks."""

from dataclasses import replace

import numpy as np
import pytest
from support import CHAIN, DILUTED, TOWN, default_design, public, public_path, read, run, run_json, write

import hydrocordon as hc
from hydrocordon.epanet import history
from hydrocordon.epanet import project as engine
from hydrocordon.epanet.codes import UNBALANCED
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.model.study import make_study
from hydrocordon.replay.plan import plan_trials

pytestmark = pytest.mark.usefixtures("without_supply")

STEP = 10
BRANCH = "[JUNCTIONS]\nE 0 5\n[RESERVOIRS]\nR2 50\n[PIPES]\nP9 R2 E 100 200 120 0 Open\n"


def replay_one(network, sensors, valves, at=1234, problem=None, **options):
    design = hc.evaluate(network, problem or hc.Problem(vulnerable="R"), sensors=sensors, valves=valves)
    options = hc.ReplayOptions(at=[at], **{"horizon": 4 * 3600} | options)
    (result,) = hc.verify(network, design, options, workers=1).results
    return result


def stays_shut(result):
    """D gets none of its 10 L/s from the closure on."""
    unserved = pytest.approx(0.010 * (4 * 3600 - result.shut), rel=1e-3)
    return (result.outcome, result.unserved_m3) == ("contained", unserved)


def test_times_on_a_chain_equal_the_hand_calculation(tmp_path):
    network, problem = read(tmp_path, CHAIN), hc.Problem(vulnerable="R", protect="B,C,D")
    result = replay_one(network, "A", "", problem=problem)
    assert result.outcome == "leaked"
    assert result.alarm == pytest.approx(300, abs=STEP)
    assert result.exposed == pytest.approx({"B": 900, "C": 1800, "D": 2100}, abs=STEP)
    assert (result.leak.nodes, result.leak.links) == (("R", "A", "B"), ("P1", "P2"))
    assert result.drunk_m3 == pytest.approx(0.010 * (4 * 3600 - 2100), abs=0.010 * 2 * STEP)


def test_the_closure_lands_on_time_and_cuts_off_demand(tmp_path):
    result = replay_one(read(tmp_path, CHAIN), "A", "P3", problem=hc.Problem(delay=437))
    assert (result.outcome, result.shut, result.exposed) == ("contained", result.alarm + 437, {})
    # Under demand-driven analysis D would go on drawing, and nothing would be unserved.
    assert result.unserved_m3 == pytest.approx(0.010 * (4 * 3600 - result.shut), rel=1e-3)


@pytest.mark.parametrize(("delay", "outcome"), [(1470, "contained"), (1530, "leaked")])
def test_the_race_is_decided_to_the_second(tmp_path, delay, outcome):
    network = read(tmp_path, CHAIN)
    assert replay_one(network, "A", "P3", problem=hc.Problem(protect="C"), delay=delay).outcome == outcome


def test_the_models_own_quality_is_cleared(tmp_path):
    own = "[QUALITY]\nD 900\n[SOURCES]\nC SETPOINT 50\n[REACTIONS]\nGlobal Bulk -9000\n"
    own += "[OPTIONS]\nQuality AGE\nTolerance 50\n"
    assert replay_one(read(tmp_path, CHAIN + own), "A", "P3") == replay_one(read(tmp_path, CHAIN), "A", "P3")


def test_a_weak_front_does_not_jump_a_pipe(tmp_path):
    weak = DILUTED.replace("-0.2", "-0.002").replace("S M 20 50", "S M 0.1 10")
    result = replay_one(read(tmp_path, weak), "N", "", problem=hc.Problem(vulnerable="S"), detection_limit=1e-5)
    assert result.alarm == pytest.approx(1000 * np.pi * 0.15**2 / 0.040 + 4, abs=2 * STEP)


def test_a_sensor_on_a_tank_that_is_the_source_alarms_at_once(tmp_path):
    tank = CHAIN.replace("[RESERVOIRS]\nR 50", "[TANKS]\nR 40 10 0 20 30")
    result = replay_one(read(tmp_path, tank), "R", "P2")
    assert (result.outcome, result.sensor, result.alarm) == ("contained", "R", 0)


def test_one_event_leaves_nothing_behind_for_the_next(tmp_path):
    network = read(tmp_path, CHAIN)
    design = hc.evaluate(network, sensors="A", valves="P3")
    together = hc.verify(network, design, hc.ReplayOptions(at=[100, 9000], horizon=4 * 3600), workers=1)
    assert together.results[1] == replay_one(network, "A", "P3", at=9000)


def test_a_check_valve_has_its_volume_and_can_be_shut(tmp_path):
    network = read(tmp_path, CHAIN.replace("0 Open", "0 CV"))
    assert replay_one(network, "B", "").exposed["D"] == pytest.approx(2100, abs=STEP)
    assert stays_shut(replay_one(network, "A", "P3"))


@pytest.mark.parametrize(
    "opener",
    [
        "[CONTROLS]\nLINK P3 OPEN AT TIME 1",
        "[CONTROLS]\nLINK P3 OPEN IF NODE D BELOW 20",
        "[CONTROLS]\nLINK P3 OPEN IF NODE D BELOW 20 DISABLED",
        "[RULES]\nRULE 1\nIF NODE D PRESSURE < 20\nTHEN PIPE P3 STATUS IS OPEN",
        "[RULES]\nRULE 1\nIF NODE D PRESSURE > 900\nTHEN PIPE P1 STATUS IS OPEN\nELSE PIPE P3 STATUS IS OPEN",
    ],
)
def test_nothing_reopens_a_shut_pipe(tmp_path, opener):
    assert stays_shut(replay_one(read(tmp_path, CHAIN + opener), "A", "P3"))


def test_a_speed_pattern_does_not_restart_a_shut_pump(tmp_path):
    pumped = CHAIN.replace("P4 C D 95.493 200 120 0 Open", "[PUMPS]\nP4 C D HEAD H PATTERN ON")
    assert stays_shut(replay_one(read(tmp_path, pumped + "[CURVES]\nH 10 5\n[PATTERNS]\nON 1 1"), "A", "P4"))


def test_a_rule_goes_on_acting_on_other_links(tmp_path):
    rule = "[RULES]\nRULE 1\nIF SYSTEM TIME >= 2\nTHEN PIPE P3 STATUS IS OPEN\nAND PIPE P9 STATUS IS CLOSED"
    without, result = (replay_one(read(tmp_path, CHAIN + BRANCH + more), "A", "P3", at=0) for more in ("", rule))
    assert result.outcome == "contained"
    assert result.unserved_m3 - without.unserved_m3 == pytest.approx(0.005 * 7200, rel=0.01)


def test_a_rule_does_not_act_on_the_step_before_it_fires(tmp_path):
    rule = "[PIPES]\nP5 R C 900 200 120 0 Closed\n[RULES]\nRULE 1\nIF SYSTEM TIME >= 0:54\n"
    rule += "THEN PIPE P1 STATUS IS CLOSED\nAND PIPE P5 STATUS IS OPEN"
    assert replay_one(read(tmp_path, CHAIN + rule), "B", "", at=0).alarm == pytest.approx(900, abs=STEP)


def failing_from(monkeypatch, when, code):
    call, replaying, restart = engine.Project.__call__, [], history.restart

    def faulty(self, function, *arguments):
        result = call(self, function, *arguments)
        if function == "runH" and result >= when and self in replaying:
            if code > 100:
                raise engine.EpanetError(code)
            self.warning = code
        return result

    monkeypatch.setattr(engine.Project, "__call__", faulty)
    monkeypatch.setattr(history, "_histories", {})
    monkeypatch.setattr(history, "restart", lambda project: replaying.append(project) or restart(project))


@pytest.mark.parametrize("code", [110, UNBALANCED])
@pytest.mark.parametrize(("at", "outcome"), [(3500, "inconclusive"), (1000, "contained")])
def test_a_failed_simulation_passes_only_if_the_graph_proves_it(tmp_path, monkeypatch, code, at, outcome):
    failing_from(monkeypatch, 3600, code)
    result = replay_one(read(tmp_path, CHAIN), "A", "P3", at=at)
    assert result.outcome == outcome
    assert "at 1:00" in result.note


def test_a_closure_that_seals_nothing_does_not_excuse_a_failure(tmp_path, monkeypatch):
    failing_from(monkeypatch, 1900, UNBALANCED)
    result = replay_one(read(tmp_path, CHAIN), "A", "P3", at=0, delay=1600)
    assert result.outcome == "inconclusive" and "unbalanced" in result.note


def test_a_failure_after_too_late_a_closure_is_inconclusive(tmp_path, monkeypatch):
    failing_from(monkeypatch, 1900, 110)
    path = write(tmp_path, CHAIN)
    hc.save_design(hc.evaluate(hc.read_network(path), sensors="A", valves="P3"), tmp_path / "d.json")
    words = ["--at", "0", "--delay", "1600s", "--workers", "1"]
    assert run_json("verify", path, tmp_path / "d.json", *words, status=1)["inconclusive"] == 1


def test_an_alarm_just_before_the_horizon_is_followed_until_the_valves_shut(tmp_path):
    network, problem = read(tmp_path, CHAIN), hc.Problem(horizon=1900, start_window=1)
    assert hc.evaluate(network, problem, sensors="C", valves="P4").exposed == ("D",)
    assert replay_one(network, "C", "P4", problem=problem, horizon=1900).outcome == "inconclusive"
    assert replay_one(network, "A", "P4", delay=1900, horizon=1000).outcome == "leaked"


def test_a_reservoir_can_be_reached(tmp_path):
    text = CHAIN.replace("D 0 10\n", "").replace("R 50", "R 50\nD 49")
    result = replay_one(read(tmp_path, text), "D", "", problem=hc.Problem(vulnerable="R", protect="D"))
    travel = read(tmp_path, text).volume.sum() / simulate(read(tmp_path, text), 1).flow[0, 0]
    assert result.outcome == "leaked" and result.exposed["D"] == pytest.approx(travel, abs=4 * STEP)


def test_a_late_alarm_fails_the_replay(tmp_path):
    network = read(tmp_path, CHAIN)
    design = hc.evaluate(network, hc.Problem(max_detection_time=320), sensors="A", valves="P3")
    usual, slow = (
        hc.verify(network, design, hc.ReplayOptions(at=[0], demand_scale=[scale]), workers=1) for scale in (1, 0.5)
    )
    assert usual.holds and not usual.late
    assert (slow.holds, slow.late, slow.contained) == (False, 1, 1)


def test_an_edited_design_gets_a_new_playbook_and_keeps_its_promises(tmp_path):
    network, options = read(tmp_path, CHAIN), hc.ReplayOptions(at=[0], horizon=7200)
    design = hc.evaluate(network, hc.Problem(budget=2), sensors="R", valves="P4")
    assert hc.verify(network, replace(design, valves=("P3",)), options, workers=1).contained == 1
    assert hc.verify(network, replace(design, sensors=("D",)), options, workers=1).leaked == 1


def test_an_unavoidable_consumer_is_exposed_but_no_leak(tmp_path):
    result = replay_one(read(tmp_path, CHAIN), "R", "P2", problem=hc.Problem(protect="A,D"))
    assert (result.outcome, list(result.exposed)) == ("contained", ["A"])


def test_with_redundancy_the_first_sensor_stays_silent(tmp_path):
    result = replay_one(read(tmp_path, CHAIN), "R,A", "P3", problem=hc.Problem(redundancy=2))
    assert (result.outcome, result.sensor) == ("contained", "A")


def test_demand_scale_speeds_the_front(tmp_path):
    assert replay_one(read(tmp_path, CHAIN), "B", "", demand_scale=[1.5]).alarm == pytest.approx(600, abs=STEP)


@pytest.mark.parametrize("step", [None, 300])
def test_default_starts_are_all_over_the_window_and_the_tightest(step):
    design = default_design("ky4")
    study = make_study(public("ky4"), replace(design.settings, start_step=step))
    trials = plan_trials(study, design, hc.ReplayOptions(), [])
    for source in design.sources:
        starts = [trial.start for trial in trials if public("ky4").node_ids[trial.source] == source.id]
        assert source.tightest_start in starts and {start // (42 * 3600) for start in starts} == {0, 1, 2, 3}
        assert not step or {start % 300 == 0 for start in starts} == {True, False}


@pytest.mark.parametrize("name", ["Bangalore", "Net3", "BWSN_Network_1", "ky4"])
def test_default_designs_hold_off_the_grid(name):
    design = default_design(name)
    sources = [source.id for source in design.sources]
    replay = hc.verify(
        public(name),
        design,
        hc.ReplayOptions(sources=sources, at=[7_391, design.settings.start_window - 25_193]),
        workers=1,
    )
    assert replay.contained == replay.events == 2 * len(sources)
    assert all(set(result.exposed) <= set(design.unavoidable) for result in replay.results)


def test_the_papers_case_3_leaks(tmp_path):
    run("design", public_path("Net3"), "--paper-case", 3, "-o", tmp_path)
    words = ["--sources", "River,Lake", "--starts", 1, "--horizon", "12h", "--workers", 1]
    result = run("verify", public_path("Net3"), tmp_path / "design.json", *words, status=1)
    assert "Path to the first" in result.stdout


def test_a_missing_valve_or_a_long_delay_leaks(tmp_path):
    design, path = default_design("Net3"), public_path("Net3")
    quick = ["--sources", "Lake", "--starts", 1, "--horizon", "8h", "--workers", 1]
    hc.save_design(design, tmp_path / "good.json")
    assert run_json("verify", path, tmp_path / "good.json", *quick)["leaked"] == 0
    assert run_json("verify", path, tmp_path / "good.json", "--delay", "5h", *quick, status=1)["leaked"]
    (needed,) = next(alarm.valves for alarm in design.playbook if alarm.sources == ("Lake",))
    fewer = tuple(valve for valve in design.valves if valve != needed)
    hc.save_design(replace(design, valves=fewer), tmp_path / "edited.json")
    assert run_json("verify", path, tmp_path / "edited.json", *quick, status=1)["leaked"]
    own = ["--sensors", ",".join(design.sensors), "--valves", ",".join(fewer)]
    assert run_json("verify", path, *own, *quick, status=1)["leaked"]


def test_a_design_for_another_network_is_refused(tmp_path):
    run("design", write(tmp_path, CHAIN), "-o", tmp_path)
    words = [tmp_path / "design.json", "--at", "1h", "--workers", 1]
    run("verify", write(tmp_path, "; resaved\n" + CHAIN.replace("\n", "\r\n"), "same.inp"), *words)
    other = write(tmp_path, CHAIN.replace("D 0 10", "D 0 9"), "other.inp")
    assert "--allow-other-network" in run("verify", other, *words, status=2).stderr
    run("verify", other, *words, "--allow-other-network")


def test_the_playbook_shuts_only_what_an_alarm_needs(tmp_path):
    # R feeds D through B, and Q only through B. R2 feeds E, and D too.
    text = CHAIN + BRANCH + "[JUNCTIONS]\nQ 0 1\n[PIPES]\nP5 B Q 900 100 120\nP6 E D 900 100 120"
    design = hc.evaluate(read(tmp_path, text), hc.Problem(delay=0, margin=0), sensors="R,R2", valves="P1,P9")
    assert [(alarm.sources, alarm.valves, alarm.cut_off) for alarm in design.playbook] == [
        (("R",), ("P1",), ()),
        (("R2",), ("P9",), ()),
    ]
    one_way = read(tmp_path, text.replace("P3 B C 286.479 200 120 0 Open", "P3 B C 286.479 200 120 0 CV"))
    design = hc.evaluate(one_way, hc.Problem(delay=0, margin=0), sensors="R,R2", valves="P1,P9")
    assert design.playbook[0].cut_off == ("Q",)


def test_no_alarm_dries_out_the_town(tmp_path):
    design = run_json("design", TOWN, "--vulnerable", "reservoirs,tanks,tag:hydrant", "-o", tmp_path)
    assert all(len(alarm["valves"]) < len(design["valves"]) / 2 for alarm in design["playbook"])
    assert len((tmp_path / "playbook.csv").read_text("utf-8-sig").splitlines()) == 1 + len(design["sensors"])
