"""The files beside the report, the figure, the notebook view, and design.json over time."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from support import CHAIN, TOWN, read, run, run_json, write

import hydrocordon as hc
from hydrocordon.formats import output
from hydrocordon.report import layout
from hydrocordon.report.bundle import sheet_csv
from hydrocordon.report.tables import Sheet

PLACED = CHAIN + "[COORDINATES]\n" + "".join(f"{node} {500000 + 100 * at} 0\n" for at, node in enumerate("RABCD"))


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


@pytest.mark.parametrize("name", ["=1+1", "@SUM(A1)", "-2+3", "007", "1E5", "3-4"])
def test_an_id_stays_text_in_a_spreadsheet_and_reads_back(tmp_path, name):
    network = write(tmp_path, CHAIN.replace("R ", name + " "))
    run("design", network, "-o", tmp_path)
    assert (tmp_path / "sensors.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert rows(tmp_path / "sensors.csv")[0]["sensor"] == rows(tmp_path / "playbook.csv")[0]["alarm"] == "'" + name
    own = ["--sensors", f"@{tmp_path / 'sensors.csv'}", "--valves", f"@{tmp_path / 'valves.csv'}"]
    assert run_json("verify", network, *own, "--at", "0", "--workers", 1)["sensors"] == [name]


def test_a_long_list_is_split_over_rows_and_loses_nothing():
    ids = tuple(f"JUNCTION-{number}" for number in range(9000))
    found = list(csv.reader(sheet_csv(Sheet("", ("alarm", "inside"), [("S", ids)])).splitlines()))[1:]
    assert max(len(row[1]) for row in found) < 32_767 and {row[0] for row in found} == {"S"}
    assert tuple(", ".join(row[1] for row in found).split(", ")) == ids


def test_geojson_is_local_unless_a_system_is_given(tmp_path):
    network = write(tmp_path, PLACED)
    run("design", network, "-o", tmp_path)
    local = json.loads((tmp_path / "sensors.geojson").read_text())
    assert "local coordinates" in local["name"] and local["features"][0]["geometry"]["coordinates"] == [500000, 0]
    run("report", network, tmp_path / "design.json", "-o", tmp_path, "--crs", "EPSG:32643")
    world = json.loads((tmp_path / "sensors.geojson").read_text())
    # UTM zone 43 has its false origin on the equator at 75 degrees east.
    assert "crs" not in world and world["features"][0]["geometry"]["coordinates"] == pytest.approx([75, 0])
    for crs, cause in (("EPSG:4326", "not on Earth"), ("nonsense", "not a known")):
        assert cause in run("design", network, "-o", tmp_path, "--crs", crs, status=2).stderr


def test_a_layout_is_made_or_completed(tmp_path):
    network = read(tmp_path, PLACED.replace("B 500200 0\n", ""))
    assert layout.positions(network)[network.node_index["B"]] == pytest.approx([500200, 0], abs=10)
    town = hc.read_network(TOWN)
    xy = layout.positions(replace(town, xy=np.zeros_like(town.xy)))
    lengths = np.hypot(*(xy[town.start] - xy[town.end]).T)
    assert lengths.min() > 0.2 and lengths.max() < np.ptp(xy, axis=0).max() / 8


def test_the_figure_and_the_notebook_view(tmp_path):
    network = read(tmp_path, PLACED.replace("R ", "<b> "))
    design = hc.design(network)
    figure = hc.plot_design(network, design)
    figure.savefig(tmp_path / "figure.png")
    drawn = {points.get_label(): points.get_offsets().tolist() for points in figure.axes[0].collections}
    assert drawn["Sensor"] == drawn["Source"] == [[500000, 0]] and len(drawn["Valve"]) == 1
    assert "&lt;b&gt;" in design._repr_html_() and "Proved optimal" in design._repr_html_()


def test_a_report_does_not_repeat_the_claims_of_an_edited_design(tmp_path):
    network = read(tmp_path, CHAIN)
    design = hc.design(network, verify=hc.ReplayOptions(at=[0]), workers=1)
    assert "1 contained" in hc.write_report(network, design, tmp_path).read_text()
    page = hc.write_report(network, replace(design, valves=()), tmp_path).read_text()
    assert "Not safe" in page and "Proved optimal" not in page and "1 contained" not in page


def test_a_report_takes_a_later_replay_of_the_same_design_only(tmp_path):
    network, words = write(tmp_path, CHAIN), ["--at", "0", "--workers", 1, "-o", tmp_path / "v"]
    run("design", network, "-o", tmp_path)
    assert "None was run" in (tmp_path / "report.html").read_text()
    again = ["report", network, tmp_path / "design.json", "-o", tmp_path, "--replay", tmp_path / "v" / "verify.json"]
    run("verify", network, tmp_path / "design.json", "--delay", "2h", *words, status=1)
    run(*again)
    assert "Path to the first" in (tmp_path / "report.html").read_text()
    run("verify", network, "--sensors", "A", "--valves", "P4", *words)
    assert "replay of other devices" in run(*again, status=2).stderr


def test_an_interrupted_write_leaves_the_old_files(tmp_path, monkeypatch):
    def interrupt(descriptor):
        if len(list(tmp_path.iterdir())) == 3:
            raise KeyboardInterrupt

    write(tmp_path, "old", "a")
    monkeypatch.setattr(output.os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        output.write_files(tmp_path, {"a": "new", "b": "new"})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]
