"""Runs, what is kept across a restart, and the quick estimates against the full assessment."""

import shutil

import numpy as np
import psutil
import pytest
from random_models import random_model
from serving import serving
from support import CHAIN, public_path, read, write

import hydrocordon as hc
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import make_study
from hydrocordon.workbench.marking import with_ids
from hydrocordon.workbench.trying import Tryout
from hydrocordon.workbench.what_if import EventSample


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
