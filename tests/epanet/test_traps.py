"""Models that EPANET's toolkit reads back, or resumes, differently from how it runs them."""

from dataclasses import replace

import numpy as np
import pytest
from support import CHAIN, DATA, EPYT, WNTR, read, run

import hydrocordon as hc
from hydrocordon.epanet.closure import Closure
from hydrocordon.epanet.history import History
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.epanet.project import EpanetError
from hydrocordon.epanet.state import read_state, restore_state
from hydrocordon.model.loading import AS_MODELLED

pytestmark = pytest.mark.usefixtures("without_supply")

HOUR = 3600
PUBLIC = {path.stem: path for folder in (EPYT, WNTR) for path in sorted(folder.rglob("*.inp"))}


def model(name):
    return (DATA / "libraries" / f"{name}.inp").read_text()


def replayed(network, source, sensors, valves, **options):
    design = hc.evaluate(network, hc.Problem(vulnerable=source, start_window=1), sensors=sensors, valves=valves)
    (result,) = hc.verify(network, design, hc.ReplayOptions(at=[0], **options), workers=1).results
    return result


def harm(network):
    found = hc.impact(network, vulnerable="R", start_window=HOUR, start_step=2 * HOUR, workers=1)
    return [found.measures[name].mean for name in ("mass", "volume", "people")]


@pytest.mark.parametrize(("name", "unserved"), [("psv_setting_zero", 0), ("fcv_setting_zero", 799)])
def test_a_valve_whose_setting_is_zero_goes_on_regulating(tmp_path, name, unserved):
    assert replayed(read(tmp_path, model(name)), "W", "W", "PW").unserved_m3 == pytest.approx(unserved, abs=5)


@pytest.mark.parametrize("kind", ["PRV", "PSV", "FCV", "TCV", "PBV", "PCV"])
@pytest.mark.parametrize(
    "switch",
    [
        "",
        "[STATUS]\nV Open\n[CONTROLS]\nLINK V 0 AT TIME 1",
        "[STATUS]\nV Closed\n[RULES]\nRULE 1\nIF SYSTEM TIME >= 1\nTHEN VALVE V SETTING IS 0",
        "[CONTROLS]\nLINK V OPEN AT TIME 1",
        "[RULES]\nRULE 1\nIF SYSTEM TIME >= 1\nAND SYSTEM TIME < 99\n"
        "THEN PIPE P1 STATUS IS OPEN\nAND VALVE V SETTING IS 0.8",
        "[CONTROLS]\nLINK V CLOSED AT TIME 1",
        "[STATUS]\nV Open\n[CONTROLS]\nLINK V 0 AT TIME 1 DISABLED",
    ],
)
def test_a_setting_of_zero_is_told_from_a_fixed_status(tmp_path, kind, switch):
    """Resumed after two hours, the model goes on as EPANET's own run does."""
    text = model("psv_setting_zero").replace("PSV 0 0", f"{kind} 0 3").replace("[END]", switch)
    network = read(tmp_path, text)
    plain, history = simulate(network, 9 * HOUR), History(network.model, AS_MODELLED)
    with history.open() as project:
        restore_state(project, history.state_at(2 * HOUR), 2 * HOUR)
        closure = Closure(project)
        with closure.reopened():
            pass
        closure.solve()
        closure.run_to(8 * HOUR)
        resumed = closure.solve().flow
    assert resumed == pytest.approx(plain.flow[:, np.searchsorted(plain.times, 8 * HOUR)], abs=3e-4)


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in ("BWSN_Network_2", "Net1broken")])
def test_every_public_network_is_restored_as_it_was_saved(name):
    try:
        history = History(hc.read_network(PUBLIC[name]).model, AS_MODELLED)
        states = {time: history.state_at(time) for time in (0, 3 * HOUR, 7 * HOUR)}
    except (hc.InputError, EpanetError):
        pytest.skip("EPANET cannot run this model")
    for time, saved in states.items():
        with history.open() as project:
            restore_state(project, saved, time)
            with Closure(project).reopened():
                pass
            project("runH")
            again = read_state(project)
            assert again.settings == pytest.approx(saved.settings) and again.levels == pytest.approx(
                saved.levels, abs=0.01
            )


def test_a_state_that_does_not_read_back_is_a_failure(tmp_path, monkeypatch):
    history = History(read(tmp_path, model("psv_setting_zero")).model, AS_MODELLED)
    saved = history.state_at(2 * HOUR)
    monkeypatch.setattr("hydrocordon.epanet.state.set_levels", lambda *_: None)
    with history.open() as project, pytest.raises(EpanetError):
        restore_state(project, saved, 2 * HOUR)


@pytest.mark.parametrize("terms", ["HEAD C1 POWER 50", "POWER 50 HEAD C1"])
def test_a_pump_with_a_curve_and_a_power_follows_its_curve(tmp_path, terms):
    network = read(tmp_path, model("pump_head_and_power").replace("HEAD C1 POWER 50", terms))
    assert replayed(network, "R", "J2", "P2", horizon=2 * HOUR).alarm == pytest.approx(5670, abs=20)
    design = hc.design(network, hc.Problem(vulnerable="R", delay=1800, start_window=HOUR))
    assert (design.cost, design.unavoidable) == (2, ()) and design.sources[0].spare_time == pytest.approx(3870, abs=30)


@pytest.mark.parametrize("fraction", ["20", "1.01", "-3"])
def test_a_mixing_fraction_out_of_range_mixes_the_whole_tank(tmp_path, fraction):
    network = read(tmp_path, model("mixing_fraction_above_one").replace("2COMP 20", f"2COMP {fraction}"))
    assert harm(network) == pytest.approx([54.9, 850.5, 929], rel=0.01) and "mixing fraction" in network.notices[0]


def test_more_drunk_than_injected_is_no_result(tmp_path):
    network = read(tmp_path, model("mixing_fraction_above_one"))
    wrong = replace(network, tanks={node: tank._replace(zone=1.01) for node, tank in network.tanks.items()})
    with pytest.raises(hc.InputError, match="more contaminant is drunk than is injected at R"):
        harm(wrong)


@pytest.mark.parametrize("level", ["5", "4.999"])
def test_a_fifo_tank_that_starts_full_holds_its_whole_volume_back(tmp_path, level):
    network = read(tmp_path, model("fifo_starts_full").replace("T 20 5 ", f"T 20 {level} "))
    assert replayed(network, "S", "B", "", horizon=40 * HOUR).alarm == pytest.approx(39_898, abs=40)


def test_a_fifo_tank_that_overflows_grows_no_longer(tmp_path):
    """Its 39.3 m3 leave at 20 L/s, by the outlet and the overflow together, whenever the injection begins."""
    rows = "[JUNCTIONS];S 0 -20;B 0 10;[TANKS];T 20 0.5 0 2 5 0 * YES;[PIPES];P1 S T 1 200 120;P2 T B 1 200 120"
    text = f"{rows};[MIXING];T FIFO;[OPTIONS];Units LPS".replace(";", "\n").replace("S 0 -20", "S 0 -20\nFar 0 0")
    network = read(tmp_path, text.replace("P1 S T 1 200 120", "P0 S Far 4600 200 120\nP1 Far T 1 200 120"))
    assert replayed(network, "S", "B", "").alarm == pytest.approx(7226 + 1964, abs=40)


@pytest.mark.parametrize(
    ("name", "expected"), [("emitter_as_people", [12.7, 7.8, 106]), ("leakage_as_people", [8.7, 7.8, 100])]
)
def test_nobody_drinks_what_emitters_and_leaks_lose(tmp_path, name, expected):
    assert harm(read(tmp_path, model(name))) == pytest.approx(expected, rel=0.015)


@pytest.mark.usefixtures("rough_intervals")
def test_nor_in_the_sample_with_valves(tmp_path):
    network = read(tmp_path, model("emitter_as_people"))
    design = hc.evaluate(network, hc.Problem(start_window=1), sensors="R", valves="P2")
    found = hc.impact(network, design, notice=20 * HOUR, workers=1)
    assert found.valves.sensors_alone["mass"].mean == pytest.approx(12.7, rel=0.03)


def test_a_file_name_that_is_not_utf8(tmp_path):
    path = tmp_path / "caf\udce9.inp"
    try:
        path.write_text(CHAIN)
    except (OSError, UnicodeError):
        pytest.skip("this file system allows no such name, as Wine's and macOS's do not")
    run("design", path, "-o", tmp_path / "out")
    assert hc.load_design(tmp_path / "out" / "design.json").network_name == "caf\ufffd.inp"
