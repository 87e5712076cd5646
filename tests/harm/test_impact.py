"""Measures of harm by hand, and against the toolkit's and the Battle's published figures."""

import csv
import json
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import log10
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from support import CHAIN, TOOLKIT, public, read, run, run_json, toolkit_events, write

import hydrocordon as hc
from hydrocordon.epanet.window import run_window
from hydrocordon.harm.scoring import describe
from hydrocordon.harm.survey import Monitoring, Survey
from hydrocordon.questions.route import study_of
from hydrocordon.replay.valves import _estimate
from hydrocordon.workers.ensemble import Ensemble

# 600 mg/min in CHAIN's 10 L/s is 1 mg/L. It passes B after 900 s, and D drinks it from 2,100 s on, for an hour.
DOSE = hc.Contaminant(
    mass_rate_mg_min=600, injection=3600, sensor_limit_mg_l=0.5, harm_limit_mg_l=0.5, ld50_mg_kg=0.01, probit_slope=0.5
)
ONE = {"vulnerable": "R", "start_window": 1, "contaminant": DOSE}


def means(measures):
    return {name: statistics.mean for name, statistics in measures.items()}


def ill(seconds, population=2880):
    return population * NormalDist().cdf(0.5 * log10(2 * seconds / 86_400 / 70 / 0.01))


def test_every_measure_by_hand(tmp_path):
    found = hc.impact(read(tmp_path, CHAIN), sensors="B", notice=1950, **ONE)
    whole = {"time": 86_400, "missed": 1, "length": 668.451, "mass": 0.036, "volume": 36, "people": ill(3600)}
    # The alarm comes at the end of the step in which the edge does, so D drinks for 1200 + 1950 - 2100 s.
    warned = {"time": 1200, "missed": 0, "length": 668.451, "mass": 0.0105, "volume": 10.5, "people": ill(1050)}
    assert means(found.without_devices) == pytest.approx(whole, rel=1e-3)
    assert means(found.measures) == pytest.approx(warned, rel=3e-3) and (found.events, found.detected) == (1, 1)


def test_limits_ends_and_populations_by_hand(tmp_path):
    network = read(tmp_path, CHAIN)
    assert hc.impact(network, sensors="A", **ONE).measures["length"].mean == pytest.approx(95.493 + 190.986)
    weak = hc.impact(network, sensors="A", **ONE | {"contaminant": replace(DOSE, mass_rate_mg_min=200)})
    assert (weak.detected, weak.measures["volume"].mean, weak.measures["time"].mean_detected) == (0, 0, None)
    early = hc.impact(network, until=2700, weights={"D": 50}, **ONE)
    assert means(early.measures) == pytest.approx(
        {"time": 2700, "missed": 1, "length": 668.451, "mass": 0.006, "volume": 6, "people": ill(600, 50)}, rel=1e-3
    )
    assert "people" not in hc.impact(network, **ONE | {"contaminant": hc.Contaminant(mass_rate_mg_min=1)}).measures


def test_a_short_run_has_the_same_people_as_a_long_one(tmp_path):
    network = read(tmp_path, CHAIN.replace("D 0 10", "D 0 10 day") + "[PATTERNS]\nday" + " 1" * 6 + " 3" * 18)
    short, long = (hc.impact(network, sensors="B", until=hours * 3600, notice=9e3, **ONE) for hours in (4, 48))
    assert short.measures["people"].mean == pytest.approx(long.measures["people"].mean) != 0


def test_a_pulse_shorter_than_the_usual_step_is_not_diluted_by_it(tmp_path):
    pulse = ONE | {"contaminant": replace(DOSE, injection=60), "start_window": 600, "start_step": 77}
    found = hc.impact(read(tmp_path, CHAIN), sensors="B", notice=9e3, **pulse)
    assert found.detected == 1 and found.measures["volume"].mean == pytest.approx(0.6, rel=0.1)


@pytest.mark.usefixtures("rough_intervals")
def test_nobody_drinks_what_fills_a_tank(tmp_path):
    network = read(tmp_path, CHAIN + "[TANKS]\nT 30 2 0 15 20 0\n[PIPES]\nP5 C T 100 25 130\n")
    design = hc.evaluate(network, hc.Problem(vulnerable="R", start_window=1), sensors="A", valves="P3")
    found = hc.impact(network, design, contaminant=DOSE, protect="all", notice=7200, horizon=7200, workers=1)
    assert found.valves.sensors_alone["mass"].mean == pytest.approx(found.measures["mass"].mean, rel=0.01)


def test_a_sensor_on_the_source_leaves_no_length_unless_the_notice_takes_time(tmp_path):
    at_once, later = (hc.impact(read(tmp_path, CHAIN), sensors="R", notice=wait, **ONE) for wait in (0, 1))
    assert at_once.measures["length"].worst == 0 and later.measures["length"].worst >= 95.49


def test_a_stub_that_never_flows_is_not_entered(tmp_path):
    stubs = "".join(
        f"[JUNCTIONS]\nS{at} {at} 0\n[PIPES]\nQ{at} {node} S{at} 500 {90 + at} 130\n"
        for at, node in enumerate("ABCD" * 3)
    )
    assert hc.impact(read(tmp_path, CHAIN + stubs), **ONE).measures["length"].mean == pytest.approx(668.451)


def test_a_designs_priorities_are_not_populations(tmp_path):
    network = read(tmp_path, CHAIN)
    design = hc.evaluate(network, hc.Problem(budget=1, weights={"D": 3}), sensors="B", valves="")
    assert hc.impact(network, design, **ONE).without_devices["people"].mean == pytest.approx(ill(3600), rel=1e-3)
    with pytest.raises(hc.InputError, match="too large: D"):
        hc.impact(network, weights={"D": 1e40}, **ONE)


@pytest.mark.usefixtures("rough_intervals")
def test_a_sample_of_few_events_has_their_own_mean(tmp_path):
    network = read(tmp_path, CHAIN)
    design = hc.evaluate(network, hc.Problem(vulnerable="R,A,C,D", start_window=1), sensors="A", valves="P3")
    found = hc.impact(network, design, contaminant=DOSE, notice=7200, horizon=7200, workers=1)
    assert found.valves.sensors_alone["missed"].mean == found.measures["missed"].mean == 0.5


def test_nothing_is_injected_while_the_source_is_stagnant(tmp_path):
    still = read(tmp_path, CHAIN.replace("D 0 10", "D 0 10 P") + "[PATTERNS]\nP 0 1 1 1\n")
    found = hc.impact(still, sensors="R", **ONE | {"start_window": 3600, "start_step": 1800})
    assert found.detected == 0.5 and found.without_devices["mass"].worst == pytest.approx(0.018, rel=1e-3)


def test_statistics_by_hand():
    harm, likelihood = np.array([5.0, 100, 40, 10, 999], np.float32), np.array([0.5, 0.02, 0.08, 0.4, 0])
    found, exceeded = describe(harm, likelihood, harm < 20)
    expected = {"mean": 11.7, "mean_detected": 6.5 / 0.9, "worst": 100, "cvar": (0.02 * 100 + 0.03 * 40) / 0.05}
    assert vars(found) == pytest.approx(expected) and (exceeded[0], exceeded[20], exceeded[-1]) == (100, 10, 5)


def test_the_toolkits_figures():
    found = hc.impact(public("Net3"), sensors="113,121,141,163,209", contaminant=TOOLKIT, **toolkit_events())
    assert found.events == 236 and found.without_devices["mass"].mean == pytest.approx(0.13686, rel=0.002)
    assert found.measures["length"].mean / 0.3048 == pytest.approx(8655.8, rel=0.015)
    assert found.without_devices["length"].mean / 0.3048 == pytest.approx(47_126, rel=0.015)


def test_the_battles_first_network():
    path = os.environ.get("HYDROCORDON_BWSN", "")
    if not Path(path).is_file():
        pytest.skip("set HYDROCORDON_BWSN to the table of the Battle's contestants")
    network = public("BWSN_Network_1")
    rows = [row for row in csv.DictReader(Path(path).read_text("utf-8").splitlines()) if row["case"][:2] == "N1"]
    designs = [np.isin(network.node_ids, [f"JUNCTION-{at}" for at in row["junctions"].split()]) for row in rows]
    problem = hc.Problem(vulnerable="all", max_valves=0, measure="time", notice=0, until=345_600)
    survey = Survey(*run_window(study_of(network, problem)), Ensemble())
    batches = [batch for _, batch in survey.scan(Monitoring(np.any(designs, axis=0), ["people"]), lambda batch: batch)]
    errors = []
    for row, sensors in zip(rows, designs, strict=True):
        seen = np.concatenate([batch.harm[batch.alarms(sensors, 1)] for batch in batches])
        time, _, _, _, volume, people = seen.mean(axis=0, dtype=float)
        published = [float(row[key]) for key in ("Z1_min", "Z2_people", "Z3_gal", "Z4")]
        errors.append(np.array([time / 60, people, volume * 264.172, len(seen) / survey.count]) / published - 1)
    assert (len(rows), survey.count) == (27, 37_152) and (
        np.median(np.abs(errors), axis=0) < [0.02, 0.05, 0.05, 0.01]
    ).all()


def test_a_cluster_gets_the_same_figures_and_a_failure_gives_none(tmp_path):
    class Remote(ThreadPoolExecutor):
        def submit(self, work, task):
            return super().submit(pickle.loads(pickle.dumps(work)), task)

    class Broken(ThreadPoolExecutor):
        def submit(self, work, task):
            return super().submit(int, "no memory")

    terms = {"sensors": "123,203", "start_step": 7200, "demand_scale": [0.8, 1.2]}
    with Remote(2) as remote, Broken(1) as broken:
        assert hc.impact(public("Net3"), executor=remote, **terms) == hc.impact(public("Net3"), workers=1, **terms)
        with pytest.raises(hc.InputError, match="could not be followed"):
            hc.impact(public("Net3"), executor=broken, **terms)


def test_what_a_valve_is_worth_by_hand(tmp_path):
    network = read(tmp_path, CHAIN)
    design = hc.evaluate(network, hc.Problem(vulnerable="R", start_window=1), sensors="A", valves="P3")
    found = hc.impact(network, design, contaminant=DOSE, notice=3000, horizon=7200, workers=1)
    sample = found.valves
    # A alarms after 5 min, so D would drink from 35 min to 55 min. The valve shuts at 15 min, with the front at B.
    assert (sample.events, sample.failed, sample.with_valves["mass"].mean) == (200, 0, 0)
    # No harm in 200 events leaves room for the worst in about 3.7 of 200.
    assert sample.with_valves["mass"].high == pytest.approx(0.0144 * 3.69 / 200, rel=0.1)
    assert sample.saved["mass"].mean == sample.sensors_alone["mass"].mean == pytest.approx(0.012, rel=0.02)
    assert sample.sensors_alone["people"].mean == pytest.approx(ill(1200), rel=0.02)


def test_the_interval_holds_when_few_events_do_harm():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(40):
        found = _estimate((rng.random(100) < 0.01) * 50.0, least=0.0, most=50.0, failed=0)
        covered += found.low <= 0.5 <= found.high
    assert covered >= 38  # over a third of these samples hold no harm at all


def test_the_command_writes_a_table_a_layer_and_a_page(tmp_path):
    path = write(tmp_path, CHAIN.replace("R ", "=R ") + "[COORDINATES]\n=R 0 0\nA 1 0\nB 2 0\nC 3 0\nD 4 1\n")
    words = ["impact", path, "--sensors", "B", "--vulnerable", "all", "--start-window", "1h", "--notice", "1h"]
    found = run_json(*words, "-o", tmp_path)
    assert set(found["measures"]["mass"]) == {"mean", "mean_detected", "worst", "cvar"}
    assert (found["events"], found["detected"]) == (60, pytest.approx(0.6)) and "Battle" in found["notices"][0]
    rows = list(csv.DictReader((tmp_path / "impact.csv").read_text("utf-8-sig").splitlines()))
    assert {row["source"]: float(row["detected_percent"]) for row in rows} == {
        "A": 100,
        "B": 100,
        "C": 0,
        "D": 0,
        "'=R": 100,
    }
    assert len(json.loads((tmp_path / "impact.geojson").read_text())["features"]) == 5
    assert "The sensors detect 60% of events." in run(*words).stdout and "polyline" in (
        tmp_path / "impact.html"
    ).read_text("utf-8")


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("mass_rate_mg_mn = 1", "Did you mean 'mass_rate_mg_min'"),
        ('injection = "2 parsecs"', "is not a duration"),
        ("injection = 7200", "needs a unit"),
        ('injection = "0s"', "from 1 s"),
        ("injection = 2h", "not TOML"),
        ("body_kg = -70", "body_kg must be"),
        ("body_kg = nan", "body_kg must be"),
        pytest.param("body_kg = 0x" + "f" * 5000, "body_kg must be", id="huge"),
        ("body_kg = true", "body_kg must be"),
        ('body_kg = "70 kg"', "bare number"),
        ("ld50_mg_kg = 41", "go together"),
        ("mass_rate_mg_min = 6", "not TOML"),
        ("[contaminant]", "is not a key"),
    ],
)
def test_a_wrong_contaminant_file_is_refused_with_its_line(tmp_path, row, words):
    file = write(tmp_path, f"# arsenic\nmass_rate_mg_min = 5\n{row}\n", "c.toml")
    error = run("impact", write(tmp_path, CHAIN), "--contaminant", file, status=2).stderr
    assert "c.toml, line 3" in error and words in error


def test_a_contaminant_file_as_notepad_saves_it(tmp_path):
    text = '# Ars\u00e9nic\r\nmass_rate_mg_min = 479_167\r\ninjection = "2h"\r\nharm_limit_mg_l = 0.3\r\n'
    for codec in ("utf-8-sig", "utf-16", "cp1252"):
        found = hc.read_contaminant(write(tmp_path, text.encode(codec), "c.toml"))
        assert found == hc.Contaminant(mass_rate_mg_min=479_167, injection=7200, harm_limit_mg_l=0.3)


@pytest.mark.parametrize("measure", ["time", "missed", "length", "mass", "volume", "people"])
def test_chamas_tables_hold_the_same_measures(tmp_path, measure):
    network, terms = read(tmp_path, CHAIN), ONE | {"vulnerable": "R,C", "notice": 1950}
    tables = hc.chama_tables(network, hc.Problem(**terms), impact=measure)
    at_b = tables["impact"].query("Sensor == 'B'").set_index("Scenario")["Impact"]
    scenarios = tables["scenario"].set_index("Scenario")
    mean = at_b.reindex(scenarios.index).fillna(scenarios["Undetected Impact"]) @ scenarios["Probability"]
    assert mean == pytest.approx(hc.impact(network, sensors="B", **terms).measures[measure].mean)
