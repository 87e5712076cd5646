"""Designing again with what EPANET showed."""

import pytest
from support import DILUTED, public_path, read, run

import hydrocordon as hc

pytestmark = pytest.mark.usefixtures("without_supply")


def test_the_loop_moves_a_sensor_that_dilution_blinds(tmp_path):
    network, problem = read(tmp_path, DILUTED), hc.Problem(vulnerable="inflows", horizon=3600)
    options = hc.ReplayOptions(detection_limit=0.05, starts=2)
    naive = hc.design(network, problem)
    assert naive.sensors == ("M",) and hc.verify(network, naive, options, workers=1).leaked
    wise = hc.design(network, problem, verify=options, workers=1)
    assert (wise.sensors, wise.status, wise.replay.holds) == (("S", "S2"), "optimal", True)
    hc.save_design(wise, tmp_path / "design.json")
    assert hc.load_design(tmp_path / "design.json") == wise


def test_the_loop_names_what_it_cannot_mend(tmp_path):
    words = ["--paper-case", 3, "--verify", "--sources", "River,Lake", "--starts", 1, "--workers", 1]
    result = run("design", public_path("Net3"), *words, status=1)
    assert "Not shown to be safe" in result.stdout and "Drop --paper-case" in result.stdout
