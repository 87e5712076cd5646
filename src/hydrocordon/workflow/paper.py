"""The route through the paper's cases."""

from dataclasses import replace

import numpy as np

from hydrocordon.assess.paper import assess_paper, obstacles
from hydrocordon.assess.playbook import shutdown_playbook
from hydrocordon.engine.hydraulics import simulate
from hydrocordon.model.design import Design
from hydrocordon.model.errors import InputError
from hydrocordon.model.network import Flows
from hydrocordon.model.prices import Devices
from hydrocordon.model.progress import tell
from hydrocordon.model.study import Study
from hydrocordon.model.words import amount, listing
from hydrocordon.optimize.big_m import solve_big_m
from hydrocordon.optimize.formulation import Outcome
from hydrocordon.optimize.paper import solve_paper
from hydrocordon.optimize.solver import Clock
from hydrocordon.spread.hops import Digraph, both_ways, flow_graph
from hydrocordon.workflow.results import blank_design, with_devices, with_proof

_DAY = 86_400


def design_paper(study: Study) -> Design:
    study, graph, cut, blank = _prepare(study)
    if reasons := obstacles(study, graph, cut):
        return replace(blank, reasons=reasons)
    tell("Choosing sensors and valves")
    clock = Clock(study.problem.time_limit)
    solve = solve_big_m if study.problem.formulation == "big-m" else solve_paper
    joint = solve(study, graph, cut, clock)
    devices = _found(joint)
    if study.problem.sequential:
        first = _found(solve_paper(study, graph, cut, clock, sensors_only=True))
        settled = replace(study, sensors=study.sensors.only(first.sensors))
        if reasons := obstacles(settled, graph, cut):
            late = (
                "With the cheapest sensors chosen first, no valves can meet this case. Without --sequential it is "
                f"met at a cost of {amount(study.cost(devices))}."
            )
            return replace(_assessed(blank, study, graph, cut, first), reasons=(late, *reasons))
        devices = _found(solve_paper(settled, graph, cut, clock))
    return with_proof(_assessed(blank, study, graph, cut, devices), joint)


def _found(outcome: Outcome) -> Devices:
    if outcome.devices is not None:
        return outcome.devices
    if outcome.proved:
        raise RuntimeError("The optimiser found no design, although the independent check knows one.")
    raise InputError("--time-limit ended the search before any design was found. Raise it.")


def evaluate_paper(study: Study, devices: Devices) -> Design:
    study, graph, cut, blank = _prepare(study)
    return _assessed(blank, study, graph, cut, devices)


def _prepare(study: Study) -> tuple[Study, Digraph, Digraph, Design]:
    study, flows = _first_day(study)
    graph = flow_graph(study.network, flows)
    if study.problem.buffer_hops:
        near = graph.hops(study.sources) <= study.problem.buffer_hops
        skipped = study.network.node_names(near & study.consumers)
        notices = [f"--buffer-hops skips consumers, which must stay clean: {listing(skipped)}."] if skipped else []
        study = replace(study, buffer=study.buffer | (near & ~study.consumers), notices=(*study.notices, *notices))
    cut = both_ways(study.network) if study.problem.cut == "both-ways" else graph
    return study, graph, cut, blank_design(study, [flows])


def _first_day(study: Study) -> tuple[Study, Flows]:
    """The cases need only time 0. The rest of the day shows whether flows reverse."""
    try:
        return study, simulate(study.network, _DAY)
    except InputError as error:
        notice = f"Flows could not be checked for reversals, so this design may leak. {error}"
        return replace(study, notices=(*study.notices, notice)), simulate(study.network, 1)


def _assessed(blank: Design, study: Study, graph: Digraph, cut: Digraph, devices: Devices) -> Design:
    tell("Checking the design")
    assessment, names = assess_paper(study, graph, cut, devices), study.network.node_names
    return replace(
        with_devices(blank, study, devices),
        status="infeasible" if assessment.faults else "feasible",
        reasons=assessment.faults,
        exposed=names(assessment.dirty & study.consumers),
        sources=tuple(replace(source, segments=(0,) * source.cordoned) for source in assessment.sources),
        segments=(names(assessment.dirty),),
        dirty_side=names(assessment.dirty),
        clean_side=names(np.logical_not(assessment.dirty)),
        playbook=shutdown_playbook(study, devices, assessment.dirty, assessment.sources),
    )
