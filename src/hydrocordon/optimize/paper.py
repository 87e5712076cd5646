"""The paper's three cases in the compact formulation.

In case 1 the valves part the sources and their buffer from the consumers. In case 2 they also enclose all that is as
near to the sources as the furthest sensor. In case 3 they enclose what each source reaches by its own alarm.
"""

from itertools import pairwise

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask
from hydrocordon.model.question import PaperCase
from hydrocordon.model.study import Study
from hydrocordon.optimize.blocks import BlockSolver
from hydrocordon.optimize.formulation import DirtySide, Formulation, Outcome, Race, fixed_cost
from hydrocordon.optimize.highs import Clock
from hydrocordon.spread.hops import Digraph, overlapping


def solve_paper(
    study: Study[PaperCase], graph: Digraph, cut: Digraph, clock: Clock, sensors_only: bool = False
) -> Outcome:
    """The cheapest design for the study's case. Contaminant moves along `graph`, and valves must cut `cut`.

    With `sensors_only`, it gives the cheapest sensors that detect every source, leaning to the nearest ones.
    """
    model = Formulation(study, cut)
    penalty = None
    if sensors_only:
        _require_detection(model, graph, study.sensors.permitted)
        hops = graph.hops(study.sources)
        penalty = hops[list(model.x)] / (hops[np.isfinite(hops)].max() + 1)
    else:
        formulate_case = {1: _case_1, 2: _case_2, 3: _case_3}[study.question.case]
        dirty = formulate_case(model, graph)
        model.isolation(dirty, study.consumers)
    solution = BlockSolver(clock).solve(model.builder.program(), penalty)
    devices = None if solution.values is None else model.devices(solution.values)
    return Outcome(devices, solution.bound + fixed_cost(study), solution.proved)


def detection_sets(study: Study[PaperCase], graph: Digraph) -> list[Ints]:
    """The sets of nodes that each need a sensor: what a source reaches, and what tells two sources apart."""
    reach = [graph.reach(source) for source in study.sources.tolist()]
    if not study.question.identify:
        return reach
    pairs = overlapping(reach, study.sensors.permitted)
    return reach + [np.setxor1d(reach[one], reach[other]) for one, other in pairs]


def _case_1(model: Formulation, graph: Digraph) -> DirtySide:
    """Sensors and valves do not depend on each other."""
    _require_detection(model, graph, model.study.sensors.permitted)
    return _dirty_sources(model)


def _case_2(model: Formulation, graph: Digraph) -> DirtySide:
    """All sources at once, as one race. S(i): hops from the nearest source. r(h): some sensor has S(i) >= h.

    r(S(i)) >= x(i),    r(h) >= r(h + 1),    c(i) >= r(S(i))
    """
    study = model.study
    hops = graph.hops(study.sources)
    # A sensor as far out as a consumer would make that consumer dirty.
    _require_detection(model, graph, study.sensors.permitted & (hops < hops[study.consumers].min()))
    dirty = _dirty_sources(model)

    fixed_in_reach = np.flatnonzero(study.sensors.fixed & np.isfinite(hops)).tolist()
    sites = [*model.x, *fixed_in_reach]
    furthest = int(hops[sites].max(initial=0))
    r = [model.builder.column() for _ in range(furthest + 1)]
    for site in sites:
        model.covers([r[int(hops[site])]], model.x[site])
    for inner, outer in pairwise(r):
        model.covers([inner], outer)
    for node in np.flatnonzero(hops <= furthest).tolist():
        dirty.touch(node, r[int(hops[node])])
    return dirty


def _case_3(model: Formulation, graph: Digraph) -> DirtySide:
    """One source at a time, each with a race of its own."""
    study = model.study
    if study.question.identify:  # otherwise the races' detection rows are enough
        _require_detection(model, graph, study.sensors.permitted)
    dirty = _dirty_sources(model)
    for source in study.sources.tolist():
        race = _race_in_hops(study, graph, source)
        model.detection(race.sites)
        dirty.race(race)
    return dirty


def _require_detection(model: Formulation, graph: Digraph, usable: Mask) -> None:
    for sites in detection_sets(model.study, graph):
        model.detection(sites[usable[sites]].tolist())


def _dirty_sources(model: Formulation) -> DirtySide:
    """A dirty side that holds the sources and their buffer, wherever the sensors are."""
    dirty = DirtySide(model)
    for node in np.union1d(model.study.sources, np.flatnonzero(model.study.buffer)).tolist():
        dirty.touch(node)
    return dirty


def _race_in_hops(study: Study[PaperCase], graph: Digraph, source: int) -> Race:
    """The timed race on hop distances, up to the ring that holds the first consumer."""
    race = Race(sites=[], nodes=[], guards=[])
    for ring in graph.rings(source):
        if study.consumers[ring].any():
            break
        race.nodes.extend(ring)
        race.guards.extend([len(race.sites)] * len(ring))
        race.sites.extend(node for node in ring if study.sensors.permitted[node])
    return race
