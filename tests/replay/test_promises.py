"""What a replay must not let pass, and what each round of a repair must try."""

import pytest
from support import CHAIN, read

import hydrocordon as hc
from hydrocordon.replay import repair

pytestmark = pytest.mark.usefixtures("without_supply")

# Half of the source's water is at M after 39 s, at B after 128 s and at D after 658 s, but as 0.25% of the flow,
# which a BLIND sensor does not see. The other half is at X after 196 s, undiluted.
SPLIT = """\
[JUNCTIONS]
S 0 -0.2
X 0 0.1
M 0 0
B 0 0.01
D 0 40
[RESERVOIRS]
R 50
[PIPES]
a S M 2 50 120
b S X 10 50 120
c R M 100 300 120
d M B 50 300 120
e B D 300 300 120
[OPTIONS]
Units LPS
"""
BLIND = hc.ReplayOptions(detection_limit=0.05, starts=2)
FROM_S = hc.Problem(
    vulnerable="S", protect="B,D", sensor_sites="M,X", delay=30, margin=0, horizon=900, start_window=900
)


def replayed(network, problem, sensors, valves, **options):
    design = hc.evaluate(network, problem, sensors=sensors, valves=valves)
    assert design.status == "feasible"
    return hc.verify(network, design, hc.ReplayOptions(at=[0], **options), workers=1)


def test_an_event_that_is_drunk_without_an_alarm_is_not_contained(tmp_path):
    # No water flows to the only site, so D is unavoidable.
    network = read(tmp_path, CHAIN + "[JUNCTIONS]\nE 0 0\n[PIPES]\nP5 A E 100 100 120\n")
    replay = replayed(network, hc.Problem(sensor_sites="E", start_window=1, horizon=3600), "E", "")
    (result,) = replay.results
    assert (result.outcome, result.exposed) == ("open", {"D": pytest.approx(2100, abs=10)})


def test_an_alarm_that_never_comes_is_late(tmp_path):
    # At a tenth of the demand the front needs 3,000 s to A.
    problem = hc.Problem(max_detection_time=320, start_window=1)
    replay = replayed(read(tmp_path, CHAIN), problem, "A", "P3", demand_scale=[0.1], horizon=1000)
    assert (replay.results[0].alarm, replay.late, replay.holds) == (None, 1, False)


def test_new_devices_meet_new_starts_and_every_event_that_failed(tmp_path, monkeypatch):
    replays, run_trials = [], repair.run_trials
    monkeypatch.setattr(
        repair, "run_trials", lambda *args, **more: replays.append(run_trials(*args, **more)) or replays[-1]
    )
    design = hc.design(read(tmp_path, SPLIT), FROM_S, verify=BLIND, workers=1)
    assert [replay.sensors for replay in replays] == [("M",), ("X",)]
    assert replays[0].leaked == replays[0].events

    failed, last = ({result.start for result in replay.results} for replay in replays)
    fitted = {seen.start for seen in design.observations}
    assert failed <= last
    assert len(last - failed - fitted - {design.sources[0].tightest_start}) == BLIND.starts


def test_a_design_that_leaked_is_infeasible_if_its_repair_is_interrupted(tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(repair, "observe", interrupted)
    design = hc.design(read(tmp_path, SPLIT), FROM_S, verify=BLIND, workers=1)
    assert (design.sensors, design.status) == (("M",), "infeasible") and "did not hold" in design.reasons[0]


def test_an_event_is_not_contained_because_its_consumer_was_given_up(tmp_path):
    network = read(tmp_path, SPLIT)
    assert hc.design(network, FROM_S).unavoidable == ()
    design = hc.design(network, FROM_S, verify=BLIND, workers=1)
    assert design.unavoidable == ("B",)
    assert {(result.sensor, result.outcome, *result.exposed) for result in design.replay.results} == {
        ("X", "open", "B")
    }
    assert (design.replay.contained, design.replay.open) == (0, design.replay.events)
