"""The paper's three cases in the compact formulation."""

from itertools import pairwise

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.model.question import PaperCase
from hydrocordon.model.study import Study
from hydrocordon.optimize.blocks import BlockSolver
from hydrocordon.optimize.formulation import Dirty, Formulation, Outcome, Race, fixed_cost
from hydrocordon.optimize.highs import Clock
from hydrocordon.spread.hops import Digraph, overlapping


def solve_paper(
    study: Study[PaperCase], graph: Digraph, cut: Digraph, clock: Clock, sensors_only: bool = False
) -> Outcome:
    model = Formulation(study, cut)
    dirty, case = Dirty(model), None if sensors_only else study.question.case
    nearest = graph.hops(study.sources) if case == 2 or sensors_only else np.zeros(0)
    usable = study.sensors.permitted
    if case == 2:  # a sensor as far out as a consumer would make that consumer dirty
        usable = usable & (nearest < nearest[study.consumers].min())
    if case != 3 or study.question.identify:
        for sites in detection_sets(study, graph):
            model.detection(sites[usable[sites]].tolist())
    if case:
        for node in np.union1d(study.sources, np.flatnonzero(study.buffer)).tolist():
            dirty.touch(node)
    if case == 2:
        _all_at_once(model, dirty, nearest)
    if case == 3:
        for source in study.sources.tolist():
            race = _one_at_a_time(study, graph, source)
            model.detection(race.sites)
            dirty.race(race)
    model.isolation(dirty, study.consumers)
    penalty = None
    if sensors_only:
        penalty = np.array([nearest[site] for site in model.x]) / (nearest[np.isfinite(nearest)].max() + 1)
    solution = BlockSolver(clock).solve(model.builder.program(), penalty)
    devices = None if solution.values is None else model.devices(solution.values)
    return Outcome(devices, solution.bound + fixed_cost(study), solution.proved)


def detection_sets(study: Study[PaperCase], graph: Digraph) -> list[Ints]:
    """The sets of nodes that each need a sensor: what a source reaches, and what tells two sources apart."""
    reach = [graph.reach(source) for source in study.sources.tolist()]
    pairs = overlapping(reach, study.sensors.permitted) if study.question.identify else []
    return reach + [np.setxor1d(reach[one], reach[other]) for one, other in pairs]


def _all_at_once(model: Formulation, dirty: Dirty, nearest: Floats) -> None:
    """Case 2, as one race. r(h): some sensor is h or more hops from the sources.

    r(S(i)) >= x(i),    r(h) >= r(h + 1),    c(i) >= r(S(i))
    """
    sites = [*model.x, *np.flatnonzero(model.study.sensors.fixed & np.isfinite(nearest)).tolist()]
    furthest = int(nearest[sites].max(initial=0))
    r = [model.builder.column() for _ in range(furthest + 1)]
    for site in sites:
        model.covers([r[int(nearest[site])]], model.x[site])
    for inner, outer in pairwise(r):
        model.covers([inner], outer)
    for node in np.flatnonzero(nearest <= furthest).tolist():
        dirty.touch(node, r[int(nearest[node])])


def _one_at_a_time(study: Study[PaperCase], graph: Digraph, source: int) -> Race:
    """Case 3: the timed race on hop distances, up to the ring that holds the first consumer."""
    race = Race([], [], [])
    for ring in graph.rings(source):
        if study.consumers[ring].any():
            break
        race.nodes.extend(ring)
        race.guards.extend([len(race.sites)] * len(ring))
        race.sites.extend(node for node in ring if study.sensors.permitted[node])
    return race
