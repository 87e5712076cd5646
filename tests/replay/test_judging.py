"""What a replayed event is called: never contained when it leaks, and nothing on account of EPANET's smear."""

from dataclasses import replace

import numpy as np
import pytest
from support import CHAIN, DATA, public, read, run, run_json

import hydrocordon as hc
from hydrocordon.epanet.carrier import Carrier
from hydrocordon.epanet.codes import Link
from hydrocordon.epanet.project import Project
from hydrocordon.model.loading import Loading
from hydrocordon.model.study import make_study
from hydrocordon.replay.journal import Journal
from hydrocordon.replay.judging import judge, observe
from hydrocordon.replay.plan import make_scene
from hydrocordon.replay.trial import ReplayTrial

pytestmark = pytest.mark.usefixtures("without_supply")

FAULTS = DATA / "faults"
SMEARED = (FAULTS / "smeared_edge.inp").read_text()
HOUR = 3600
# The same with a stop of 15 min, and with D so near that even a step of 1 s smears over the last half second.
BRIEF = SMEARED.replace("PA 1 1 1 1" + " 0" * 20, "PA 1 1 1 1 0")
NEAR = BRIEF.replace("291.25", "288.55")


def scene_of(network, playbook, protect, **terms):
    """A playbook given by hand, as sensor: valve."""
    problem = hc.Problem(vulnerable="R", protect=protect)
    design = hc.evaluate(network, problem, sensors="", valves="")
    scene = make_scene(make_study(network, problem), design, hc.ReplayOptions())
    rows = {network.node_index[node]: np.array([network.link_index[link]]) for node, link in playbook.items()}
    return scene.changed(playbook=rows, **{"horizon": 2 * HOUR} | terms)


def from_the_reservoir(network, promised=True):
    return ReplayTrial(network.node_index["R"], 0, Loading(), np.zeros(0, int) if promised else None)


def judged(network, playbook, protect, promised=True, **terms):
    return judge(scene_of(network, playbook, protect, **terms), from_the_reservoir(network, promised))


def test_a_check_valve_does_not_change_what_a_rule_reads(tmp_path):
    path = FAULTS / "rule_and_check_valve.inp"
    run("design", path, "--vulnerable", "S", "-o", tmp_path)
    words = ["--delay", "3h", "--at", "0", "--horizon", "4h", "--workers", 1]
    assert run_json("verify", path, tmp_path / "design.json", *words, status=1)["leaked"] == 1


def test_a_pipes_contents_stay_put_when_flow_reverses_across_a_still_step(tmp_path):
    path = FAULTS / "reversal_across_still_step.inp"
    sites = ["--vulnerable", "S", "--protect", "C", "--sensor-sites", "B"]
    run("design", path, *sites, "--start-window", "1s", "-o", tmp_path)
    words = ["--delay", "2h", "--at", "0", "--horizon", "9h", "--workers", 1]
    (result,) = run_json("verify", path, tmp_path / "design.json", *words, status=1)["results"]
    # 70.69 m3, less 14.26 m3 by hour 3, at 4 L/s.
    assert (result["outcome"], result["alarm"]) == ("leaked", pytest.approx(3 * HOUR + 56.43 / 0.004, abs=3))


@pytest.mark.parametrize(("text", "alarm"), [(NEAR, 4_500.5), (SMEARED, 21_609)], ids=["near", "smeared"])
def test_the_smear_raises_no_early_alarm(tmp_path, text, alarm):
    result = judged(read(tmp_path, text), {"D": "P4"}, "D", horizon=alarm + 60)
    assert result.alarm == pytest.approx(alarm, abs=1.1) and result.exposed["D"] == pytest.approx(alarm, abs=1.1)


def test_the_smear_invents_no_leak(tmp_path):
    # The front is 9 s short of D when the valve shuts.
    result = judged(read(tmp_path, SMEARED), {"R": "P4"}, "D", delay=3600)
    assert (result.outcome, result.exposed, result.quality_step) == ("contained", {}, 1)
    assert judged(read(tmp_path, SMEARED), {"R": "P4"}, "D", delay=600).quality_step == 10


def test_what_only_the_finest_smear_reaches_is_neither_leak_nor_contained(tmp_path):
    result = judged(read(tmp_path, NEAR), {}, "D", horizon=4000)
    assert (result.outcome, result.exposed, result.drunk_m3) == ("inconclusive", {}, 0)


def test_an_alarm_that_waits_for_a_stronger_plume_is_timed_at_the_finest_step(tmp_path):
    # A hair of a pipe brings a trace to D at once. The plume proper stops just short of D for 15 min.
    network = read(tmp_path, BRIEF.replace("[PATTERNS]", "PH R D 0.5 0.6 120\n[PATTERNS]"))
    scene, trial = scene_of(network, {"D": "P4"}, "D", horizon=4600), from_the_reservoir(network)
    result = judge(scene, replace(trial, excused=np.array([network.node_index["D"]])))
    assert (result.outcome, result.quality_step) == ("contained", 1) and result.alarm > 4500


def test_no_smear_is_fed_back(tmp_path):
    network = read(tmp_path, NEAR)
    seen = observe(scene_of(network, {}, "A,D", horizon=4000), 0.0, from_the_reservoir(network))
    assert seen.nodes == ("R", "A", "B", "C")
    assert seen.arrival[1] == pytest.approx(898, abs=1.1) and seen.arrival[3] >= 2694 and seen.seen[3] >= 2694


def test_micropolis_holds_where_the_coarse_step_leaks():
    options = hc.ReplayOptions(sources="SurfaceResrvr", at=[18 * HOUR], horizon=2 * HOUR)
    network = public("MICROPOLIS_v1")
    design = hc.design(network, hc.Problem(vulnerable="SurfaceResrvr", start_window=19 * HOUR))
    assert hc.verify(network, design, options, workers=1).contained == 1


def test_each_alarm_shuts_its_own_row(tmp_path):
    # The row of A is a spur. That of B shuts P4 at 1,500 s, before the front is at C.
    network = read(tmp_path, CHAIN + "[JUNCTIONS]\nE 0 0\n[PIPES]\nP5 A E 10 100 120")
    result = judged(network, {"A": "P5", "B": "P4"}, "D", delay=200)
    assert (result.outcome, result.sensor, result.shut) == ("contained", "A", result.alarm + 200)
    assert result.unserved_m3 == pytest.approx(0.010 * (2 * HOUR - 1100), abs=0.11)
    assert judged(network, {"A": "P5"}, "D", delay=200).outcome == "leaked"


@pytest.mark.parametrize(("share", "outcome"), [(1.2e-6, "leaked"), (0.8e-6, "contained")])
def test_a_millionth_of_the_strength_is_a_leak(tmp_path, share, outcome):
    # C takes 424 s. If so weak a plume were merged with the clean water in it, D would stay below the limit.
    text = f"[JUNCTIONS]\nR 0 -{1000 * share}\nM 0 0\nD 0 1000\n[RESERVOIRS]\nQ 50\n[OPTIONS]\nUnits LPS\n"
    text += "[PIPES]\nA R M 0.1 10 120\nB Q M 10 600 120\nC M D 1500 600 120"
    assert judged(read(tmp_path, text), {}, "D", horizon=600).outcome == outcome


def test_an_open_source_is_measured_coarsely_but_its_alarm_is_not(tmp_path, monkeypatch):
    steps, carry = [], Carrier.carry
    monkeypatch.setattr(Carrier, "carry", lambda self, seconds: steps.append(seconds) or carry(self, seconds))
    network = read(tmp_path, CHAIN.replace("95.493", "105", 1))  # A at 330 s, B at 930 s and C at 1,830 s
    result = judged(network, {"A": "P3"}, "B,C,D", promised=False, delay=1450, horizon=24 * HOUR)
    assert (result.outcome, result.quality_step, list(result.exposed)) == ("open", 300, ["B"])
    assert result.alarm == pytest.approx(330, abs=10) and len(steps) < 400


def test_a_consumer_that_is_sealed_in_is_still_measured(tmp_path):
    # Once P4 is shut at 100 s only B draws, at 10 L/s. The front has 100 s of 20 L/s behind it, so B is 700 s away.
    network = read(tmp_path, CHAIN.replace("B 0 0", "B 0 10"))
    trial = replace(from_the_reservoir(network), excused=np.array([network.node_index["B"]]))
    result = judge(scene_of(network, {"R": "P4"}, "B,D", delay=100), trial)
    assert result.outcome == "contained" and 800 <= result.exposed["B"] <= 1100
    assert result.drunk_m3 == pytest.approx(0.010 * (2 * HOUR - 800), abs=3)


def test_flows_that_are_no_number_prove_nothing(tmp_path, monkeypatch):
    network = read(tmp_path, CHAIN.replace("D 0 10", "D 0 10.02"))
    scenes, links = [scene_of(network, rows, "D", delay=0) for rows in ({}, {"R": "P3"})], Project.links
    monkeypatch.setattr(Project, "links", lambda self, what: links(self, what) * (np.nan if what == Link.FLOW else 1))
    assert [judge(scene, from_the_reservoir(network)).outcome for scene in scenes] == ["inconclusive"] * 2
    assert observe(scenes[0], 0.0, from_the_reservoir(network)) is None


def test_the_journal_tells_apart_all_that_decides_a_verdict(tmp_path):
    network = read(tmp_path, CHAIN)
    scenes = [scene_of(network, {"A": valve}, "D", delay=delay) for valve, delay in (("P3", 0), ("P4", 0), ("P3", 1))]
    trial = from_the_reservoir(network)
    trials = [
        trial,
        *(
            replace(trial, **one)
            for one in (
                {"start": 1},
                {"loading": Loading(2.0)},
                {"loading": Loading(1.0, 0.2, 7)},
                {"excused": np.array([3])},
            )
        ),
    ]
    assert len({Journal(tmp_path, scene).key(trial) for scene in scenes for trial in trials}) == 15
