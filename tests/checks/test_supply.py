"""What an alarm costs in supply: by hand on a tank that drains, and against separate measurements."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from support import CHAIN, TOWN, public, read, run, run_json, said_of, write

import hydrocordon as hc
from hydrocordon.checks import supply
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.epanet.delivery import deliver
from hydrocordon.epanet.history import history_of
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.epanet.pressure_driven import PressureDrivenSolver
from hydrocordon.epanet.project import EpanetError
from hydrocordon.model.loading import AS_MODELLED
from hydrocordon.model.study import make_study
from hydrocordon.workers.ensemble import Ensemble

# T rests behind a check valve until R is shut out. It holds 2 m x 78.54 m2 = 157.1 m3, or 15,708 s of D's 10 L/s.
STANDBY = CHAIN + "[TANKS]\nT 30 2 0 4 10\n[PIPES]\nP5 T D 50 200 120 0 CV\n"
ONE_EVENT = hc.ReplayOptions(at=[0], horizon=3600)


def replayed(network, valves="P3", **options):
    design = hc.evaluate(network, hc.Problem(vulnerable="R", start_window=1, **options), sensors="R", valves=valves)
    return hc.verify(network, design, ONE_EVENT, workers=1)


def day_with(network, valves, start=0, step=3600):
    return deliver(history_of(network.model, AS_MODELLED), np.flatnonzero(network.demand > 0), valves, start, step)


def test_a_tank_that_drains_by_hand(tmp_path):
    (row,) = replayed(read(tmp_path, STANDBY)).supply
    assert row.unserved == pytest.approx(1 - 15_708 / 86_400, abs=0.004)
    assert row.holds_out == row.runs_short["D"] == pytest.approx(15_708, abs=300)
    assert row.delivery == pytest.approx([1] * 4 + [0.363] + [0] * 19, abs=0.09)


def test_the_worst_closure_counts(tmp_path):
    # D draws only from 30 h to 36 h, so the closures from 12 h on lose 216 m3 less the tank.
    late = STANDBY.replace("D 0 10", "D 0 10 P") + "[TIMES]\nPattern Timestep 6\n[PATTERNS]\nP 0 0 0 0 0 1 0 0\n"
    (row,) = replayed(read(tmp_path, late)).supply
    assert row.unserved == pytest.approx(1 - 157.08 / 216, abs=0.015) and 43_200 <= row.worst_closure <= 108_000
    assert row.holds_out == pytest.approx(30 * 3600 - row.worst_closure + 15_708, abs=300)


def test_those_inside_lose_their_water_too_but_are_not_said_to_run_short(tmp_path):
    fed = CHAIN.replace("B 0 0", "B 0 5").replace("R 50", "R 50\nR2 40") + "[PIPES]\nP5 R2 D 50 200 120 0 CV\n"
    design = hc.evaluate(read(tmp_path, fed), hc.Problem(vulnerable="A", max_unserved=1), sensors="A", valves="P1,P4")
    (row,) = design.playbook
    assert (row.inside, row.runs_short, row.unserved) == (("B",), {}, pytest.approx(1 / 3, abs=1e-3))


@pytest.mark.parametrize(
    ("name", "source", "loss"), [("Net3", "River", 0.675), ("town", "H3", 0.36), ("town", "Works", 0.36)]
)
def test_known_losses(name, source, loss):
    network = hc.read_network(TOWN) if name == "town" else public(name)
    sources = "reservoirs,tanks" + ",tag:hydrant" * (name == "town")
    design = hc.design(network, hc.Problem(vulnerable=sources, start_window=86_400))
    rows = [row.valves for row in design.playbook if source in row.sources]
    check = SupplyCheck(make_study(network, design.settings), Ensemble(workers=1))
    assert max(check.losses(rows)) == pytest.approx(loss, abs=0.03)


def test_a_town_that_runs_dry_has_a_loss_though_epanet_cannot_balance_it():
    network = public("ky4")
    valves = np.array([network.link_index[name] for name in ("P-365", "P-529", "P-740")])
    day = day_with(network, valves)
    # With the reservoir shut out, consumers get what the tanks hold above their least levels: feet, from the file.
    held = sum(np.pi / 4 * across**2 * depth for across, depth in ((58, 5), (44, 12), (70, 25))) * 0.3048**3
    assert day.hourly.sum() == pytest.approx(held, rel=0.02)


def test_pumps_that_work_against_a_sealed_tank_lose_no_water():
    network = public("Net6")
    valves = np.array([network.link_index[f"LINK-{number}"] for number in (1877, 2943, 2995, 3023)])
    day = day_with(network, valves)
    # The model's own run, in which demand is always met, gives the day's water.
    assert day.unbalanced == 0 and day.hourly.sum() == pytest.approx(simulate(network, 86_400).consumed, rel=0.01)


def test_a_dry_zone_has_water_again_when_its_pump_starts(tmp_path):
    pumped = CHAIN.replace("R 50", "R 50\nR2 0") + "[PUMPS]\nU R2 D HEAD K\n[CURVES]\nK 10 30\n[STATUS]\nU Closed\n"
    network = read(tmp_path, pumped + "[CONTROLS]\nLINK U OPEN AT TIME 6\n")
    day = day_with(network, np.array([network.link_index["P2"]]))
    assert day.hourly == pytest.approx([0] * 6 + [36] * 18, abs=0.05)


def test_a_failed_simulation_is_unknown_everywhere(tmp_path, monkeypatch):
    def failing(self):
        raise EpanetError(110)

    monkeypatch.setattr(PressureDrivenSolver, "solve", failing)
    words = ["design", write(tmp_path, STANDBY), "--vulnerable", "R", "--workers", 1]
    assert "The loss is unknown for the alarm at R" in run(*words, "--verify", "--starts", 0, "-o", tmp_path).stdout
    assert hc.load_design(tmp_path / "design.json").playbook[0].unserved is None
    assert ",unknown," in (tmp_path / "playbook.csv").read_text("utf-8")
    reasons = run_json(*words, "--max-unserved", "100%", status=1)["reasons"]
    assert "though one may exist" in reasons[0] and "is unknown" in reasons[1]


def test_without_a_simulation_the_verdict_says_so(tmp_path):
    design = hc.design(read(tmp_path, CHAIN.replace("A 0 0", "A 0 1")))
    text = said_of(design)["Supply"]
    assert design.playbook[0].unserved is None and "Pressure was not checked" in text
    assert "seals in or cuts off 2 consumers" in text


def test_a_needless_loss_is_pointed_out_in_every_output(tmp_path):
    # T joins at C, so a valve on P4 shuts it out as well, and one on P2 does not.
    path = write(tmp_path, STANDBY.replace("T 30 2 0 4 10", "T 30 2 0 4 30").replace("P5 T D", "P5 T C"))
    own = ["--vulnerable", "R", "--sensors", "R", "--valves", "P4", "--starts", 0, "--workers", 1]
    printed = run("verify", path, *own, "-o", tmp_path).stdout
    assert "R (100%, against 0%). Design with --max-unserved 10%" in printed and "the first at once (D)" in printed
    assert hc.load_design(tmp_path / "design.json").playbook[0].unserved == pytest.approx(1, abs=1e-3)
    assert "unserved_percent" in (tmp_path / "playbook.csv").read_text("utf-8")


def test_equal_rows_are_simulated_once_and_on_the_given_executor(tmp_path, monkeypatch):
    class Counting(ThreadPoolExecutor):
        def submit(self, work, task):
            closures.extend([tuple(task[0])] if getattr(work, "func", None) is supply.find_worst_closure else [])
            return super().submit(work, task)

    network, closures = read(tmp_path, STANDBY), []
    problem = hc.Problem(vulnerable="R,A", sensors="R,A", valve_sites="P4", start_window=1)
    with Counting(1) as executor:
        design = hc.design(
            network, replace(problem, max_unserved=0.1), verify=hc.ReplayOptions(at=[0]), executor=executor
        )
    assert len(design.playbook) == 2 and closures == [(3,)]


@pytest.mark.parametrize(("every", "known"), [(50, True), (3, False)])
def test_unbalanced_steps_are_noted_and_many_make_the_loss_unknown(tmp_path, monkeypatch, every, known):
    solve, steps = PressureDrivenSolver.solve, count(1)
    monkeypatch.setattr(PressureDrivenSolver, "solve", lambda taps: (*solve(taps)[:2], next(steps) % every > 0))
    (row,) = replayed(read(tmp_path, STANDBY)).supply
    assert (row.unserved is not None) == known and "did not balance" in row.supply_note


def loss_of(network, source, valves):
    problem = hc.Problem(vulnerable=source, start_window=1, delay=0, max_unserved=1)
    (row,) = hc.evaluate(network, problem, sensors=source, valves=valves).playbook
    return row


@pytest.mark.parametrize("inside", [0, 4])
def test_a_sealed_in_well_serves_only_those_inside(tmp_path, inside):
    well = STANDBY.replace("[RESERVOIRS]\nR 50", f"R 0 -{10 + inside}").replace("A 0 0", f"A 0 {inside}")
    row = loss_of(read(tmp_path, well), "R", "P2")
    assert row.unserved == pytest.approx((1 - 15_708 / 86_400) * 10 / (10 + inside), abs=0.005)


MAINS = (
    "[OPTIONS]\nUnits LPS\n[RESERVOIRS]\nR 60\n[JUNCTIONS]\nA 0 0\n[PIPES]\nP1 R A 1000 200 120\nP2 A C 1000 200 120\n"
)
STANDBYS = {
    # C's 10 L/s come from 19.6 m3 in a tank that is fed 1 L/s, and so empties again and again.
    "break tank": (
        "[JUNCTIONS];C 0 10;F 30 0;G 30 0;[RESERVOIRS];S 60;[TANKS];T 30 1 0 1 5;[VALVES];V F G 200 FCV 1;"
        "[PIPES];P3 G T 10 200 120;P4 T C 100 200 120 0 CV;P5 S F 10 200 120",
        1 - (86.4 + 19.6) / 864,
    ),
    "well behind a PRV": ("[JUNCTIONS];C 0 -15;D 0 10;[VALVES];V C D 200 PRV 30 0", 0),
    # The pump's curve at that speed meets the demand's at 1.7 L/s.
    "convex pump": (
        "[JUNCTIONS];C 24 10;[RESERVOIRS];S 0;[PUMPS];U S C HEAD K SPEED 0.8;[CURVES];K 0 50;K 10 30;K 20 25",
        0.83,
    ),
    "rule on a dry zone": (
        "[JUNCTIONS];C 0 1000 P;[PATTERNS];P 0.01;[RESERVOIRS];S 0;[PUMPS];U S C HEAD K;[CURVES];K 10 40;"
        "[STATUS];U Closed;[RULES];RULE 1;IF NODE C PRESSURE BELOW 15;THEN PUMP U STATUS IS OPEN",
        0,
    ),
}


@pytest.mark.parametrize("name", STANDBYS)
def test_a_standby_supply_by_hand(tmp_path, name):
    rows, loss = STANDBYS[name]
    network = read(tmp_path, MAINS + rows.replace(";", "\n"))
    assert loss_of(network, "R", "P1").unserved == pytest.approx(loss, abs=0.01)


def test_an_emitter_is_no_source_of_water(tmp_path):
    high = CHAIN.replace("C 0 0", "C 30 0") + "[EMITTERS]\nC 3\n"
    assert loss_of(read(tmp_path, high), "R", "P2").unserved == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("diameter", "loss"), [(300, 1 - 314.2 / 864), (600, None)])
def test_water_that_sloshing_tanks_make_is_not_counted(tmp_path, diameter, loss):
    tanks = f"[TANKS]\nT 40 2 0 2 10\nU 40.5 2 0 2 10\n[PIPES]\nP5 T D 10 200 120\nP6 U T 5 {diameter} 120\n"
    network = read(tmp_path, CHAIN + tanks + "[TIMES]\nHydraulic Timestep 0:05\n")
    assert loss_of(network, "R", "P2").unserved == pytest.approx(loss, abs=0.03)


def test_a_town_without_water_has_no_known_loss(tmp_path):
    row = loss_of(read(tmp_path, CHAIN.replace("R 50", "R -5")), "R", "P2")
    assert row.unserved is None and "no consumer gets any water" in row.supply_note


def test_a_dry_hour_with_nothing_shut_does_not_hide_the_others(tmp_path):
    dry = CHAIN.replace("R 50", "R 50 H") + "[PATTERNS]\nH 1 1 1 1 1 -1 1 1\n"
    assert loss_of(read(tmp_path, dry), "R", "P2").runs_short == {"D": 0}


def test_an_edited_row_keeps_neither_its_loss_nor_its_proof(tmp_path):
    network = read(tmp_path, STANDBY)
    design = hc.evaluate(network, hc.Problem(vulnerable="R", max_unserved=1), sensors="R", valves="P2,P5")
    hc.write_report(network, replace(design, playbook=(replace(design.playbook[0], valves=("P2", "P5")),)), tmp_path)
    saved = hc.load_design(tmp_path / "design.json")
    assert (saved.status, saved.playbook[0].unserved) == ("infeasible", None) and "was edited" in saved.reasons[0]
