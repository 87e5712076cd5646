"""Saved designs, frontiers and replays, of this release and of earlier ones."""

import csv
import json

import pytest
from support import BASE, CHAIN, DATA, DILUTED, read, run, run_json, write

import hydrocordon as hc
from hydrocordon.formats.design_json import to_data

pytestmark = pytest.mark.usefixtures("without_supply")

SECOND = DATA / "v1-second"


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_long_lists_that_alarms_share_are_saved_once(tmp_path, monkeypatch):
    monkeypatch.setattr("hydrocordon.model.design._LONG_LIST", 0)
    network = read(tmp_path, CHAIN)
    design = hc.evaluate(network, hc.Problem(vulnerable="R,A"), sensors="R,A", valves="P3")
    hc.write_report(network, design, tmp_path)
    second = json.loads((tmp_path / "design.json").read_text())["playbook"][1]
    assert (second["valves"], second["cut_off"], second["consumers_as"]) == (["P3"], None, "A")
    assert [row["consumers_cut_off"] for row in rows(tmp_path / "playbook.csv")] == ["D", "as for alarm A"]
    assert hc.load_design(tmp_path / "design.json") == design


def holds(whole, part):
    """Later releases may add keys, but never lose or change one."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("name", ["design-v1.json", "design-v1-paper.json", "design-v1-leaking.json"])
def test_version_1_opens_whole_and_still_fits_its_network(tmp_path, name):
    design, saved = hc.load_design(DATA / name), json.loads((DATA / name).read_text())
    assert holds(to_data(design), saved)
    network = hc.read_network(BASE) if design.network_name == "base.inp" else read(tmp_path, DILUTED)
    assert hc.verify(network, design, hc.ReplayOptions(at=[0]), workers=1).events
    assert "assessed again" not in hc.write_report(network, design, tmp_path).read_text()


def test_a_version_1_frontier_and_replay_open_whole_and_keep_their_meaning(tmp_path):
    run("report", BASE, DATA / "frontier-v1.json", "-o", tmp_path / "curve")
    run("report", BASE, DATA / "design-v1-verified.json", "--replay", DATA / "verify-v1.json", "-o", tmp_path)
    frontier, design = (json.loads((tmp_path / name).read_text()) for name in ("curve/frontier.json", "design.json"))
    assert holds(frontier, json.loads((DATA / "frontier-v1.json").read_text()))
    assert holds(design["replay"] | {"format_version": 1}, json.loads((DATA / "verify-v1.json").read_text()))
    assert "only every 5 min of the first 24 h" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["deadline", "borehole", "pulse", "notice", "supply"])
def test_designs_of_the_second_release_open_whole(name):
    path = SECOND / f"{name}.json"
    assert holds(to_data(hc.load_design(path)), json.loads(path.read_text()))


def test_the_second_releases_files_still_match_their_model_and_replay(tmp_path):
    run("report", BASE, SECOND / "frontier.json", "-o", tmp_path / "curve")
    run("report", BASE, SECOND / "supply.json", "--replay", SECOND / "verify.json", "-o", tmp_path)
    frontier, design = (json.loads((tmp_path / name).read_text()) for name in ("curve/frontier.json", "design.json"))
    saved = json.loads((SECOND / "frontier.json").read_text())
    # Its rows warned too few, so only the devices and their risks stay as they were.
    kept = [{key: point[key] for key in ("sensors", "valves", "cost", "risk")} for point in saved["points"]]
    assert holds(frontier, {"points": kept, "knee": saved["knee"]})
    assert holds(design["replay"] | {"format_version": 1}, json.loads((SECOND / "verify.json").read_text()))


@pytest.mark.parametrize(
    ("name", "model", "claim"),
    [
        ("deadline", "contact_tank", "some events from River miss the --max-detection-time of 30 min"),
        ("borehole", "borehole", "these consumers are not protected: Town"),
        ("pulse", "backwash", "these consumers are not protected: Town"),
    ],
)
def test_a_saved_claim_that_real_water_breaks_fails_the_replay_and_the_report(tmp_path, name, model, claim):
    words = [DATA / "water" / f"{model}.inp", SECOND / f"{name}.json"]
    assert any(
        claim in broken
        for broken in run_json("verify", *words, "--at", "6:01", "--horizon", "1h", "--workers", 1, status=1)["broken"]
    )
    hc.write_report(hc.read_network(words[0]), hc.load_design(words[1]), tmp_path)
    assert claim in (tmp_path / "report.html").read_text("utf-8")


def test_the_sensors_alone_of_a_saved_frontier_are_judged_again_too(tmp_path):
    said = run("report", DATA / "water" / "contact_tank.inp", SECOND / "alone.json", "-o", tmp_path).stderr
    assert "the risk is 50%, and not 0%" in said
    assert json.loads((tmp_path / "frontier.json").read_text())["sensors_alone"][-1]["risk"] == pytest.approx(0.5)


def test_a_saved_warning_that_is_too_short_is_made_whole(tmp_path):
    hc.write_report(hc.read_network(DATA / "water" / "wrong_row.inp"), hc.load_design(SECOND / "notice.json"), tmp_path)
    warned = {row.sensor: set(row.warn) for row in hc.load_design(tmp_path / "design.json").playbook}
    assert warned["Y"] == {"Town", "Village", "Suburb"}


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:200], "damaged, or not JSON"),
        (lambda text: "[]", "no valid format_version"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "Upgrade hydrocordon"),
        (lambda text: text.replace('"sensors": [', '"sensors": [7,', 1), "$.sensors[0]"),
        (lambda text: text.replace('"sensors": [', '"sensors": ["J99",', 1), "does not have: J99"),
        (lambda text: text.replace('"delay": 600.0', '"delay": -1'), "--delay must be"),
        (lambda text: text.replace('"delay": 600.0', '"delay": NaN'), "damaged"),
    ],
)
def test_a_damaged_design_gets_a_clear_message(tmp_path, damage, cause):
    hc.save_design(hc.design(hc.read_network(BASE)), tmp_path / "good.json")
    path = write(tmp_path, damage((tmp_path / "good.json").read_text()), "design.json")
    assert cause in run("verify", BASE, path, status=2).stderr
    assert cause in run("report", BASE, path, "-o", tmp_path / "out", status=2).stderr
