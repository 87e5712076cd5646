"""Concentrations: an event's time beside EPANET's, and whether designs for a weak sensor hold."""

import math

import numpy as np

import hydrocordon as hc
from benchmarks import peers
from benchmarks.common import heading, path_of, row, timed
from hydrocordon.epanet.window import run_window
from hydrocordon.harm.survey import Monitoring, Survey
from hydrocordon.model.contaminant import MEASURES
from hydrocordon.model.network import JUNCTION
from hydrocordon.questions.route import study_of
from hydrocordon.workers.ensemble import Ensemble


def speed(name):
    network = hc.read_network(path_of(name))
    rng = np.random.default_rng(0)
    sources = network.node_names(rng.choice(np.flatnonzero(network.node_kind == JUNCTION), 100, replace=False))
    problem = hc.Problem(vulnerable=sources, start_window=86_400, max_valves=0, measure="time", notice=0)
    ensemble = Ensemble()
    nowhere = np.zeros(network.nodes, bool)
    survey = Survey(*run_window(study_of(network, problem)), ensemble)
    recording, _ = timed(lambda: survey.loaded(0))

    def each(measures, threads):
        ensemble.workers = threads
        return timed(lambda: list(survey.scan(Monitoring(nowhere, measures), id)))[0] / survey.count

    list(survey.scan(Monitoring(nowhere, ()), id, np.arange(1)))
    mass = each(["mass"], 1)
    every = each(MEASURES, 1)
    two = each(MEASURES, 2)

    def epanet(tolerance, count):
        with peers.saved_hydraulics(network, 300, tolerance) as event:
            return timed(lambda: [event(network.node_index[source]) for source in sources[:count]])[0] / count

    usual = epanet(0.01, 10)
    exact = epanet(0.0, 5)
    row(name, recording, 1e6 * mass, 1e6 * every, every / two, usual / mass, usual / every, exact / every)


def leaks(name, sources, budget):
    network = hc.read_network(path_of(name))
    problem = hc.Problem(
        vulnerable=sources, budget=budget, detection_limit=0.1, injection=3600, start_window=86_400, time_limit=15
    )
    seconds, design = timed(lambda: hc.design(network, problem))
    cordoned = [f"id:{source.id}" for source in design.sources if source.cordoned]
    # Some 300 events, from at most 150 sources. Each source's tightest event is replayed besides its starts.
    cordoned = cordoned[:: math.ceil(len(cordoned) / 150)]
    starts = math.ceil(300 / len(cordoned)) - 1
    replay = hc.verify(network, design, hc.ReplayOptions(sources=cordoned, starts=starts))
    row(
        name,
        sources,
        budget,
        seconds,
        f"{design.risk:.4f}",
        f"{design.gap:.0%}",
        replay.events,
        replay.leaked,
        replay.inconclusive,
    )


def main():
    faster = "Mass: times faster", "Every measure: times faster", "At tolerance 0"
    heading("Network", "Record (s)", "Mass (µs)", "Every measure (µs)", "Two cores", *faster)
    for name in ("ky4", "Net6", "BWSN_Network_2"):
        speed(name)
    heading("Network", "Sources", "Budget", "Design (s)", "Risk", "Gap", "Events", "Leaked", "Inconclusive")
    for case in (("Net3", "junctions", 20), ("ky4", "junctions", 60)):
        leaks(*case)
