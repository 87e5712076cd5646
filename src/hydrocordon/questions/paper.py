"""The paper's three cases."""

from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import DAY
from hydrocordon.basics.phrases import amount, listing
from hydrocordon.basics.progress import tell
from hydrocordon.checks.paper import assess_paper, obstacles
from hydrocordon.checks.playbook import shutdown_playbook
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.model.design import Design
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import PaperCase
from hydrocordon.model.study import Study
from hydrocordon.optimize.big_m import solve_big_m
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.paper import solve_paper
from hydrocordon.questions.solver import Solver, blank_design, with_cost_proof, with_devices
from hydrocordon.spread.hops import both_ways, flow_graph


class PaperSolver(Solver):
    study: Study[PaperCase]
    learns = False

    def __init__(self, study: Study[PaperCase]) -> None:
        network, notices = study.network, []
        try:  # the cases need only time 0, and the rest of the day shows whether flows reverse
            flows = simulate(network, DAY)
        except InputError as error:
            flows = simulate(network, 1)
            notices.append(f"Flows could not be checked for reversals, so this design may leak. {error}")
        if reversing := int((flows.forward & flows.backward).sum()):
            notices.append(
                f"Flow reverses in {reversing:,} links, and the paper's cases know only time 0, so "
                "this design may leak. Check it with verify, or drop --paper-case."
            )
        self.graph = flow_graph(network, flows)
        self.cut = both_ways(network) if study.question.both_ways else self.graph
        if study.question.buffer_hops:
            near = self.graph.hops(study.sources) <= study.question.buffer_hops
            if skipped := network.node_names(near & study.consumers):
                notices.append(f"--buffer-hops skips consumers, which must stay clean: {listing(skipped)}.")
            study = replace(study, buffer=study.buffer | (near & ~study.consumers))
        self.study, self.blank = study, blank_design(study, [flows], notices)

    def design(self, before: Design | None = None) -> Design:
        study, graph, cut = self.study, self.graph, self.cut
        if reasons := obstacles(study, graph, cut):
            return replace(self.blank, reasons=reasons)
        tell("Choosing sensors and valves")
        clock = Clock(study.time_limit)
        joint = (solve_big_m if study.question.big_m else solve_paper)(study, graph, cut, clock)
        devices = joint.found
        if study.sequential:
            first = solve_paper(study, graph, cut, clock, sensors_only=True).found
            settled = replace(study, sensors=study.sensors.only(first.sensors))
            if reasons := obstacles(settled, graph, cut):
                late = (
                    "With the cheapest sensors chosen first, no valves can meet this case. Without --sequential it is "
                    f"met at a cost of {amount(study.cost(devices))}."
                )
                return replace(self.evaluate(first), reasons=(late, *reasons))
            devices = solve_paper(settled, graph, cut, clock).found
        return with_cost_proof(self.evaluate(devices), joint)

    def evaluate(self, devices: Devices) -> Design:
        tell("Checking the design")
        study, names = self.study, self.study.network.node_names
        assessment = assess_paper(study, self.graph, self.cut, devices)
        return replace(
            with_devices(self.blank, study, devices, assessment.faults),
            exposed=names(assessment.dirty & study.consumers),
            sources=tuple(replace(source, segments=(0,) * source.cordoned) for source in assessment.sources),
            segments=(names(assessment.dirty),),
            dirty_side=names(assessment.dirty),
            clean_side=names(np.logical_not(assessment.dirty)),
            playbook=shutdown_playbook(study, devices, assessment.dirty, assessment.sources),
        )

    def trace(self, source: int, start: float, scale: float, draw: int) -> tuple[Ints, Floats, Floats]:
        nodes = self.graph.reach(source)
        hops = self.graph.hops(np.array([source]))[nodes]
        return nodes, hops, hops
