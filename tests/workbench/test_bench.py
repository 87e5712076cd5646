"""Runs, what is kept across a restart, and the quick estimates against the full assessment."""

import json
import os
import shutil

import msgspec
import numpy as np
import psutil
import pytest
from random_models import random_model
from serving import serving
from support import CHAIN, DATA, public_path, read, write

import hydrocordon as hc
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import make_study
from hydrocordon.workbench import form, runner
from hydrocordon.workbench.marking import with_ids
from hydrocordon.workbench.trying import Tryout
from hydrocordon.workbench.what_if import EventSample
from hydrocordon.workbench.workspace import Workspace


def test_a_users_study_is_taken_up_and_never_changed_and_a_restart_loses_nothing(tmp_path):
    write(tmp_path, CHAIN)
    (tmp_path / "plan").mkdir()
    table = 'type,id,cost,name\nvalve,P2,"$1,125",Mill Lane\n'
    sites = write(tmp_path / "plan", table, "sites.csv")
    text = 'network = "../net.inp"\nstart_window = "1min"\nsites = "sites.csv"\n'
    study = write(tmp_path / "plan", text, "study.toml")
    with serving(study) as client:
        client.do("mark-sites", kind="valve", ids=["P2", "P3"], status="manual")
        client.set(sites=write(tmp_path / "plan", "type,id,cost\nvalve,P3,7\n", "more.csv").name)
        client.do("mark-nodes", option="vulnerable", ids=["A"], wanted=True)
        client.do("mark-nodes", option="critical", ids=["A", "D"], wanted=True)
        assert "draw no water" in client.do("mark-nodes", 400, option="critical", ids=["B"], wanted=True)["faults"][0]
        before = client.do("readings", readings=[["8:15", "C", "positive"]]), client.do("marks")
        assert "warn 1 consumer" in client.do("incident")["headline"]

        psutil.Process(client.bench.assistant._child.pid).kill()
        assert "ended unexpectedly" in client.do("marks", 400)["faults"][0]
    with serving(study) as client:
        assert (client.do("overview"), client.do("marks")) == before
    marks = before[1]
    assert marks["lists"] == {"vulnerable": ["A", "R"], "critical": ["D"]} and marks["currency"] == "$"
    assert marks["sites"][0] == {"type": "valve", "id": "P2", "cost": 1125, "status": "manual", "name": "Mill Lane"}
    assert marks["sites"][1] == {"type": "valve", "id": "P3", "cost": 7, "status": "manual"}
    assert (study.read_text(), sites.read_text()) == (text, table)


def test_stop_keeps_the_best_design_and_a_crash_is_a_message(tmp_path):
    with serving(tmp_path / shutil.copy(public_path("Net3"), tmp_path)) as client:
        client.set(vulnerable="junctions", budget="14", start_window="6h", start_step="3h", time_limit="10min")
        client.do("run")
        assert "still going on" in client.do("run", 400)["faults"][0]
        psutil.Process(client.bench.run._child.pid).kill()
        assert "ended unexpectedly" in client.run_until()["messages"][0]

        client.do("run")
        assert client.run_until(lambda run: run["best"] and run["best"]["valves"])["isRunning"]
        client.send("POST", "stop")
        assert not client.run_until()["failed"]
        chosen = client.do("overview")["chosen"]
        assert not client.do("overview")["isOutdated"]
        assert client.do("mark-sites", kind="sensor", ids=["15"], status="forbidden")["isOutdated"]
    design = hc.load_design(tmp_path / "Net3-workbench" / chosen)
    assert design.valves and design.risk < design.baseline_risk and "interrupted" in " ".join(design.notices)


def test_a_page_that_is_out_of_date_is_refused_and_nothing_edited_elsewhere_is_lost(tmp_path):
    model = write(tmp_path, CHAIN)
    people = write(tmp_path, "node,population\nD,100\n", "people.csv")
    study = tmp_path / "net-workbench" / "study.toml"
    with serving(model) as client:
        client.set(weights=people.name, delay="5min")
        edits = [
            lambda: client.do("readings", readings=[["8:15", "C", "negative"]]),  # as by another tab
            lambda: people.write_text("node,population\nD,900\n"),
            lambda: study.write_text(study.read_text().replace("5min", "7min")),
            lambda: os.utime(model, (0, 0)),
        ]
        for edit in edits:
            seen = {"Workbench-Revision": client.bench.revision}
            assert client.send("POST", "do/overview", "{}", seen)[0] == 200
            edit()
            assert client.send("POST", "do/readings", "{}", seen)[0] == 409
        client.do("mark-sites", kind="valve", ids=["P2"], status="manual")
        client.set(sites="")
        assert client.do("mark-sites", kind="valve", ids=["P3"], status="manual")["incident"]["readings"]
        assert "7min" in study.read_text() and "P2" in study.with_name("marked-sites-before-1.csv").read_text()

        assert "is unknown" in client.do("option", 400, name="encoding", text="none")["faults"][0]
        write(tmp_path, CHAIN, "other.inp")
        write(tmp_path, 'network = "other.inp"', "net.toml")
        assert [client.do("open", name=name)["model"] for name in ("net.toml", "net.inp")] == ["other.inp", "net.inp"]


def test_a_result_is_outdated_by_an_edited_table_and_so_is_one_that_came_from_it(tmp_path):
    people = write(tmp_path, "node,population\nD,100\n", "people.csv")
    workspace = Workspace(tmp_path / "work", write(tmp_path, CHAIN))
    workspace.options = {"weights": str(people)}
    workspace.save()
    workspace.new_result().mkdir()
    assert not workspace.is_outdated("result-1/design.json")
    people.write_text("node,population\nD,900\n")
    workspace.new_result(derived_from="result-1/design.json").mkdir()
    workspace.new_result().mkdir()
    assert [workspace.is_outdated(f"result-{number}/design.json") for number in (1, 2, 3)] == [True, True, False]


def test_a_workspace_of_the_first_release_opens_whole(tmp_path):
    write(tmp_path, CHAIN)
    workspace = Workspace.load(shutil.copytree(DATA / "workbench-v1", tmp_path / "net-workbench"))
    assert not workspace.is_outdated("result-1/design.json")
    stored = json.loads((DATA / "workbench-v1" / "workbench.json").read_text())
    assert json.loads(msgspec.json.encode(workspace.desk)).items() >= stored.items()
    assert workspace.has_marked_sites and workspace.options["budget"] == "3"


def test_an_id_with_a_comma_survives_its_field():
    ids = ["a,b", "tanks", "tag:x y"]
    (field,) = (field for field in form.fields({"vulnerable": ids}) if field["name"] == "vulnerable")
    assert form.option_value("vulnerable", field["value"]) == ids


def test_devices_beyond_the_budget_are_checked_for_their_risk(tmp_path, without_supply):
    model = write(tmp_path, CHAIN)
    design = hc.design(hc.read_network(model), hc.Problem(budget=1, max_valves=1, start_window=60))
    hc.save_design(design, tmp_path / "design.json")
    devices = write(tmp_path, '{"sensors": ["R"], "valves": ["P3"]}', "devices.json")
    assert (
        runner._carry_out(["check", *map(str, (model, "", tmp_path / "design.json", devices, tmp_path / "out"))]) == 0
    )
    assert (design.risk, hc.load_design(tmp_path / "out" / "design.json").risk) == (1, 0)


def test_a_source_that_is_open_for_the_supply_stays_open_in_the_estimate(tmp_path):
    network = read(tmp_path, CHAIN)
    problem = hc.Problem(budget=2, max_unserved=0.1, start_window=60)
    design = hc.evaluate(network, problem, sensors="R", valves="P3")
    study = make_study(network, design.settings)
    assert Tryout(study, design, EventSample(study)).what_if(["R"], ["P3"], [])["risk"] == design.risk == 1


def test_group_words_stay_until_one_of_their_nodes_is_taken_out():
    assert with_ids(["tanks"], ["T1", "T2"], ["T1", "all", "J"], True) == ["tanks", "id:all", "J"]
    assert with_ids(["tanks"], ["T1", "T2"], ["J"], False) == ["tanks"]
    assert with_ids(["tanks"], ["T1", "T2"], ["T1"], False) == ["T2"]


@pytest.mark.parametrize("seed", range(6))
def test_where_the_sample_holds_every_start_the_estimate_is_the_assessment(tmp_path, seed, without_supply):
    network = read(tmp_path, random_model(seed))
    options = {"confirm": 1 + seed % 2, "notice": 1800 if seed > 3 else None}
    problem = hc.Problem(vulnerable="all", budget=100, start_window=86_400, start_step=4 * 3600, **options)
    sample = EventSample(make_study(network, problem))
    random = np.random.default_rng(seed)
    for _ in range(3):
        devices = Devices(random.random(network.nodes) < 0.6, random.random(network.links) < 0.6)
        ids = {"sensors": network.node_names(devices.sensors), "valves": network.link_names(devices.valves)}
        design = hc.evaluate(network, problem, **ids)
        quick = sample.estimate(devices, np.zeros(network.links, bool))
        assert quick.risk == pytest.approx(design.risk)


def test_a_stuck_valve_and_an_event_by_hand(tmp_path):
    """The front reaches A, B, C and D after 300, 900, 1,800 and 2,100 s. Valves shut 600 s after the alarm."""
    network = read(tmp_path, CHAIN)
    problem = hc.Problem(vulnerable="R", start_window=3600)
    design = hc.evaluate(network, problem, sensors="A", valves="P3")
    study = make_study(network, design.settings)
    tryout = Tryout(study, design, EventSample(study))
    consumer = [network.node_index["D"]]
    assert tryout.what_if(["A"], ["P3"], [])["risk"] == 0
    for change in ((["A"], ["P3"], ["P3"]), (["C"], ["P3"], []), (["A"], ["P2"], [])):
        answer = tryout.what_if(*change)
        assert (answer["isChanged"], answer["risk"], answer["worse"]) == (True, 1, consumer)

    event = tryout.spread("R", 600, ["A"], ["P3"], [])
    assert (event["alarm"], event["shut"]) == pytest.approx((300, 900), abs=1) and event["holds"]
    assert not tryout.spread("R", 600, ["A"], ["P3"], ["P3"])["holds"]
    assert "raises no alarm" in tryout.spread("B", 0, ["A"], ["P3"], [])["story"]
