"""The paper's three cases, which count hops along the flows at time 0 instead of minutes."""

from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import DAY
from hydrocordon.basics.phrases import amount, listing
from hydrocordon.basics.progress import tell
from hydrocordon.checks.paper import assess_paper, exposed_if_stuck, obstacles
from hydrocordon.checks.playbook import shutdown_playbook
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.model.design import Design
from hydrocordon.model.network import Flows, Network
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import PaperCase
from hydrocordon.model.study import Study
from hydrocordon.optimize.big_m import solve_big_m
from hydrocordon.optimize.formulation import Outcome
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.paper import solve_paper
from hydrocordon.questions.solver import Solver, blank_design, with_cost_proof, with_devices
from hydrocordon.spread.hops import both_ways, flow_graph


class PaperSolver(Solver):
    """Answers --paper-case: the cheapest devices that see every source and part a dirty side from the consumers."""

    study: Study[PaperCase]
    learns = False

    def __init__(self, study: Study[PaperCase]) -> None:
        network = study.network
        flows, notices = _flows_and_doubts(network)
        self.graph = flow_graph(network, flows)
        self.cut = both_ways(network) if study.question.both_ways else self.graph
        if study.question.buffer_hops:
            near = self.graph.hops(study.sources) <= study.question.buffer_hops
            skipped = network.node_names(near & study.consumers)
            if skipped:
                notices.append(f"--buffer-hops skips consumers, which must stay clean: {listing(skipped)}.")
            study = replace(study, buffer=study.buffer | (near & ~study.consumers))
        self.study = study
        self.blank = blank_design(study, [flows], notices)

    def design(self, before: Design | None = None) -> Design:
        """Find the cheapest devices that meet the case, or say why there are none."""
        reasons = obstacles(self.study, self.graph, self.cut)
        if reasons:
            return replace(self.blank, reasons=reasons)
        tell("Choosing sensors and valves")
        clock = Clock(self.study.time_limit)
        solve = solve_big_m if self.study.question.big_m else solve_paper
        joint = solve(self.study, self.graph, self.cut, clock)
        if self.study.sequential:
            return self._sensors_then_valves(joint, clock)
        return with_cost_proof(self.evaluate(joint.found), joint)

    def evaluate(self, devices: Devices) -> Design:
        """Check the devices against the case. The dirty side is the design's one segment, and every source's cordon."""
        tell("Checking the design")
        study = self.study
        network = study.network
        assessment = assess_paper(study, self.graph, self.cut, devices)
        dirty_side = network.node_names(assessment.dirty)
        sources = [replace(source, segments=(0,)) if source.cordoned else source for source in assessment.sources]
        return replace(
            with_devices(self.blank, study, devices, assessment.faults),
            exposed=network.node_names(assessment.dirty & study.consumers),
            sources=tuple(sources),
            segments=(dirty_side,),
            dirty_side=dirty_side,
            clean_side=network.node_names(~assessment.dirty),
            playbook=shutdown_playbook(study, devices, assessment.dirty, assessment.sources),
            if_stuck=exposed_if_stuck(study, self.cut, devices, assessment.dirty),
        )

    def trace(self, source: int, start: float, scale: float, draw: int) -> tuple[Ints, Floats, Floats]:
        """What the source reaches, with hops in place of times. All its events are alike."""
        nodes = self.graph.reach(source)
        hops = self.graph.hops(np.array([source]))[nodes]
        return nodes, hops, hops

    def _sensors_then_valves(self, joint: Outcome, clock: Clock) -> Design:
        """The baseline of --sequential. Its bound is that of the `joint` choice."""
        study = self.study
        joint_cost = study.cost(joint.found)
        first = solve_paper(study, self.graph, self.cut, clock, sensors_only=True).found
        with_those_sensors = replace(study, sensors=study.sensors.only(first.sensors))
        reasons = obstacles(with_those_sensors, self.graph, self.cut)
        if reasons:
            too_late = (
                "With the cheapest sensors chosen first, no valves can meet this case. Without --sequential it is "
                f"met at a cost of {amount(joint_cost)}."
            )
            return replace(self.evaluate(first), reasons=(too_late, *reasons))
        devices = solve_paper(with_those_sensors, self.graph, self.cut, clock).found
        return with_cost_proof(self.evaluate(devices), joint)


def _flows_and_doubts(network: Network) -> tuple[Flows, list[str]]:
    """The flows, and messages for the user if they reverse. The cases need only time 0; the day is run to see that."""
    doubts = []
    try:
        flows = simulate(network, DAY)
    except InputError as error:
        flows = simulate(network, 1)
        doubts.append(f"Flows could not be checked for reversals, so this design may leak. {error}")
    reversing = int((flows.forward & flows.backward).sum())
    if reversing:
        doubts.append(
            f"Flow reverses in {reversing:,} links, and the paper's cases know only time 0, so "
            "this design may leak. Check it with verify, or drop --paper-case."
        )
    return flows, doubts
