"""The command: what it prints and writes, and how it ends."""

import json
import subprocess
import sys

import epanet
import numpy as np
import pytest
from support import BASE, CHAIN, SIX, TOWN, hydraulic_steps, press_ctrl_c, public_path, run, run_json, start, write

import hydrocordon as hc
from hydrocordon.basics.phrases import parse_duration
from hydrocordon.epanet.project import Node, open_project


def test_json_is_the_saved_design_and_nothing_else_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = run_json("design", BASE)
    assert not list(tmp_path.iterdir())
    assert {"format_version", "status", "cost", "sensors", "valves", "unavoidable", "risk", "bound"} <= set(printed)
    run("design", BASE, "-o", "out")
    assert json.loads((tmp_path / "out" / "design.json").read_text()) == printed
    assert hc.load_design("out/design.json") == hc.design(hc.read_network(BASE))


def test_infeasible_is_status_1():
    result = run("design", public_path("ky4"), "--strict", status=1)
    assert "No design meets" in result.stdout and "missing" in result.stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["nowhere.inp"], "nowhere.inp: there is no such file"),
        ([BASE.parent], "it is a folder"),
        ([BASE, "--vulnerable", "t1"], "no node 't1'. Did you mean 'T1'"),
        ([BASE, "--vulnerable", "inflows"], "there is no source"),
        ([BASE, "--vulnerable", "tag:x"], "no node tagged 'x'"),
        ([BASE, "--protect", ""], "there is no consumer"),
        ([BASE, "--delay", "10"], "'10' is not a duration"),
        ([BASE, "--delay", "-1min"], "is not a duration"),
        ([BASE, "--horizon", "0"], "--horizon must be"),
        ([BASE, "--paper-case", "4"], "--paper-case must be 1 or 2 or 3"),
        ([BASE, "--paper-case", "3", "--delay", "10min"], "--delay does not apply"),
        ([BASE, "--paper-case", "3", "--budget", "3"], "--budget does not apply"),
        ([BASE, "--cut", "one-way"], "--cut applies only"),
        ([BASE, "--identify"], "--identify applies only"),
        ([BASE, "--budget", "3", "--strict"], "--strict does not apply"),
        ([BASE, "--budget", "nan"], "--budget must be"),
        ([BASE, "--seed", "3"], "--seed needs --budget"),
        ([BASE, "--start-step", "1s"], "the limits are"),
        ([BASE, "--demand-scale", "0,7"], "--demand-scale needs"),
        ([BASE, "-o", BASE], "cannot be written"),
    ],
)
def test_bad_input_is_status_2_with_its_cause(words, cause):
    result = run("design", *words, status=2)
    assert cause in result.stderr


def test_unsolvable_hydraulics_name_the_time(tmp_path, monkeypatch):
    """Which real models fail depends on each system's rounding, so the failure is made here."""
    solve = epanet.EN_runH
    monkeypatch.setattr(epanet, "EN_runH", lambda project: found if (found := solve(project))[1] < 7200 else (110, 0))
    result = run("design", write(tmp_path, CHAIN), status=2)
    assert "hydraulics fail at 2:00" in result.stderr and "error 110" in result.stderr


def test_a_list_of_links_needs_sources_and_consumers(tmp_path):
    path = write(tmp_path, SIX, "six.csv")
    errors = run("design", path, status=2).stderr
    assert "--vulnerable" in errors and "--protect" in errors
    assert "gives no travel times" in run("design", path, "--vulnerable", "1", "--protect", "6").stderr


@pytest.mark.parametrize(("text", "seconds"), [("90s", 90), ("10min", 600), ("2h", 7200), ("1:30", 5400), ("0", 0)])
def test_durations(text, seconds):
    assert parse_duration(text, "--delay") == seconds


def test_an_id_that_is_also_a_group_word(tmp_path):
    path = write(tmp_path, CHAIN.replace("B", "all"))
    assert "Write id:all" in run("design", path, "--vulnerable", "all", status=2).stderr
    assert len(run_json("design", path, "--vulnerable", "id:all")["sources"]) == 1
    assert len(run_json("design", path, "--vulnerable", "ALL")["sources"]) == 5


def test_an_output_never_replaces_an_input(tmp_path):
    path = write(tmp_path, CHAIN, "design.json")
    assert "is an input" in run("design", path, "-o", tmp_path, status=2).stderr
    assert path.read_text() == CHAIN


def test_the_town_is_sound():
    town = hc.read_network(TOWN)
    with open_project(town.model) as project:
        pressure = np.array([project.nodes(Node.PRESSURE) for _ in hydraulic_steps(project, 172_800)])
    assert 25 < pressure[:, town.demand > 0].min() < pressure[:, town.demand > 0].max() < 70
    change = np.diff(pressure[:, -2:], axis=0)
    assert (change.max(axis=0) > 0.1).all() and (change.min(axis=0) < -0.1).all()  # both tanks fill and drain
    assert [finding.kind for finding in hc.inspect(town).findings] == ["reversing"]


@pytest.mark.usefixtures("one_worker")
def test_the_demo_keeps_the_supply_and_an_edited_town(tmp_path):
    write(tmp_path, "mine", "town.inp")
    design = run_json("demo", "-o", tmp_path)
    assert design["bound"] <= design["cost"] <= 24
    assert [row["unserved"] < 0.1 for row in design["playbook"] if "H3" in row["sources"]] == [True]
    assert (tmp_path / "town.inp").read_text() == "mine"


def test_help_loads_nothing_heavy():
    code = "import sys, hydrocordon.cli.app; print({'numpy', 'scipy', 'numba', 'highspy', 'epanet'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_ctrl_c_leaves_no_file(tmp_path):
    process = start("design", public_path("Net6"), "--horizon", "60d", "-o", tmp_path / "out")
    assert any("Running hydraulics" in line for line in process.stderr)
    press_ctrl_c(process)
    out, errors = process.communicate(timeout=60)
    assert (process.returncode, out, errors.splitlines()[-1]) == (130, "", "Interrupted.")
    assert not list(tmp_path.iterdir())
