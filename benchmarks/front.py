"""Arrival times of 24-hour events from random junctions."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import hydrocordon as hc
from benchmarks import peers
from benchmarks.common import heading, path_of, row, timed
from hydrocordon.epanet.tracer import QualitySteps, run_event
from hydrocordon.epanet.window import run_window
from hydrocordon.model.study import make_study
from hydrocordon.questions.solver import blank_design
from hydrocordon.replay.plan import make_scene
from hydrocordon.spread.events import Events

NETWORKS = ("ky4", "Net6", "BWSN_Network_2")


def prepare(name, hours=24):
    problem = hc.Problem(vulnerable="junctions", horizon=hours * 3600, start_step=300, start_window=86_400)
    study = make_study(hc.read_network(path_of(name)), problem)
    sources = np.random.default_rng(0).choice(study.sources, 200, replace=False).tolist()
    return study, Events(*run_window(study)), sources


def speed(name):
    study, events, sources = prepare(name)
    network = study.network
    every = events.spaced(12)
    count = len(sources) * len(every)
    events.trace(sources[0], every)

    def trace(source):
        return len(events.trace(source, every).nodes)

    with ThreadPoolExecutor(2) as pool:
        one, reached = timed(lambda: sum(map(trace, sources)))
        two, again = timed(lambda: sum(pool.map(trace, sources)))
    assert reached == again
    with peers.saved_hydraulics(network, 300, 0.01) as event:
        toolkit, last = timed(lambda: [event(source) for source in sources[:10]])
    model = peers.wntr_model(name)
    runs = [peers.wntr_event(model, network.node_ids[source], 0, 300) for source in sources[:3]]
    chama_way, tables = timed(lambda: [run() for run in runs])
    # The peers did the same work: wherever they end with much tracer, ours has mostly been.
    last += [table.iloc[-1][list(network.node_ids)].to_numpy() for table in tables]
    hits = []
    for source, concentrations in zip(sources[:10] + sources[:3], last, strict=True):
        ours = events.trace(source, np.array([0])).nodes
        hits.append(np.isin(np.flatnonzero(concentrations > 0.1), ours))
    assert np.concatenate(hits).mean() > 0.9
    each = one / count
    row(name, reached / count, 1e6 * each, toolkit / 10 / each, chama_way / 3 / each, one / two)


def agreement(name):
    hours = 24 if name == "ky4" else 6  # at this step, a day of Net6 takes EPANET half a minute an event
    study, events, sources = prepare(name, hours)
    network = study.network
    rng = np.random.default_rng(1)
    scene = make_scene(study, blank_design(study, events.flows), hc.ReplayOptions())
    errors = []
    only_ours = 0
    only_epanet = 0
    ahead = 0
    for source in sources[: 10 if network.nodes > 10_000 else 30]:
        event = int(rng.integers(events.modelled))
        # EPANET's own times, smear and all.
        strong = run_event(
            scene.setup, source, 300 * event, study.timing.loadings[0], study.consumers, QualitySteps(10, 10)
        ).strong
        theirs = dict(zip(network.node_names(np.isfinite(strong)), strong[np.isfinite(strong)], strict=True))
        traces = events.trace(source, np.array([event]))
        ours = dict(zip(network.node_names(traces.nodes), traces.arrival, strict=True))
        errors += [ours[node] - time for node, time in theirs.items() if node in ours and time > 0]
        ahead += sum(ours.get(node, np.inf) > time + 60 for node, time in theirs.items() if 0 < time <= 3600)
        only_ours += len(ours.keys() - theirs.keys())
        only_epanet += len(theirs.keys() - ours.keys())
    size = np.abs(errors)
    late = np.mean(np.array(errors) > 60)
    row(
        name,
        len(errors),
        float(np.median(size)),
        float(np.quantile(size, 0.9)),
        f"{late:.1%}",
        ahead,
        only_ours,
        only_epanet,
    )


def main():
    heading("Network", "Nodes reached", "Ours (µs an event)", "Times faster than EPANET", "Than WNTR", "Two cores")
    for name in NETWORKS:
        speed(name)
    heading(
        *("Network", "Nodes that both reach", "Median error (s)", "90th percentile (s)", "Over 60 s late"),
        *("Of those, in the first hour", "Only ours", "Only EPANET"),
    )
    for name in NETWORKS:
        agreement(name)
