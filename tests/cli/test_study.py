"""study.toml: repeating a run, varying it, and what is said of a wrong file."""

import json
import shutil

import pytest
from support import BASE, CHAIN, DATA, run, run_json, write

import hydrocordon as hc

pytestmark = pytest.mark.usefixtures("without_supply")


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A folder with a model and its tables, which is the current one."""
    folder = tmp_path / "Société, des eaux"
    folder.mkdir()
    write(folder, CHAIN)
    write(folder, "R\nA\n", "entries, all.csv")
    write(folder, "node,population\nD,1200\n", "people.csv")
    write(folder, "type,id,cost\nvalve,P3,€700\n", "sites.csv")
    write(folder, "mass_rate_mg_min = 100\n", "poison.toml")
    monkeypatch.chdir(folder)
    return folder


RUNS = {
    "design": "--sites sites.csv --contaminant poison.toml --delay 2min --demand-scale 0.7,1 --verify --workers 1",
    "frontier": "--points 2 --budget 3 --valve-sites P2,P3 --start-window 2h",
    "impact": "--sensors B --notice 1h --start-step 6h --start-window 12h",
}


@pytest.mark.parametrize("command", RUNS)
def test_a_study_repeats_its_run_from_another_folder_after_a_move(project, tmp_path, monkeypatch, command):
    words = ["--vulnerable", "@entries, all.csv", "--weights", "people.csv", *RUNS[command].split()]
    first = run_json(command, "net.inp", *words, "-o", "out/first")
    monkeypatch.chdir(tmp_path)
    shutil.move(project, "moved")
    assert run_json(command, "moved/out/first/study.toml", "-o", "again") == first
    assert run_json(command, "again/study.toml") == first


@pytest.mark.usefixtures("one_worker")
def test_the_command_line_overrides_the_file(project):
    run("design", "net.inp", "--delay", "2min", "--valve-cost", 3, "--verify", "--starts", 1, "-o", "out")
    words = ["--delay", "3min", "--no-verify", "--valve-cost-by-diameter", "1m=5"]
    design = run_json("design", "out/study.toml", *words)
    assert (design["settings"]["delay"], design["replay"], design["cost"]) == (180, None, 6)


def test_a_study_that_is_read_is_never_changed(project):
    run("design", "net.inp", "-o", "out")
    study = project / "out" / "study.toml"
    study.write_text(study.read_text() + "# mine\n")
    before = study.read_bytes()
    run("design", study, "-o", "out")
    assert list(study.parent.glob("*.toml")) == [study]
    assert "study-2.toml" in run("design", study, "--delay", "1min", "-o", "out").stderr
    assert study.read_bytes() == before
    assert run_json("design", "out/study-2.toml") == json.loads((project / "out" / "design.json").read_text())


@pytest.mark.usefixtures("one_worker", "rough_intervals")
def test_another_commands_study_is_kept_and_serves(project):
    design = run_json("design", "net.inp", "--budget", 2, "--start-window", "1h", "-o", "out")
    said = run("impact", "out/study.toml", "out/design.json", "-o", "harm").stderr
    assert "no use for these keys of study.toml: budget" in said
    harm = run_json("impact", "net.inp", "out/design.json", "-o", "out")
    assert run_json("impact", "out/study.toml") == harm
    assert run_json("design", "out/study-design.toml") == design


def test_a_study_written_by_hand(project):
    lines = ['network = "net.inp"', 'vulnerable = "R, A"', "max-valves = 1", "demand_scale = [0.5, 1]", "margin = 0"]
    write(project, "\r\n".join([*lines, "sensor_cost = 2.125", "protect = 'D'"]).encode("utf-8-sig"), "mine.toml")
    problem = hc.Problem(
        vulnerable="R,A", max_valves=1, demand_scale=[0.5, 1], margin=0, sensor_cost=2.125, protect="D"
    )
    run("design", "mine.toml", "-o", "out")
    assert hc.load_design("out/design.json").settings == hc.design(hc.read_network("net.inp"), problem).settings


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('dealy = "5min"', "'dealy' is not a key of a study. Did you mean 'delay'"),
        ("delay = 600", "delay must be a time with its unit"),
        ("delay = 00:10:00", "delay must be a time with its unit"),
        ('delay = "soon"', "--delay: 'soon' is not a duration"),
        ('max_sensors = "3"', "max_sensors must be a whole number"),
        ("max_sensors = true", "max_sensors must be a whole number"),
        ("max_sensors = -1", "--max-sensors must be a whole number from 0"),
        ('verify = "yes"', "verify must be true or false"),
        ("vulnerable = [1.5]", "vulnerable must be a list of ids"),
        ('vulnerable = ["Z"]', "--vulnerable: net.inp has no node 'Z'"),
        ('sites = "gone.csv"', "gone.csv: there is no such file"),
        ('gap = "5%"', "--gap needs --budget"),
        ("[budget]", "budget must be an amount"),
        ("[threat]", "a study has no sections"),
        ("delay = 5min", "not TOML"),
        ("format_version = 2", "format version 2 is from a later release"),
    ],
)
def test_a_wrong_line_is_named(project, line, cause):
    write(project, f'# mine\nnetwork = "net.inp"\n{line}\n', "study.toml")
    assert f"study.toml, line 3: {cause}" in run("design", "study.toml", status=2).stderr


def test_a_missing_model_is_named_with_its_line(project):
    write(project, '\nnetwork = "gone.inp"\n', "study.toml")
    assert "study.toml, line 2: there is no model at gone.inp" in run("design", "study.toml", status=2).stderr
    write(project, 'delay = "1h"\n', "study.toml")
    assert "it names no model" in run("design", "study.toml", status=2).stderr


def test_format_version_1_keeps_its_meaning():
    words = ["--vulnerable", "reservoirs,T1", "--demand-scale", "0.7,1", "--delay", "5min", "--sensor-cost", "$12,000"]
    assert run_json("design", DATA / "study-v1" / "study.toml") == run_json("design", BASE, *words)


def test_a_study_that_was_written_or_edited_by_hand_is_kept(project):
    mine = 'network = "net.inp"  # mine\n'
    write(project, mine, "study.toml")
    assert "kept as study-2.toml" in run("design", "net.inp", "--verify", "--workers", 1, "-o", ".").stderr
    assert "no use for these keys of study.toml: verify, workers" in run("frontier", "study.toml", "--points", 2).stderr
    run("design", "net.inp", "--delay", "1min", "-o", ".")
    assert sorted(path.name for path in project.glob("study*")) == ["study-2.toml", "study.toml"]
    assert (project / "study-2.toml").read_text() == mine
