"""The paper's tables, and its cases on public networks."""

import pytest
from scipy import sparse
from support import NINE, SIX, public, public_problem, read

import hydrocordon as hc

BUFFER = "4,20,33,34,40,47,54,57,67,127,129"


@pytest.mark.parametrize("formulation", ["compact", "big-m"])
@pytest.mark.parametrize(
    ("sources", "options", "sensors", "valves"),
    [
        (NINE, {"paper_case": 1}, 3, 12),
        (NINE, {"paper_case": 1, "cut": "both-ways"}, 3, 18),
        (NINE, {"paper_case": 2}, 4, 18),
        ("1,2,3", {"paper_case": 2}, 3, 3),
        ("131,20", {"paper_case": 2}, 1, 3),
        (NINE, {"paper_case": 3}, 9, 12),
        ("1,2,3", {"paper_case": 3}, 3, 3),
        (NINE, {"paper_case": 3, "buffer": BUFFER}, 9, 17),
        (NINE, {"paper_case": 3, "buffer_hops": 1}, 9, 17),
        (NINE, {"paper_case": 1, "identify": True}, 6, 12),
    ],
)
def test_bangalore(sources, options, sensors, valves, formulation):
    design = hc.design(public("Bangalore"), hc.Problem(vulnerable=sources, formulation=formulation, **options))
    assert (design.status, len(design.sensors), len(design.valves)) == ("optimal", sensors, valves)
    assert sorted(design.dirty_side + design.clean_side) == sorted(public("Bangalore").node_ids)
    assert set(sources.split(",")) <= set(design.dirty_side)
    assert ("78" in " ".join(n for n in design.notices if "--buffer-hops" in n)) == ("buffer_hops" in options)


def printed(case, sensors, valves, **options):
    problem = public_problem("Bangalore", paper_case=case, **options)
    design = hc.evaluate(public("Bangalore"), problem, sensors=sensors, valves=valves)
    return design, {source.id: source for source in design.sources}


def test_table_1():
    design, sources = printed(1, "41,70,85", "1,4,30,38,40,48,51,52,68,87,149,150")
    assert design.status == "feasible"
    seen = [",".join(sorted(sources[name].sensors)) for name in NINE.split(",")]
    assert seen == ["41,70,85", "41,85", "70", "41", "70", "41", "41", "85", "70"]


def test_table_3_times_to_sense():
    valves = "2,8,12,30,38,40,48,51,52,67,69,77,78,89,103,108,110"
    design, sources = printed(3, "1,7,19,33,37,39,54,57,66", valves, buffer=BUFFER)
    assert design.status == "feasible"
    assert [sources[name].detection_time for name in NINE.split(",")] == [0, 4, 1, 0, 1, 0, 0, 1, 0]


def test_the_case_2_design_is_unsafe_one_source_at_a_time():
    valves = "1,13,27,30,38,39,40,44,51,52,68,72,80,87,90,103,150,149"
    assert printed(2, "19,39,53,66", valves)[0].status == "feasible"
    design, _ = printed(3, "19,39,53,66", valves)
    assert (design.status, len(design.exposed)) == ("infeasible", 19)


def test_case_2_needs_a_both_ways_cut():
    assert hc.design(public("Bangalore"), public_problem("Bangalore", paper_case=2, cut="one-way")).cost == 16


@pytest.mark.parametrize("case", [1, 2, 3])
def test_six_nodes_from_a_csv_and_from_a_matrix(tmp_path, case):
    pairs = [[int(cell) - 1 for cell in row.split(",")[1:]] for row in SIX.split()[1:]]
    matrix = sparse.coo_array(([1] * 9, tuple(zip(*pairs, strict=True))), shape=(6, 6))
    for network in (read(tmp_path, SIX, "six.csv"), hc.read_network(matrix)):
        design = hc.design(network, hc.Problem(vulnerable="1,2", protect="6", paper_case=case))
        assert (len(design.sensors), len(design.valves)) == (1, 2)


@pytest.mark.parametrize(
    ("name", "first", "third"),
    [
        ("Net3", 6, 7),
        ("BWSN_Network_1", 3, 4),
        ("L-TOWN", 4, 6),
        ("ky4", 5, 8),
        ("Net6", 34, 49),
        ("BWSN_Network_2", 5, 6),
    ],
)
def test_public_networks(name, first, third):
    designs = [hc.design(public(name), hc.Problem(paper_case=case)) for case in (1, 3)]
    assert [design.cost for design in designs] == [first, third]
    assert any("Flow reverses" in notice for notice in designs[1].notices)


def test_infeasibility_names_source_consumer_and_hops(tmp_path):
    problem = hc.Problem(vulnerable="1", protect="3", paper_case=3, sensor_sites="6")
    design = hc.design(read(tmp_path, SIX, "six.csv"), problem)
    assert design.status == "infeasible"
    assert "Consumer 3 is 1 hop from entry point 1, and the alarm needs 3 hops: 3 hops missing" in design.reasons[0]


def test_sources_that_cannot_be_told_apart_are_named(tmp_path):
    network = read(tmp_path, "link,from,to\na,1,2\nb,2,1\nc,2,3\n", "ring.csv")
    design = hc.design(network, hc.Problem(vulnerable="1,2", protect="3", paper_case=1, identify=True))
    assert design.reasons[0].startswith("Entry points 1 and 2 cannot be told apart")
