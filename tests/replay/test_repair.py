"""Designing again with what EPANET showed."""

from dataclasses import replace

import pytest
from support import CHAIN, DILUTED, public_path, read, run

import hydrocordon as hc
from hydrocordon.replay import repair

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


def test_a_broken_supply_rule_is_not_called_a_missed_deadline(tmp_path, monkeypatch):
    breach = "The alarm at R loses too much."
    monkeypatch.setattr(repair, "with_rows", lambda replay, *_, **__: replace(replay, broken=(breach,)))
    design = hc.design(read(tmp_path, CHAIN), verify=hc.ReplayOptions(starts=1), workers=1)
    assert design.replay.contained == design.replay.events and not design.replay.holds
    (reason,) = design.reasons
    assert "--max-detection-time" not in reason and breach in reason
