"""The edges of the rules on supply, by hand: how much may be lost, who runs short, and what an unknown loss allows."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from support import CHAIN, read

import hydrocordon as hc
from hydrocordon.checks import supply
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.epanet import worst_closure
from hydrocordon.epanet.delivery import DayFailed
from hydrocordon.epanet.project import EpanetError
from hydrocordon.model.study import make_study
from hydrocordon.workers.ensemble import Ensemble

AT_ONCE = {"vulnerable": "R", "start_window": 1, "horizon": 3600, "delay": 0, "margin": 0}


def fork(folder, percent=1.5):
    """E draws 30% of the water and has only R, so shutting a and b loses that much: Q then feeds D and F.

    Shutting a, c and d loses F's `percent` as well.
    """
    text = f"[JUNCTIONS]\nA 0 0\nE 0 3\nF 0 {percent / 10}\nD 0 {7 - percent / 10}\n[RESERVOIRS]\nR 50\nQ 45\n"
    text += "[PIPES]\na R E 100 200 120\nb R A 100 200 120\nc A F 100 200 120\nd A D 100 200 120\n"
    return read(folder, text + "e Q D 100 200 120 0 CV\n[OPTIONS]\nUnits LPS\n")


def fail_with_shut(monkeypatch, network, *valves):
    """EPANET gives no day with just these valves shut."""
    deliver = worst_closure.deliver

    def failing(history, consumers, shut, start, step):
        if {network.link_ids[link] for link in shut} == set(valves):
            raise DayFailed("the hydraulics did not balance")
        return deliver(history, consumers, shut, start, step)

    monkeypatch.setattr(worst_closure, "deliver", failing)


@pytest.mark.parametrize(("percent", "status"), [(1.8, "feasible"), (2.2, "infeasible")])
def test_a_source_may_lose_two_points_more_than_its_floor(tmp_path, percent, status):
    design = hc.evaluate(fork(tmp_path, percent), hc.Problem(max_unserved=0.1, **AT_ONCE), sensors="R", valves="a,c,d")
    assert design.floors == {"R": pytest.approx(0.3, abs=1e-4)}
    assert design.playbook[0].unserved == pytest.approx(0.3 + percent / 100, abs=1e-4)
    assert design.status == status


def test_an_unknown_floor_excuses_nothing(tmp_path, monkeypatch):
    network = fork(tmp_path)
    fail_with_shut(monkeypatch, network, "a", "b")
    design = hc.evaluate(network, hc.Problem(max_unserved=0.1, **AT_ONCE), sensors="R", valves="a,c,d")
    assert design.playbook[0].unserved == pytest.approx(0.315, abs=1e-4)
    assert (design.status, design.floors) == ("infeasible", {})


def test_a_simulation_that_crashes_leaves_the_loss_unknown(tmp_path, monkeypatch):
    def crashing(setup, task):
        raise MemoryError

    monkeypatch.setattr(supply, "find_worst_closure", crashing)
    with ThreadPoolExecutor(1) as executor:
        design = hc.design(read(tmp_path, CHAIN), hc.Problem(max_unserved=1, **AT_ONCE), executor=executor)
    (row,) = design.playbook
    assert (design.status, row.unserved) == ("infeasible", None) and "did not finish" in row.supply_note


@pytest.mark.parametrize("rule", [{"max_unserved": 0.5}, {"critical": "D"}], ids=["cap", "critical"])
def test_under_a_budget_a_source_whose_loss_is_unknown_stays_open(tmp_path, monkeypatch, rule):
    network, problem = fork(tmp_path), hc.Problem(budget=3, **rule, **AT_ONCE)
    assert hc.evaluate(network, problem, sensors="R", valves="a,b").risk == 0
    fail_with_shut(monkeypatch, network, "a", "b")
    design = hc.evaluate(network, problem, sensors="R", valves="a,b")
    assert (design.sources[0].open_for_supply, design.playbook[0].valves) == (True, ())


def test_a_critical_consumer_is_not_called_supplied_at_a_demand_that_cannot_be_simulated(tmp_path, monkeypatch):
    network, problem = fork(tmp_path), hc.Problem(critical="D", demand_scale=[1, 2], **AT_ONCE)
    assert hc.evaluate(network, problem, sensors="R", valves="a,b").status == "feasible"
    history_of = worst_closure.history_of

    def failing(model, loading):
        if loading.scale == 2:
            raise EpanetError(110)
        return history_of(model, loading)

    monkeypatch.setattr(worst_closure, "history_of", failing)
    design = hc.evaluate(network, problem, sensors="R", valves="a,b")
    assert (design.status, design.critical[0].unknown_in) == ("infeasible", ("R",))


@pytest.mark.parametrize(("litres", "short"), [(8.8, {"D": 0}), (9.2, {})])
def test_a_consumer_runs_short_under_nine_tenths_of_its_water(tmp_path, litres, short):
    # With R shut out, D gets what the flow control valve passes, of the 10 L/s that it draws.
    standby = "[RESERVOIRS]\nQ 45\n[JUNCTIONS]\nF 0 0\nG 0 0\n[PIPES]\nP5 Q F 10 200 120\nP6 G D 10 200 120 0 CV\n"
    network = read(tmp_path, f"{CHAIN}{standby}[VALVES]\nV F G 200 FCV {litres}\n")
    (row,) = hc.evaluate(network, hc.Problem(max_unserved=1, **AT_ONCE), sensors="R", valves="P1").playbook
    assert (row.unserved, row.runs_short) == (pytest.approx(1 - litres / 10, abs=1e-3), short)


def test_a_search_that_ended_at_the_cap_is_finished_before_its_row_is_reported(tmp_path):
    # T holds 2 m x 78.54 m2, or 15,708 s of D's 10 L/s.
    network = read(tmp_path, CHAIN + "[TANKS]\nT 30 2 0 4 10\n[PIPES]\nP5 T D 50 200 120 0 CV\n")
    design = hc.evaluate(network, hc.Problem(**AT_ONCE), sensors="R", valves="P1")
    check = SupplyCheck(make_study(network, design.settings), Ensemble(workers=1))
    assert check.losses([("P1",)], enough=0.1)[0] > 0.1
    (row,) = check.of(design.playbook)
    assert row.holds_out == pytest.approx(15_708, abs=300)


def test_of_two_groups_of_rows_the_one_that_loses_more_is_given(tmp_path):
    # Each river feeds its own town through two works and a thin old main. The towns draw 30 and 10 L/s.
    text = "[OPTIONS]\nUnits LPS\n"
    for n, demand in ((1, 10), (2, 30)):
        text += f"[JUNCTIONS]\nE{n} 0 0\nW{n} 0 0\nT{n} 0 {demand}\n[RESERVOIRS]\nR{n} 60\n[PIPES]\n"
        text += f"e{n} R{n} E{n} 20 200 120\nw{n} R{n} W{n} 30 200 120\nold{n} R{n} T{n} 5000 10 100\n"
        text += f"f{n} E{n} T{n} 100 200 120\nx{n} W{n} T{n} 100 200 120\n"
    problem = hc.Problem(budget=12, max_unserved=0.1, **AT_ONCE | {"vulnerable": "R1,R2,E1,W1,E2,W2"})
    design = hc.evaluate(read(tmp_path, text), problem, sensors="E1,W1,E2,W2", valves="e1,w1,f1,x1,e2,w2,f2,x2")
    assert (design.rows_together, design.unserved_together) == (("E2", "W2"), pytest.approx(0.75, abs=0.005))


def test_a_critical_consumer_runs_short_at_a_closure_that_is_not_the_worst(tmp_path):
    # K has only R, and draws in the first 6 h. The clinic H peaks at 1 L/s from 36 h, when its thin pipe gives 0.3.
    text = "[JUNCTIONS]\nK 0 10 Early\nH 0 0.1 Late\n[RESERVOIRS]\nR 50\nQ 45\n[OPTIONS]\nUnits LPS\n"
    text += "[PIPES]\na R K 100 200 120\nb R H 100 200 120\nc Q H 1500 25 120 0 CV\n[TIMES]\nPattern Timestep 6\n"
    text += "[PATTERNS]\nEarly 1 0 0 0 0 0 0 0 0 0 0 0\nLate 1 1 1 1 1 1 10 1 1 1 1 1\n"
    problem = hc.Problem(critical="H", **AT_ONCE | {"start_window": 86_400})
    design = hc.evaluate(read(tmp_path, text), problem, sensors="R", valves="a,b")
    (row,) = design.playbook
    assert (row.worst_closure, row.unserved) == (0, pytest.approx(216 / (216 + 8.64), abs=0.005))
    assert "H" in row.runs_short and design.critical[0].short_in == ("R",)
