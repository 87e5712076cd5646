"""Names of places, from their tables to what people read."""

import pytest
from support import CHAIN, read, run, run_json, write

import hydrocordon as hc

SHARED_ID = CHAIN.replace("P2", "B")  # a node and a link


def test_names_come_from_three_tables_and_the_files_read_back(tmp_path):
    network = write(tmp_path, CHAIN)
    sites = write(tmp_path, "id,name,cost\nR,Old name,1\nP2,Mill Lane,0.5\n", "sites.csv")
    weights = write(tmp_path, "node,name,population\nD,School,5\nC,Smith,1\nC,Jones,1\n", "weights.csv")
    names = write(tmp_path, 'id,name\nR,"=Works,\n north"\nA,#N/A\n', "names.csv")
    out = tmp_path / "out"
    result = run("design", network, "--sites", sites, "--weights", weights, "--names", names, "-o", out)
    assert "=Works, north (R)" in result.stdout and "Mill Lane (P2)" in result.stdout
    saved = {"node:R": "=Works, north", "link:P2": "Mill Lane", "node:D": "School"}
    assert hc.load_design(out / "design.json").settings.names == saved
    assert run_json("design", out / "study.toml")["settings"]["names"] == saved
    again = run_json("design", network, "--sites", out / "installed.csv", "--sensors", f"@{out / 'sensors.csv'}")
    assert again["cost"] == 0 and again["settings"]["names"]["node:R"] == "=Works, north"


def test_a_column_of_ids_may_still_be_called_name(tmp_path):
    sites = write(tmp_path, "name,cost\nR,7\n", "sites.csv")
    settings = run_json("design", write(tmp_path, CHAIN), "--sites", sites)["settings"]
    assert settings["sites"][0]["id"] == "R" and "names" not in settings


def test_other_sites_are_not_taken_for_a_list_of_sensors(tmp_path):
    sensors = write(tmp_path, "sensor,other_sites,sensor_name\nR,A,Works\n", "sensors.csv")
    assert run_json("design", write(tmp_path, CHAIN), "--sensors", f"@{sensors}")["sensors"] == ["R"]


def test_a_node_and_a_link_of_one_id_keep_their_own_names(tmp_path):
    network = read(tmp_path, SHARED_ID)
    table = write(tmp_path, "id,name,type\nB,Square,node\nB,Main,link\n", "names.csv")
    assert hc.read_names(table, network) == {"node:B": "Square", "link:B": "Main"}
    with pytest.raises(hc.InputError, match="node:B or link:B"):
        hc.design(network, hc.Problem(names={"B": "Square"}))
    with pytest.raises(hc.InputError, match="read_names"):
        hc.Problem(names="names.csv")


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ("B,Square", "both a node and a link"),
        ("A,x\nZ,y", "line 3: there is no"),
        ("A,x\nA,y", "another name on line 2"),
    ],
)
def test_faults_of_a_table_of_names(tmp_path, rows, fault):
    with pytest.raises(hc.InputError, match=fault):
        hc.read_names(write(tmp_path, f"id,name\n{rows}\n", "names.csv"), read(tmp_path, SHARED_ID))
