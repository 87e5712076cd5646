"""The timed design: by hand on a chain, and against known values on public networks."""

import pytest
from support import CHAIN, TOWN, default_design, public, read

import hydrocordon as hc
from hydrocordon.model.study import make_study
from hydrocordon.optimize import containment
from hydrocordon.optimize.highs import ProgramBuilder

RACE = "link,from,to,travel_time\na,S,A,300\nb,A,B,360\nc,B,C,600\n"


@pytest.mark.parametrize(
    ("name", "sensors", "valves", "unavoidable", "consumers"),
    [
        ("Bangalore", 8, 16, 5, 24),
        ("Net3", 5, 5, 0, 59),
        ("BWSN_Network_1", 3, 5, 2, 79),
        ("L-TOWN", 3, 24, 53, 747),
        ("ky4", 5, 19, 13, 934),
        ("Net6", 32, 77, 21, 1621),
        ("BWSN_Network_2", 4, 8, 3, 10551),
    ],
)
def test_public_networks(name, sensors, valves, unavoidable, consumers):
    design = default_design(name)
    assert (design.status, design.cost, design.bound) == ("optimal", sensors + valves, sensors + valves)
    assert (len(design.unavoidable), design.consumers) == (unavoidable, consumers)
    assert all(lost.arrival <= 660.001 for lost in design.exposures)


def test_the_chain_by_hand(tmp_path):
    design = hc.evaluate(read(tmp_path, CHAIN), sensors="A", valves="P3")
    (source,) = design.sources
    assert design.status == "feasible"
    assert source.detection_time == pytest.approx(300, abs=0.1)
    assert source.spare_time == pytest.approx(1800 - 300 - 600, abs=0.1)
    assert design.cordon("R") == ("A", "B", "R")
    # Valves are sure to be shut at 300 + 660 s, and by then the front has passed B.
    assert hc.evaluate(read(tmp_path, CHAIN), sensors="A", valves="P2").exposed == ("D",)


def test_a_tie_is_lost(tmp_path):
    network = read(tmp_path, RACE, "race.csv")
    assert hc.design(network, hc.Problem(vulnerable="S", protect="B,C")).unavoidable == ("B",)
    assert hc.design(network, hc.Problem(vulnerable="S", protect="B,C", delay=599)).unavoidable == ()


def test_strict_says_what_is_missing(tmp_path):
    problem = hc.Problem(vulnerable="S", protect="A", strict=True)
    design = hc.design(read(tmp_path, RACE, "race.csv"), problem)
    assert (design.status, design.cost) == ("infeasible", None)
    for part in ("An event at S reaches consumer A in 5 min", "6 min missing", "--delay under 4 min"):
        assert part in design.reasons[0]


def test_an_undetectable_event_is_listed_and_needs_nothing(tmp_path):
    design = hc.design(read(tmp_path, RACE, "race.csv"), hc.Problem(vulnerable="B", protect="A,C", sensor_sites="S"))
    assert (design.cost, design.unavoidable, design.undetectable[0].source) == (0, ("C",), "B")


@pytest.mark.parametrize(
    ("more", "valves"),
    [
        ("", 1),
        ("[CONTROLS]\nLINK P5 CLOSED AT TIME 3", 1),
        ("[CONTROLS]\nLINK P5 OPEN AT TIME 900", 2),
        ("[CONTROLS]\nLINK P5 OPEN IF NODE D BELOW 1 DISABLED", 2),
        (
            "[RULES]\nRULE 1\nIF NODE D PRESSURE > 1\nTHEN PIPE P5 STATUS IS CLOSED\nELSE PIPE P5 STATUS IS OPEN",
            2,
        ),
    ],
)
def test_a_closed_link_is_free_only_if_nothing_can_open_it(tmp_path, more, valves):
    network = read(tmp_path, f"{CHAIN}[PIPES]\nP5 R D 100 200 120 0 Closed\n{more}")
    assert len(hc.design(network).valves) == valves


def test_the_program_does_not_grow_with_the_network(tmp_path, monkeypatch):
    sizes, program = [], ProgramBuilder.program
    monkeypatch.setattr(ProgramBuilder, "program", lambda self: sizes.append(len(self._columns)) or program(self))
    for length in (10, 1000):
        tail = "".join(f"t{at},{at or 'C'},{at + 1},60\n" for at in range(length))
        hc.design(read(tmp_path, RACE + tail, "race.csv"), hc.Problem(vulnerable="S", protect=f"C,{length}"))
    assert len(sizes) == 2 and sizes[0] == sizes[1]


def test_a_wrong_answer_from_the_optimiser_is_never_returned(monkeypatch):
    def careless(events, protected, clock, **options):
        return containment.contain(events, protected & False, clock, **options)

    monkeypatch.setattr("hydrocordon.questions.containment.contain", careless)
    with pytest.raises(RuntimeError, match="failed the independent check"):
        hc.design(hc.read_network(TOWN))


def test_a_time_limit_gives_a_safe_design_that_is_not_called_optimal():
    design = hc.design(public("ky4"), hc.Problem(time_limit=0.001))
    assert design.status == "feasible"
    assert design.bound <= 24 <= design.cost


def test_one_design_holds_under_every_loading():
    town = hc.read_network(TOWN)
    usual, robust = (hc.design(town, hc.Problem(demand_scale=scales)) for scales in ([1], [0.7, 1, 2.5]))
    for scale in (0.7, 1, 2.5):
        protect = set(town.node_names(make_study(town, hc.Problem()).consumers)) - set(robust.unavoidable)
        problem = hc.Problem(demand_scale=[scale], protect=sorted(protect))
        assert hc.evaluate(town, problem, sensors=robust.sensors, valves=robust.valves).status == "feasible"
    assert hc.evaluate(town, problem, sensors=usual.sensors, valves=usual.valves).status == "infeasible"


def test_the_same_input_gives_the_same_design():
    assert hc.design(public("ky4")) == default_design("ky4")
