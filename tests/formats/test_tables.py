"""CSV files and id lists as spreadsheets save them."""

import pytest
from support import CHAIN, read, run, run_json, write

import hydrocordon as hc

LINKS = "link,from,to,travel_time\n007,1E5,É,1234.5\nb,É,C,60\n"


@pytest.mark.parametrize(
    "data",
    [
        LINKS.encode("utf-8-sig"),
        LINKS.encode("cp1252"),
        LINKS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        LINKS.replace(",", ";").replace(".", ","),
        "sep=;\n" + LINKS.replace(",", ";").replace("1234.5", "1.234,5"),
        LINKS.replace("1234.5", '"1,234.5"'),
        "Mains, north zone\n\n" + LINKS.replace("\n", ",,\n,,,\n"),
        ' TO ; Travel Time (s) ; From ;LINK;Notes\n É ; 1234,5;1E5;="007";"new; 2019"\nC\xa0;60;É;b;\n',
    ],
)
def test_a_list_of_links(tmp_path, data):
    network = read(tmp_path, data, "links.csv")
    assert (network.link_ids, network.node_ids) == (("007", "b"), ("1E5", "É", "C"))
    assert network.volume.tolist() == [1234.5, 60]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LINKS.replace("1234.5", '"1,234"'), "line 2: travel_time '1,234' is ambiguous"),
        (LINKS.replace(",", ";").replace("1234.5", "1.234"), "line 2: travel_time '1.234' is ambiguous"),
        (LINKS.replace("1234.5", "12,5"), "line 2: 5 cells under 4 headers"),
        (LINKS.replace("1234.5", ""), "line 2: travel_time left empty"),
        (LINKS.replace("travel_time", "travle_time"), "the column 'travle_time' is unknown"),
        (LINKS.replace("\nb,", "\n007,"), "line 3: link '007' is also on line 2"),
        (LINKS.replace("007", '"007'), "line 2: not a table"),
        ("a,b,c\n", "no header row"),
        ("link,from,to\n", "no rows under the header"),
    ],
)
def test_ambiguous_or_broken_tables(tmp_path, text, cause):
    assert cause in run("inspect", write(tmp_path, text, "links.csv"), status=2).stderr


@pytest.mark.parametrize(
    "data",
    [
        "007\n1E5\n",
        "007, 1E5",
        '\ufeff"007";"1E5"\r\n\r\n',
        "007 1E5".encode("utf-16"),
        "Hydrants to guard\n\nStreet;Node ID\nHigh St;007\nLow St; 1E5 \n",
        "ID\n007\n1E5\n",
    ],
)
def test_an_id_list(tmp_path, data):
    network = write(tmp_path, CHAIN.replace("A ", "007 ").replace("B ", "1E5 "))
    found = run_json("inspect", network, "--vulnerable", f"@{write(tmp_path, data, 'ids.txt')}")
    assert found["sources"] == ["007", "1E5"]


def test_two_spellings_of_a_node_are_pointed_out(tmp_path):
    assert "look alike" in read(tmp_path, LINKS.replace("b,É", "b,E\u0301"), "links.csv").notices[0]


def test_an_empty_list_drops_no_source_silently(tmp_path):
    words = ["--vulnerable", f"reservoirs,@{write(tmp_path, '', 'ids.txt')}"]
    assert "the list is empty" in run("design", write(tmp_path, CHAIN), *words, status=2).stderr


def test_an_unknown_id_in_a_list_has_its_line(tmp_path):
    ids = write(tmp_path, "A\n\nb\n", "ids.txt")
    errors = run("design", write(tmp_path, CHAIN), "--vulnerable", f"@{ids}", status=2).stderr
    assert "ids.txt, line 3" in errors and "Did you mean 'B'" in errors


def test_sites_and_weights_from_python(tmp_path):
    network = read(tmp_path, CHAIN)
    sites = write(tmp_path, "Prices 2026\nStatus;Link;Node;Price\n;P1;;2,5\nEXISTING;;A;\n".encode("utf-16"), "s.csv")
    assert hc.read_sites(sites, network) == (hc.Site("valve", "P1", 2.5), hc.Site("sensor", "A", None, "existing"))
    weights = write(tmp_path, "Population\tNode\n12 500\tD\n", "w.csv")
    assert hc.read_node_values(weights, network, "weight") == {"D": 12_500}
