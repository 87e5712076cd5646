"""What a buyer and an operator are told: at which end a valve belongs, whom to warn, and which cards are current."""

from dataclasses import replace

from support import CHAIN, read, run, write

import hydrocordon as hc
from hydrocordon.api.writing import report_files
from hydrocordon.model.design import row_area
from hydrocordon.model.fitting import fitting_ends, with_ends_of_the_plan
from hydrocordon.model.saved import find_devices
from hydrocordon.optimize.budget.search import Search
from hydrocordon.optimize.formulation import Outcome

# The flow between the two reservoirs turns, so that events at one node set off different sensors.
TURNING = """\
[JUNCTIONS]
J0 0 1 B
J1 0 0 B
J2 0 2 B
J3 0 1 A
J5 0 0 B
J6 0 1 B
J7 0 1 A
[RESERVOIRS]
R 50 HH
T 50
[PIPES]
P0 J0 J1 100 150 110
P2 J1 J2 1500 200 110
P3 J1 J5 400 150 110
P4 J2 J3 400 150 110
P5 J2 J6 100 100 110
P6 J3 J7 100 200 110
P7 J5 J6 100 100 110
P8 R J0 100 100 110
P9 T J7 400 200 110
[PATTERNS]
A .3 1.8 1 .5
B 1.6 .2 .7 1.5
HH 1.03 .97 1 1.01
[TIMES]
Duration 24
Pattern Timestep 6:00
[OPTIONS]
Units LPS
"""


def test_a_narrowed_row_gets_its_valves_at_the_clean_end(tmp_path):
    network = read(tmp_path, TURNING)
    problem = hc.Problem(vulnerable="J1,J3,J5,J6", budget=20, start_window=86_400)
    design = hc.evaluate(network, problem, sensors="J0,J3,J5,J6,J7", valves="P2,P3,P4,P5,P6,P7,P8,P9")
    assert any(row.touched for row in design.playbook)
    ends = fitting_ends(network, design)
    for row in design.playbook:
        area = {node for segment in row_area(design, row) for node in design.segments[segment]}
        for link in map(network.link_index.get, row.valves):
            clean = {network.node_ids[network.start[link]], network.node_ids[network.end[link]]} - area
            assert clean <= set(ends[network.link_ids[link]])


def test_a_valve_has_one_end_in_every_phase(tmp_path):
    network = read(tmp_path, CHAIN.replace("P3 B C", "P3 C B"))
    problem = hc.Problem(vulnerable="R", budget=5, start_window=60, delay=0)
    first = hc.evaluate(network, problem, sensors="R", valves="P3")
    second = hc.evaluate(network, problem, sensors="R", valves="P2,P3")
    assert [fitting_ends(network, phase)["P3"] for phase in (first, second)] == [("C",), ("B",)]
    phases = with_ends_of_the_plan(network, [first, second])
    assert [fitting_ends(network, phase)["P3"] for phase in phases] == [("C",), ("C",)]


def test_a_card_never_says_to_warn_nobody_of_an_event_that_is_not_sealed_in(tmp_path):
    network = read(tmp_path, CHAIN)
    design = hc.evaluate(network, hc.Problem(vulnerable="R", budget=1, start_window=60), sensors="A", valves=())
    cards = report_files(network, design, None)["cards.html"]
    assert "Nobody." not in cards and "All who may be downstream" in cards


def test_a_valve_that_no_alarm_shuts_is_not_bought(tmp_path, monkeypatch):
    network = read(tmp_path, CHAIN)
    wasteful = Outcome(find_devices(network, "R", "P3,P4"), 0.0, proved=False)
    monkeypatch.setattr(Search, "solve", lambda *_: replace(wasteful, risk=0.0))
    problem = hc.Problem(vulnerable="R", start_window=60)
    assert hc.design(network, replace(problem, budget=3)).valves == ("P3",)
    assert [point.valves for point in hc.frontier(network, problem, phases=[3, 4]).points] == [("P3",), ("P3",)]


def test_an_earlier_plans_cards_do_not_stay(tmp_path):
    words = (write(tmp_path, CHAIN), "--vulnerable", "R", "--start-window", "1min", "-o", tmp_path / "plan")
    assert "Phase 1 buys nothing" in run("frontier", *words, "--phases", "1,2,3").stderr
    own = write(tmp_path / "plan", "Our own notes", "cards-9.html")
    said = run("frontier", *words, "--phases", "2,3").stderr
    assert sorted(path.name for path in (tmp_path / "plan").glob("cards-*.html")) == [
        "cards-1.html",
        "cards-2.html",
        own.name,
    ]
    assert "cards-3.html was an earlier plan's" in said and "design-3.json" in said
