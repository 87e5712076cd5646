"""Prices, statuses, weights and likelihoods, from their files to the design."""

import pytest
from support import BASE, CHAIN, run, run_json, write

WIDE = CHAIN.replace("P3 B C 286.479 200", "P3 B C 286.479 300")


def design(tmp_path, table, *words, status=0, flag="--sites"):
    network = write(tmp_path, WIDE)
    return run_json("design", network, flag, write(tmp_path, table, "table.csv"), *words, status=status)


@pytest.mark.parametrize("mode", [[], ["--budget", 9], ["--paper-case", 3]])
def test_existing_is_free_required_is_paid_and_forbidden_is_avoided(tmp_path, mode):
    table = "type,id,cost,status\nsensor,R,,existing\nvalve,P1,,forbidden\nvalve,P2,,forbidden\n"
    found = design(tmp_path, table + "valve,P3,,forbidden\nvalve,P4,2.5,\nsensor,C,4,required\n", *mode)
    assert (sorted(found["sensors"]), found["valves"], found["cost"]) == (["C", "R"], ["P4"], 6.5)


def test_valve_price_by_diameter_and_candidates(tmp_path):
    network = write(tmp_path, WIDE + "[TAGS]\nLINK P2 chamber\nLINK P3 chamber\n")
    words = ["design", network, "--sensor-cost", 10, "--valve-sites", "tag:chamber", "--valve-cost-by-diameter"]
    assert (found := run_json(*words, "8in=3,300mm=7"))["valves"] == ["P2"] and found["cost"] == 13
    assert run_json(*words, "200mm=7,300mm=2")["valves"] == ["P3"]


def test_a_weight_makes_a_consumer(tmp_path):
    found = design(tmp_path, "node,population\nA,30\nD,10\n", flag="--weights")
    assert (found["consumers"], found["unavoidable"], found["risk"]) == (2, ["A"], 0.75)


def test_all_faults_are_listed_by_line(tmp_path):
    rows = ["type,id,cost,status", "sensor,J1,5,required", "sensor,J1,,forbidden", "valve,P1,-2,", "valve,P99,1,"]
    rows += ["sensor,J2,much,", "sensor,J3,1,maybe", "hydrant,J4,1,"]
    sites, weights = write(tmp_path, "\n".join(rows), "sites.csv"), write(tmp_path, "node,weight\nJ9,1\nJ2,-1", "w.csv")
    errors = run("design", BASE, "--sites", sites, "--weights", weights, "--budget", 3, status=2).stderr.splitlines()
    causes = [
        "more than the budget",
        "forbidden here",
        "costs -2",
        "no link 'P99'",
        "not a number",
        "'maybe'",
        "'hydrant'",
    ]
    expected = [*((f"sites.csv, line {line}:", cause) for line, cause in enumerate(causes, 2))]
    expected += [("w.csv, line 2:", "no node 'J9'"), ("w.csv, line 3:", "negative")]
    assert all(place in error and cause in error for error, (place, cause) in zip(errors, expected, strict=True))


def test_an_id_that_is_both_a_node_and_a_link_needs_a_type(tmp_path):
    network, sites = write(tmp_path, CHAIN.replace("P1", "A")), write(tmp_path, "id,cost\nA,2\n", "s.csv")
    assert "both a node and a link" in run("design", network, "--sites", sites, status=2).stderr


def test_a_likelihood_for_a_node_that_is_no_source_is_refused(tmp_path):
    table = write(tmp_path, "node,likelihood\nJ2,1\n", "l.csv")
    assert "not entry points: J2" in run("design", BASE, "--likelihoods", table, "--budget", 2, status=2).stderr
