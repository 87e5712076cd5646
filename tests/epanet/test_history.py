"""The replay's engine beside the plain model and the front, on seeded random networks and on public ones.

`PYTHONPATH=tests python tests/epanet/test_history.py 200` compares on 200 random networks and on all public ones.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from random_models import random_model
from support import CHAIN, EPYT, WNTR, public, read

import hydrocordon as hc
from hydrocordon.epanet import closure
from hydrocordon.epanet.carrier import Carrier
from hydrocordon.epanet.codes import LinkType
from hydrocordon.epanet.event import TracerSetup
from hydrocordon.epanet.history import History
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.epanet.project import Project
from hydrocordon.epanet.tracer import QualitySteps, run_event
from hydrocordon.model.loading import AS_MODELLED
from hydrocordon.model.network import RESERVOIR, TANK
from hydrocordon.spread import front
from hydrocordon.spread.stores import make_stores

pytestmark = pytest.mark.usefixtures("without_supply")

HOUR = 3600


def setup_of(network, horizon, playbook=None, delay=0):
    return TracerSetup(
        **{name: getattr(network, name) for name in ("model", "start", "end", "volume", "closed")},
        consumers=network.demand > 0,
        tanks=network.node_kind == TANK,
        reservoirs=network.node_kind == RESERVOIR,
        playbook=playbook or {},
        failures=0,
        delay=delay,
        horizon=horizon,
        quality_step=300,
        detection_limit=1e-6,
    )


def trace(network, source, start, horizon, step, **more):
    everyone = np.ones(network.nodes, bool)
    return run_event(setup_of(network, horizon, **more), source, start, AS_MODELLED, everyone, QualitySteps(step, step))


def front_arrivals(network, source, start, horizon):
    flows, size = simulate(network, start + horizon), network.nodes
    arcs = front.make_arcs(network, flows, make_stores(network, flows))
    goal = front.Goal(wanted=np.zeros(size, bool), limit=float(horizon), grace=np.inf)
    nodes, times = np.zeros(size, np.intp), np.zeros(size)
    found = front.trace_front(arcs, front.make_front_memory(network), source, float(start), goal, nodes, times)
    arrival = np.full(size, np.inf)
    arrival[nodes[:found]] = times[:found]
    return arrival


def flows_followed(monkeypatch):
    steps, follow = [], Carrier.follow
    monkeypatch.setattr(Carrier, "follow", lambda self, step: steps.append(step) or follow(self, step))
    return steps


def resumed_error(history, time):
    """The share by which a closure that shuts nothing, at the end of a step, changes the next step's flows."""
    step, end = history.step_at(time)
    with closure.open_closure(history, step, end) as resumed:
        assert resumed.time == end
        ours, plain = resumed.solve(), history.step_at(end)[0]
    return np.abs(ours.flow - plain.flow).sum() / max(np.abs(plain.flow).sum(), 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_tracer_moves_in_the_plain_models_steps_and_flows(tmp_path, monkeypatch, seed):
    network, steps = read(tmp_path, random_model(seed)), flows_followed(monkeypatch)
    trace(network, 0, 0, 24 * HOUR, 300)
    plain = simulate(network, 24 * HOUR)
    assert [step.time for step in steps] == plain.times[:-1].tolist()
    assert np.array_equal(np.stack([step.flow for step in steps], axis=1), plain.flow)


@pytest.mark.parametrize("name", [*range(4), "Net3", "BWSN_Network_1", "ky3"])
def test_a_late_closure_resumes_the_plain_model_without_running_it_again(tmp_path, monkeypatch, name):
    network = public(name) if isinstance(name, str) else read(tmp_path, random_model(name))
    times = [int(time) for time in simulate(network, 60 * HOUR).times[5:-2:17]]
    resumed, resumes = [], closure._resumes
    monkeypatch.setattr(closure, "_resumes", lambda *given: resumed.append(resumes(*given)) or resumed[-1])
    history = History(network.model, AS_MODELLED)
    assert max(resumed_error(history, time) for time in times) < 2e-3
    assert all(resumed)


def test_steps_after_a_late_closure_end_at_report_times(tmp_path):
    history = History(read(tmp_path, CHAIN + "[TIMES]\nPattern Timestep 24\nReport Timestep 1").model, AS_MODELLED)
    with closure.open_closure(history, history.step_at(30 * HOUR)[0], 30 * HOUR + 100) as resumed:
        resumed.solve()
        assert resumed.advance(40 * HOUR) == 31 * HOUR


def test_a_state_that_gives_other_flows_is_not_trusted(monkeypatch):
    monkeypatch.setattr(closure, "restore_state", lambda project, state, time: project("settimeparam", 11, time))
    assert resumed_error(History(public("Net3").model, AS_MODELLED), 30 * HOUR) < 2e-3


@pytest.mark.parametrize("seed", range(3))
def test_shutting_a_check_valve_is_shutting_a_pipe(tmp_path, seed):
    history = History(read(tmp_path, random_model(seed)).model, AS_MODELLED)
    time, flows = history.step_at(14 * HOUR)[0].time, []
    for links in ([8, 9], []):
        with closure.open_closure(history, history.step_at(time)[0], time) as resumed:
            project: Project = resumed.project
            assert project("getlinktype", 9) == LinkType.CHECK_VALVE
            resumed.shut(np.array(links, int))
            if not links:  # the same in effect, and with no restart
                for link in (9, 10):
                    project("setlinkvalue", link, 0, 0.5)
            flows.append(resumed.solve().flow)
            assert resumed.time == time
    assert not flows[0][8:10].any() and flows[0] == pytest.approx(flows[1], abs=2e-5)


def arrival_errors(network, source, start, horizon, steps):
    """By step, how far EPANET is ahead of the front at each node. It may be behind, as the front never washes out."""
    exact = front_arrivals(network, source, start, horizon + HOUR)
    records = [trace(network, source, start, horizon, step) for step in steps]
    inside = exact < horizon - 1
    assert records[0].plug[inside] == pytest.approx(exact[inside], abs=0.01)
    assert (records[0].plug[~inside] >= horizon - 1.01).all()
    return [np.minimum(exact, horizon) - np.minimum(record.traced, horizon) for record in records]


@pytest.mark.parametrize("seed", range(4))
def test_epanets_arrivals_close_in_on_the_fronts(tmp_path, seed):
    network = read(tmp_path, random_model(seed))
    coarse, fine = arrival_errors(network, network.node_index["J0"], 1234 * seed, 4 * HOUR, (120, 3))
    assert fine.max() < 60 and fine.max() < coarse.max() / 4
    assert np.median(np.abs(fine)) < 6


def test_a_tank_dilutes_by_its_volume_at_the_injection(tmp_path):
    # 10 L/s fill a tank of 100 m2 from 1 m. After 10.5 h it holds 478 m3, so a hundredth takes 478 / 0.99 s.
    text = "[JUNCTIONS]\nS 0 -10\n[TANKS]\nT 0 1 0 20 11.2838\n[PIPES]\nP S T 0.001 200 120\n[OPTIONS]\nUnits LPS"
    network = read(tmp_path, text)
    design = hc.evaluate(network, hc.Problem(vulnerable="S", protect="T"), sensors="T", valves="")
    options = hc.ReplayOptions(at=[10.5 * HOUR], horizon=HOUR, detection_limit=0.01)
    (result,) = hc.verify(network, design, options, workers=1).results
    assert result.alarm == pytest.approx(478 / 0.99, abs=11)


def test_events_share_the_hydraulics_and_route_nothing_they_need_not(tmp_path, monkeypatch):
    network, calls, call = read(tmp_path, CHAIN.replace("D 0 10", "D 0 10.01")), [], Project.__call__
    design = hc.evaluate(network, sensors="R", valves="P3")
    monkeypatch.setattr(Project, "__call__", lambda self, *words: calls.append(words[0]) or call(self, *words))
    monkeypatch.setattr("hydrocordon.replay.stress.stress_test", lambda *_: None)
    replay = hc.verify(network, design, hc.ReplayOptions(at=[140 * HOUR, 150 * HOUR]), workers=1)
    assert replay.contained == 2
    assert calls.count("runH") < 151 + 2 * 30 and calls.count("nextQ") == 2 * 60


def compare_widely(seeds):
    networks = []
    with tempfile.TemporaryDirectory() as folder:
        networks += [read(Path(folder), random_model(seed), f"{seed}.inp") for seed in range(seeds)]
    print("network, worst resumed flow, seconds ahead of the front at steps of 60 s and 2 s, nodes 60 s behind")
    for item in [*networks, *sorted(EPYT.rglob("*.inp")), *sorted(WNTR.glob("*.inp"))]:
        try:
            network = hc.read_network(item) if isinstance(item, Path) else item
            history = History(network.model, AS_MODELLED)
            times = simulate(network, 8 * HOUR).times
        except hc.InputError:
            continue
        flow = max(resumed_error(history, int(time)) for time in times[[len(times) // 2, -2]])
        source = int(network.start[np.abs(history.step_at(HOUR)[0].flow).argmax()])
        coarse, fine = arrival_errors(network, source, HOUR + 7, 2 * HOUR, (60, 2))
        print(f"{network.name}, {flow:.1e}, {coarse.max():.0f}, {fine.max():.0f}, {(fine < -60).sum()}", flush=True)


if __name__ == "__main__":
    compare_widely(int(sys.argv[1]))
