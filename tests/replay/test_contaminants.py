"""Designs for a pulse or a detection limit, and their replay with the same contaminant."""

from dataclasses import replace

import pytest
from support import CHAIN, DATA, DILUTED, public, read, run_json, write

import hydrocordon as hc

pytestmark = pytest.mark.usefixtures("without_supply")


def test_a_short_pulse_can_pass_unseen():
    words = ["design", DATA / "faults" / "short_pulse.inp", "--vulnerable", "S", "--sensor-sites", "X"]
    assert "DY" not in run_json(*words)["unavoidable"]
    found = run_json(*words, "--injection", "30min")
    assert "DY" in found["unavoidable"] and {3900, 4200} <= set(found["undetectable"][0]["starts"])


def test_the_replay_injects_the_pulse_too():
    network = hc.read_network(DATA / "faults" / "short_pulse.inp")
    design = hc.design(network, hc.Problem(vulnerable="S", sensor_sites="X", start_window=86_400))
    steady, pulse = (
        hc.verify(network, design, hc.ReplayOptions(at=[4000], injection=time), workers=1) for time in (None, 1800)
    )
    assert steady.holds and pulse.leaked == 1 and pulse.results[0].alarm is None and pulse.injection == 1800


@pytest.mark.parametrize("source", ["R", "A"])
def test_a_pulse_ends_at_a_reservoir_too(tmp_path, source):
    network = read(tmp_path, CHAIN)
    design = hc.evaluate(network, hc.Problem(vulnerable=source, injection=600, budget=0), sensors="", valves="")
    options = hc.ReplayOptions(sources=source, at=[0], horizon=7200)
    assert hc.verify(network, design, options, workers=1).results[0].drunk_m3 == pytest.approx(6, abs=3.1)


def test_a_sensor_on_a_reservoir_sees_nothing_of_what_it_swallows(tmp_path):
    network = read(tmp_path, CHAIN + "[RESERVOIRS]\nLow 49\n[PIPES]\nP5 D Low 2000 200 120\n")
    design = hc.evaluate(network, hc.Problem(vulnerable="R", start_window=1, budget=1), sensors="Low", valves="")
    (found,) = hc.verify(network, design, hc.ReplayOptions(sources="R", at=[0], injection=300), workers=1).results
    assert found.alarm is None and design.sources[0].detection_time is None


def test_a_pulse_comes_out_of_a_fifo_tank_when_the_water_ahead_has_left(tmp_path):
    more = (
        "[JUNCTIONS]\nS 0 -2\n[TANKS]\nT 60 3 0 6 4\n[PIPES]\nQ1 S T 100 100 120\nQ2 T A 900 50 120\n[MIXING]\nT FIFO\n"
    )
    network = read(tmp_path, CHAIN + more)
    problem = hc.Problem(vulnerable="S", sensor_sites="A", injection=3600, start_window=1)
    design = hc.design(network, problem)
    (found,) = hc.verify(network, design, hc.ReplayOptions(at=[0], quality_step=10), workers=1).results
    assert found.outcome == "contained" and found.alarm > 4 * 3600
    assert design.sources[0].detection_time == pytest.approx(found.alarm, abs=120)


# The sources' 0.2 L/s join 40 L/s at M. 120 mg/min is then 10 mg/L before M, and 0.05 mg/L after it.
@pytest.mark.parametrize(
    ("terms", "sensors"),
    [
        ({"detection_limit": 0.05}, ("S", "S2")),
        ({"detection_limit": 0.004}, ("M",)),
        ({"contaminant": hc.Contaminant(mass_rate_mg_min=120, sensor_limit_mg_l=0.06)}, ("S", "S2")),
        ({"contaminant": hc.Contaminant(mass_rate_mg_min=120, sensor_limit_mg_l=0.04, injection=300)}, ("M",)),
    ],
)
def test_a_design_for_a_limit_holds_without_repair(tmp_path, terms, sensors):
    network = read(tmp_path, DILUTED)
    design = hc.design(network, hc.Problem(vulnerable="inflows", horizon=14_400, start_window=3600, **terms))
    hc.save_design(design, tmp_path / "design.json")
    replay = hc.verify(network, hc.load_design(tmp_path / "design.json"), hc.ReplayOptions(starts=1), workers=1)
    assert design.sensors == sensors and replay.holds and all(result.alarm is not None for result in replay.results)
    assert replay.contaminant == terms.get("contaminant")


def test_a_mass_rate_too_weak_for_any_sensor_protects_nobody(tmp_path):
    file = write(tmp_path, "mass_rate_mg_min = 600\nsensor_limit_mg_l = 1.5\n", "weak.toml")
    words = ["design", write(tmp_path, CHAIN), "--start-window", "1h"]
    assert run_json(*words, "--contaminant", file)["unavoidable"] == ["D"]
    run_json(*words, "-o", tmp_path)
    replayed = run_json(
        "verify", words[1], tmp_path / "design.json", "--contaminant", file, "--at", "0", "--workers", 1, status=1
    )
    assert (replayed["leaked"], replayed["results"][0]["alarm"]) == (1, None)


@pytest.mark.usefixtures("without_appraisal")
def test_a_budget_design_for_a_weak_sensor_holds_in_epanet():
    network, sources = public("Net3"), "101,123,157,171,189,205,229,255"
    problem = hc.Problem(vulnerable=sources, budget=14, time_limit=2, start_window=86_400, horizon=6 * 3600)
    options = hc.ReplayOptions(starts=3, detection_limit=0.1, injection=3600)
    design = hc.design(network, replace(problem, detection_limit=0.1, injection=3600))
    replay = hc.verify(network, design, options, workers=1)
    assert replay.holds and replay.contained >= 12
