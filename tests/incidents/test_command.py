"""`incident` on the command line, and its files."""

import csv
import json

import pytest
from support import CHAIN, SIX, TOWN, run, run_json, write

DEMO = (TOWN, "--log", TOWN.with_name("town-log.csv"), "--model-start", "2026-03-14")
LOG = "time,id,result\n5:45,B,no\n6:00,B,yes\n6:15,B,yes\n6:15,A,no\n"


def test_the_summary_fits_a_screen_in_the_order_of_what_to_do(tmp_path):
    people = write(tmp_path, "node,population,name\nA15,900,=Mill <b>Lane</b>\n", "people.csv")
    result = run("incident", *DEMO, "--weights", people, "-o", tmp_path / "out")
    text = result.stdout
    assert sum(len(line) // 100 + 1 for line in result.output.splitlines()) <= 45
    assert text.index("1. Warn") < text.index("2. Shut") < text.index("3. Sample") < text.index("Suspects")
    assert "people" in text.splitlines()[0] and "No valves are known" in text

    saved = json.loads((tmp_path / "out" / "incident.json").read_text())
    for name, ids in (("warn", saved["warn"]), ("suspects", saved["suspects"]), ("valves", saved["isolate"]["valves"])):
        rows = list(csv.reader((tmp_path / "out" / f"incident-{name}.csv").read_text("utf-8-sig").splitlines()))
        layer = json.loads((tmp_path / "out" / f"incident-{name}.geojson").read_text())
        assert [row[0] for row in rows[1:]] == ids and len(layer["features"]) == len(ids)
    assert "'=Mill <b>Lane</b>" in (tmp_path / "out" / "incident-warn.csv").read_text("utf-8")
    assert "<b>Lane" not in (tmp_path / "out" / "incident.html").read_text("utf-8")


def test_a_study_and_its_design_serve(tmp_path):
    model = write(tmp_path, CHAIN)
    sites = write(tmp_path, "type,id,status\nvalve,P4,required\nvalve,P1,manual\n", "sites.csv")
    run("design", model, "--vulnerable", "B", "--start-window", "1min", "--sites", sites, "-o", tmp_path / "plan")
    words = (
        tmp_path / "plan" / "study.toml",
        tmp_path / "plan" / "design.json",
        "--log",
        write(tmp_path, LOG, "l.csv"),
    )
    found = run_json("incident", *words, "--crew-time", "0", "--now", "6:00")
    assert found["cordon"]["alarms"] == ["B"] and found["cordon"]["held"] is None and found["isolate"]["valves_known"]
    assert "cannot say whether it held" in run("incident", *words, "--now", "6:00").stdout


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (CHAIN, ("--stuck", "P9"), "has no link 'P9'"),
        (CHAIN, ("--now", "soon"), "--now: 'soon' is not a time"),
        (CHAIN, ("--now", "5:50"), "no reading is positive until after --now"),
        (CHAIN, ("--crew-time", "30d"), "--crew-time must be"),
        (SIX, (), "needs an EPANET model"),
    ],
)
def test_bad_options(tmp_path, model, options, message):
    path = write(tmp_path, model, "net.inp" if model is CHAIN else "net.csv")
    assert message in run("incident", path, "--log", write(tmp_path, LOG, "l.csv"), *options, status=2).stderr


def test_the_log_is_needed_and_never_replaced(tmp_path):
    model = write(tmp_path, CHAIN)
    assert "Give --log FILE" in run("incident", model, status=2).stderr
    log = write(tmp_path, LOG, "incident-samples.csv")
    assert "is an input" in run("incident", model, "--log", log, "-o", tmp_path, status=2).stderr
    assert log.read_text() == LOG
