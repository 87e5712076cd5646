"""Stuck valves, alarms that must be confirmed, and hand valves: against enumeration, the graph and EPANET."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from oracle import Case, Timed, budget_case
from random_models import model_with_stores
from support import BASE, CHAIN, DATA, TOWN, public, read, run, run_json, said_of, skip_supply, write

import hydrocordon as hc
from hydrocordon.checks.breaches import SupplyRules
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.model.design import with_supply
from hydrocordon.model.saved import devices_of
from hydrocordon.model.study import make_study
from hydrocordon.questions.guesses import Guesses
from hydrocordon.workers.ensemble import Ensemble

HOUR = 3600
# R -P1- A -P2- B -P3- C -P4- D, as in CHAIN, where C draws a little too.
TWO_TAPS = CHAIN.replace("C 0 0", "C 0 0.001")


def sealed_in(network, shut, nodes):
    """All that open links join to these nodes."""
    graph = nx.Graph()
    graph.add_nodes_from(network.node_ids)
    for link, name in enumerate(network.link_ids):
        if name not in shut and not network.closed[link]:
            graph.add_edge(network.node_ids[network.start[link]], network.node_ids[network.end[link]])
    return {node for piece in nx.connected_components(graph) if piece & set(nodes) for node in piece}


def test_two_barriers_equal_enumeration():
    doubled = single = 0
    for seed in range(45):
        case, rng = Case.random(seed)
        if seed % 2:
            case.add_sites(rng)
        case.options |= {"confirm": rng.choice([1, 1, 2]), "delay": rng.choice([0, 0, 1]), "margin": 0}
        oracle, plain, design = Timed(case), case.solver().design(), case.solver(valve_redundancy=2).design()
        nodes, cost = oracle.two_barriers()
        assert (design.status, design.cost) == ("optimal", cost), seed
        assert set(design.single_barrier) == {f"n{node}" for node in nodes}, seed
        assert design.unavoidable == plain.unavoidable, seed
        if design.cost > plain.cost:
            assert case.solver(valve_redundancy=2).evaluate(devices_of(case.network(), plain)).reasons, seed
        doubled += design.cost > plain.cost
        single += bool(nodes)
    assert doubled > 5 and single > 5


def test_confirmed_alarms_equal_enumeration():
    for seed in range(40):
        case, rng = Case.random(seed)
        case.options |= {"confirm": 2, "redundancy": rng.choice([1, 1, 2])}
        assert case.solver().design().cost == Timed(case).cheapest(), seed
    for seed in range(12):
        case = budget_case(seed, deadline=False)
        case.options["confirm"] = 2
        designs = list(Timed(case).risks())
        # Valves are not bought if no alarm could ever shut them, whatever the definition of risk credits to them.
        of_use = [designs[0], *(design for design in designs if len(design[2]) >= 2)]
        best = min(risk for risk, _, _ in of_use)
        assert case.solver().design().risk == pytest.approx(float(best)), seed


def test_what_a_stuck_valve_exposes_and_each_fallback_are_those_of_the_graph():
    found = {"fallback": 0, "none": 0}
    town = hc.read_network(TOWN)
    consumers = dict(zip(town.node_ids, town.demand.clip(0) / town.demand.clip(0).sum(), strict=True))
    for seed, options in enumerate([{}, {"valve_redundancy": 2}, {"budget": 999}]):
        rng = np.random.default_rng(seed)
        hand = town.link_names(rng.random(town.links) < 0.3)
        problem = hc.Problem(vulnerable="tanks,tag:hydrant", start_window=HOUR, manual_valves=hand, **options)
        if "budget" in options:
            valves = town.link_names(rng.random(town.links) < 0.4)
            design = hc.evaluate(town, problem, sensors=town.node_ids[::7], valves=valves)
        else:
            design = hc.design(town, problem)
        worst = dict.fromkeys(design.valves, 0.0)
        for row in design.playbook:
            cordons = [design.cordon(source) for source in row.sources]
            for valve in row.valves:
                others, fallback = set(row.valves) - {valve}, row.fallback[valve]
                for cordon in cordons:
                    exposed = sealed_in(town, others, cordon)
                    if exposed != set(cordon):
                        worst[valve] = max(worst[valve], sum(map(consumers.get, exposed)))
                found["none" if fallback is None else "fallback"] += 1
                if fallback:
                    assert set(fallback.valves) <= {*hand, *design.valves} - set(row.valves)
                    inside = sealed_in(town, others | set(fallback.valves), sum(cordons, ()))
                    assert {node for node in inside if consumers[node]} == {*row.inside, *fallback.adds}
        exposing = {valve: share for valve, share in worst.items() if share}
        assert {valve: design.if_stuck[valve] for valve in exposing} == pytest.approx(exposing)
        assert set(design.if_stuck) == set(design.valves) and exposing
    assert min(found.values()) > 0, found


@pytest.mark.usefixtures("one_worker")
def test_a_stuck_valve_on_paper_and_in_epanet(tmp_path, monkeypatch):
    skip_supply(monkeypatch)
    path = write(tmp_path, TWO_TAPS)
    words = ["--delay", 0, "--valve-sites", "P1,P2", "--manual-valves", "P4", "--horizon", "2h"]
    one = run_json("design", path, *words, "--sensors", "A", "-o", tmp_path / "one")
    assert one["if_stuck"] == {"P2": 1.0}
    assert one["playbook"][0]["fallback"] == {"P2": {"valves": ["P4"], "adds": ["C"]}}
    (row,) = csv.DictReader((tmp_path / "one" / "valves.csv").read_text("utf-8-sig").splitlines())
    assert float(row["if_stuck"]) == 1
    replay = run_json("verify", path, tmp_path / "one" / "design.json", "--stuck", "P2", "--at", 0, status=1)
    assert replay["stuck"] == ["P2"] and set(replay["results"][0]["exposed"]) == {"C", "D"}

    two = run_json("design", path, *words, "--valve-redundancy", 2, "--verify", "--workers", 1, "-o", tmp_path / "two")
    assert (two["valves"], two["if_stuck"], two["replay"]["held_when_stuck"]) == (["P1", "P2"], {"P1": 0, "P2": 0}, 2)
    saved = tmp_path / "two" / "design.json"
    assert "with P1 left open: 1 contained" in run("verify", path, saved, "--stuck", "P1", "--at", 0).stdout
    run("verify", path, saved, "--stuck", "P1,P2", "--at", 0, status=1)
    assert "has no valve on P4" in run("verify", path, saved, "--stuck", "P4", status=2).stderr
    # A replay in which the first barrier shuts too late still holds, but not with the second one stuck.
    late = run_json("verify", path, saved, "--delay", "8min", "--starts", 0, status=1)
    assert late["leaked"] == 0 and "P2 for R" in late["broken"][0]


def test_a_row_without_a_fallback_says_so(tmp_path):
    text = run("design", write(tmp_path, CHAIN), "-o", tmp_path).stdout
    assert "an event can reach 100% of the demand" in text and "no fallback for 1 of 1 valve" in text
    assert list(hc.load_design(tmp_path / "design.json").playbook[0].fallback.values()) == [None]
    assert "No fallback" in (tmp_path / "fallback.csv").read_text("utf-8-sig")


def test_two_barriers_hold_in_epanet_with_any_valve_open(tmp_path, monkeypatch):
    skip_supply(monkeypatch)
    cases = [(public("Net3"), hc.Problem(start_window=24 * HOUR, valve_redundancy=2))]
    for seed in range(2):
        network = read(tmp_path, model_with_stores(seed), f"{seed}.inp")
        options = {"start_window": 6 * HOUR, "horizon": 6 * HOUR, "delay": 60, "valve_redundancy": 2}
        cases.append((network, hc.Problem(vulnerable="R,T0", protect="J3,J4,J5,J6,J7,J8,S0,S1", **options)))
    for network, problem in cases:
        design = hc.design(network, problem)
        replay = hc.verify(network, design, hc.ReplayOptions(starts=0), workers=1)
        assert replay.holds and replay.held_when_stuck >= 2
        if network.name == "Net3.inp":
            assert (len(design.valves), len(design.single_barrier), design.unavoidable) == (11, 2, ())
            assert replay.held_when_stuck >= 9  # two of its 11 valves are somebody's only barrier


def test_nothing_is_shut_until_the_second_sensor_alarms(tmp_path, monkeypatch):
    skip_supply(monkeypatch)
    network = read(tmp_path, CHAIN)
    design = hc.design(network, hc.Problem(confirm=2, sensor_sites="R,A,B", valve_sites="P3"))
    first, second = sorted(design.playbook, key=lambda row: row.sensor != "R")
    assert (first.confirmed_by, second.confirmed_by) == ((second.sensor,), ("R",))
    wait = {"A": 300, "B": 900}[second.sensor]
    assert first.confirm_within == pytest.approx(wait, abs=1)
    (event,) = hc.verify(network, design, hc.ReplayOptions(at=[0]), workers=1).results
    assert (event.outcome, event.sensor, event.later_sensors) == ("contained", second.sensor, ("R",))
    assert (event.alarm, event.shut) == pytest.approx((wait, wait + 600), abs=11)
    assert "only once 2 different sensors" in said_of(design)["Response"]

    hasty = hc.design(network, hc.Problem())
    assert hc.verify(network, hasty, hc.ReplayOptions(at=[0], confirm=2), workers=1).leaked == 1
    spare = hc.evaluate(network, hc.Problem(confirm=2, redundancy=2), sensors="R,A,B", valves="P3")
    (event,) = hc.verify(network, spare, hc.ReplayOptions(at=[0]), workers=1).results
    assert (event.sensor, event.later_sensors) == ("B", ("A",))


def test_rows_that_confirm_each_other_keep_the_supply_together(tmp_path):
    """Two mains feed a town, which can do without either. An event at the middle works passes a sensor on each."""
    rows = ["[JUNCTIONS]", "L 0 0", "M 0 0", "N 0 0", "Town 0 10", "[RESERVOIRS]", "West 50", "Middle 50", "East 50"]
    rows += ["[PIPES]", "W West L 10 200 120", "E East N 10 200 120", "C Middle M 10 200 120"]
    rows += ["ML M L 10 200 120", "MN M N 10 200 120", "LT L Town 900 200 120", "NT N Town 900 200 120"]
    network = read(tmp_path, "\n".join([*rows, "[OPTIONS]", "Units LPS"]))
    design = hc.evaluate(network, hc.Problem(confirm=2, start_window=HOUR), sensors="West,East,L,N", valves="LT,NT")
    # The rows are set by hand, so that each of the two shuts one main, and both together shut off the town.
    own = {"L": ("LT",), "N": ("NT",)}
    playbook = tuple(replace(row, valves=own.get(row.sensor, ())) for row in design.playbook)

    supply = SupplyCheck(make_study(network, replace(design.settings, max_unserved=0.1)), Ensemble(workers=1))
    design = with_supply(replace(design, playbook=playbook), supply.of(playbook), {})
    assert max(row.unserved for row in design.playbook) < 0.01
    assert SupplyRules(supply, None).reasons(design) == (
        "The alarm at L and N loses 100% of a day's water, and one from Middle may lose 10%.",
    )


def test_hand_valves_come_from_a_table_a_layer_or_a_list(tmp_path):
    path = write(tmp_path, TWO_TAPS)
    sites = write(tmp_path, "type,id,cost,status\nvalve,P2,0.25,Manual\nvalve,P4,,manual\n", "sites.csv")
    layer = write(tmp_path, ",link,node\n0,P2,A\n1,P4,C\n", "layer.csv")
    by_table = run_json("design", path, "--sites", sites, "-o", tmp_path / "out")
    assert (by_table["valves"], by_table["cost"]) == (["P2"], 1.25)
    assert "Check where the hand valves on P2 stand" in by_table["notices"][-1]
    assert "actuator" in (tmp_path / "out" / "valves.csv").read_text("utf-8-sig")
    for given in (f"@{layer}", "P2,P4"):
        design = run_json("design", path, "--valve-sites", "P2", "--manual-valves", given)
        assert design["playbook"][0]["fallback"] == by_table["playbook"][0]["fallback"]
    wrong = write(tmp_path, "type,id,status\nsensor,A,manual\n", "wrong.csv")
    assert "wrong.csv, line 2: only a valve can be manual" in run("design", path, "--sites", wrong, status=2).stderr


def test_long_fallbacks_are_saved_once_and_open_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("hydrocordon.model.design._LONG_FALLBACK", 0)
    problem = hc.Problem(vulnerable="R,A", manual_valves="P4")
    design = hc.evaluate(read(tmp_path, TWO_TAPS), problem, sensors="R,A", valves="P3")
    hc.save_design(design, tmp_path / "design.json")
    second = json.loads((tmp_path / "design.json").read_text())["playbook"][1]["fallback"]["P3"]
    assert second == {"valves": ["P4"], "adds": None, "adds_as": ["A", "P3"]}
    assert hc.load_design(tmp_path / "design.json") == design


def test_a_report_of_an_earlier_design_says_what_a_stuck_valve_exposes(tmp_path):
    run("report", BASE, DATA / "design-v1-verified.json", "-o", tmp_path)
    design = hc.load_design(tmp_path / "design.json")
    assert set(design.if_stuck) == set(design.valves) and max(design.if_stuck.values()) > 0


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("design --valve-redundancy 2 --budget 5", "whose risk counts on every valve"),
        ("frontier --valve-redundancy 2", "does not apply to a frontier"),
        ("design --valve-redundancy 3", "from 1 to 2"),
        ("design --valve-redundancy 2 --paper-case 3", "does not apply to --paper-case"),
        ("design --confirm 2 --paper-case 3", "does not apply to --paper-case"),
        ("design --confirm 0", "from 1 to 100"),
        ("design --manual-valves P9", "--manual-valves: net.inp has no link 'P9'"),
    ],
)
def test_a_combination_without_a_meaning_is_refused(tmp_path, words, reason):
    command, *options = words.split()
    assert reason in run(command, write(tmp_path, CHAIN), *options, status=2).stderr


def test_one_valve_is_not_taken_for_two_barriers(tmp_path, without_supply, one_worker):
    path = write(tmp_path, CHAIN)
    own = ["--sensors", "R", "--valves", "P2", "--valve-redundancy", 2, "--starts", 0]
    assert "P2 for R" in run_json("verify", path, *own, status=1)["broken"][0]
    design = hc.design(hc.read_network(path))
    claimed = replace(design, settings=replace(design.settings, valve_redundancy=2))
    hc.write_report(hc.read_network(path), claimed, tmp_path)
    assert (hc.load_design(tmp_path / "design.json").status, design.status) == ("infeasible", "optimal")


def test_a_guess_that_is_no_news_ends_the_guessing():
    solver = Case.random(3)[0].solver()
    guesses, everywhere = Guesses(solver.events, solver.tightest), np.ones(solver.study.network.nodes, bool)
    assert not solver.tightest.nodes("n0").all()
    assert [guesses.shrink("n0", everywhere) for _ in range(8)][::7] == [True, False]


def test_devices_without_a_second_barrier_are_reported_with_that_reason(tmp_path, without_supply):
    network = read(tmp_path, CHAIN)
    design = hc.evaluate(network, hc.Problem(valve_redundancy=2, start_window=HOUR), sensors="R", valves="P3")
    hc.write_report(network, design, tmp_path / "out")
    assert design.reasons and hc.load_design(tmp_path / "out" / "design.json").reasons == design.reasons


@pytest.fixture(scope="module")
def one_barrier_each():
    """Two barriers are asked for, but with this delay only P3 fits before C, and only P4 before D."""
    village = hc.read_network(Path(__file__).parents[2] / "docs" / "village.inp")
    design = hc.design(village, hc.Problem(vulnerable="River", delay=900, valve_redundancy=2, start_window=HOUR))
    assert design.single_barrier == ("C", "D")
    return village, design


@pytest.mark.parametrize(("stuck", "delay", "outcome"), [("P3", None, "open"), ("P4", 3 * HOUR, "leaked")])
def test_a_stuck_valve_excuses_only_whom_it_guards(one_barrier_each, without_supply, stuck, delay, outcome):
    options = hc.ReplayOptions(stuck=stuck, delay=delay, at=[0], horizon=4 * HOUR)
    (result,) = hc.verify(*one_barrier_each, options, workers=1).results
    assert result.outcome == outcome and "C" in result.exposed


def test_a_consumer_who_is_positive_behind_a_stuck_only_barrier_is_outside_the_sealed_area(one_barrier_each):
    village, design = one_barrier_each
    log = [(time, node, True) for time in (2 * HOUR, 3 * HOUR) for node in (*design.sensors, "C")]
    cordon = hc.incident(village, log, design, stuck="P3").cordon
    assert (cordon.held, cordon.positive_outside) == (False, ("C",))
