"""Other demands than the modelled ones, and what a replay says of the events that nothing was promised for."""

from dataclasses import replace

import numpy as np
import pytest
from support import CHAIN, DATA, read, run, run_json, said_of, write

import hydrocordon as hc
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.model.loading import Loading

pytestmark = pytest.mark.usefixtures("without_supply")

QUICK = ["--starts", 1, "--horizon", "3h", "--workers", 1]


def stress(network, valves, **options):
    design = hc.evaluate(network, hc.Problem(start_window=3000, **options), sensors="A", valves=valves)
    return hc.verify(network, design, hc.ReplayOptions(at=[0], horizon=7200), workers=1).stress


@pytest.mark.parametrize(("delay", "escapes"), [(1150, False), (1160, True)])
def test_the_stress_line_by_hand(tmp_path, delay, escapes):
    # From A to C takes 1,500 s as modelled, and 1,153.8 s at 1.3 times the demand.
    found = stress(read(tmp_path, CHAIN), "P3", delay=delay)
    assert found.events >= 10 and (found.escaped, found.consumers) == ((found.events, ("D",)) if escapes else (0, ()))


def test_stress_names_its_cure_and_leaves_the_exit_status_alone(tmp_path):
    words = ["design", write(tmp_path, CHAIN), "--delay", "25min", "--valve-sites", "P3,P4", "--verify", *QUICK]
    tight = run(*words, "--sites", write(tmp_path, "id,cost\nP4,2\n", "sites.csv")).stdout
    assert "put 1 protected consumer at risk. A design with --demand-scale 1,1.3 protects them" in tight
    assert (
        "At 1.3 times the demand, in the model and with the design's delay, none of"
        in run(*words, "--demand-scale", "1,1.3").stdout
    )


def test_a_failed_stress_run_is_unknown(tmp_path, monkeypatch):
    def failing(*_):
        raise hc.InputError("the hydraulics fail at 3:00")

    monkeypatch.setattr("hydrocordon.replay.stress.simulate", failing)
    words = ["--sensors", "A", "--valves", "P3", *QUICK]
    assert "unknown. the hydraulics fail at 3:00" in run("verify", write(tmp_path, CHAIN), *words).stdout


def test_noise_moves_each_demand_by_its_own_share(tmp_path):
    network = read(tmp_path, CHAIN.replace("A 0 0", "A 0 -3").replace("B 0 0", "B 0 10"))
    factors = []
    for draw in range(1, 30):
        flow = simulate(network, 1, Loading(2, 0.2, draw)).flow[:, 0] * 1000
        assert flow[1] - flow[0] == pytest.approx(6, abs=1e-3)  # an inflow is only scaled
        factors.append(((flow[1] - flow[2]) / 20, flow[3] / 20))
    assert 0.8 <= np.min(factors) < 0.85 and 1.15 < np.max(factors) <= 1.2
    assert abs(np.corrcoef(np.transpose(factors))[0, 1]) < 0.5


def test_a_design_holds_under_its_noise_and_is_checked_under_other_noise(tmp_path):
    path = write(tmp_path, CHAIN)
    words = ["design", path, "--delay", "28min", "--start-window", "1h"]
    assert run_json(*words, "--valve-sites", "P3")["unavoidable"] == []
    assert run_json(*words, "--valve-sites", "P3", "--demand-noise", "20%")["unavoidable"] == ["D"]
    design = run_json(*words, "--delay", "5min", "--demand-noise", 0.2, "--seed", 3, "--verify", *QUICK, "-o", tmp_path)
    replay = run_json("verify", path, tmp_path / "design.json", *QUICK)
    repaired, verified = ({result["demand_draw"] for result in its["results"]} for its in (design["replay"], replay))
    assert len({design["sources"][0]["tightest_draw"], *repaired, *verified}) == 6 and repaired & verified == {0}
    assert len({result["unserved_m3"] for result in replay["results"]}) >= 3
    assert "also off by up to 20%" in (tmp_path / "report.html").read_text("utf-8")
    assert "not a share" in run(*words, "--demand-noise", "much", status=2).stderr


# R2's cordon holds the sensor X, which S sets off too. With f shut, D2 draws from S instead of from R2.
DIVERTED = """\
[JUNCTIONS]
S 0 0
X 0 0
D1 0 10
D2 0 30
[RESERVOIRS]
R1 50
R2 52
[PIPES]
a R1 S 100 300 120
b S X 100 150 120
c X D1 900 150 120
e S D2 100 300 120 0 CV
f R2 D2 900 300 120
g R2 X 300 50 120
[OPTIONS]
Units LPS
"""


def test_an_open_source_that_a_closure_makes_worse_is_reported(tmp_path):
    network, problem = read(tmp_path, DIVERTED), hc.Problem(vulnerable="S,R2", budget=9, horizon=7200, delay=60)
    design = hc.evaluate(network, problem, sensors="X", valves="b,c,f")
    assert [(source.id, source.cordoned) for source in design.sources] == [("S", False), ("R2", True)]
    replay = hc.verify(network, design, workers=1)
    (low,) = replay.underestimates
    assert replay.holds and (low.source, low.estimate, low.measured) == ("S", pytest.approx(0.25), pytest.approx(0.75))
    assert "exposed 75%, not 25%" in said_of(replace(design, replay=replay))["Estimates"]
    assert "can still set off an alarm" in said_of(design)["Not sealed in"]


def test_an_open_source_is_sampled_though_only_a_later_alarm_shuts_valves():
    network = hc.read_network(DATA / "faults" / "second_alarm.inp")
    sites = [hc.Site("sensor", "S", status="existing")]
    problem = hc.Problem(vulnerable="S,Y", budget=3, sensor_sites="Y", valve_sites="P3,P4", sites=sites)
    replay = hc.verify(network, hc.design(network, problem), hc.ReplayOptions(starts=1), workers=1)
    assert [(low.source, round(low.estimate, 2), round(low.measured, 2)) for low in replay.underestimates] == [
        ("S", 0.41, 0.61)
    ]


def test_one_working_sensor_of_two_can_cause_a_leak():
    words = ["--vulnerable", "S,Z", "--redundancy", 2, "--sensor-sites", "Z,Y", "--valve-sites", "P3"]
    words += ["--horizon", "1h", "--start-window", "1h"]
    printed = run(
        "design", DATA / "faults" / "lone_alarm.inp", *words, "--verify", "--starts", 0, "--workers", 1, status=1
    )
    assert "Nobody is promised protection from them: they can still set off Y" in printed.stdout
    assert "Not shown to be safe" in printed.stdout and "S (0 s)" in printed.stdout
