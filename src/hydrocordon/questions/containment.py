"""The cheapest design that contains every event."""

from dataclasses import replace

import numpy as np

from hydrocordon.basics.phrases import amount, count, listing
from hydrocordon.checks.containment import assess_containment
from hydrocordon.checks.cordons import Assessment
from hydrocordon.checks.unavoidable import find_unavoidable
from hydrocordon.model.design import Design
from hydrocordon.model.prices import Devices
from hydrocordon.optimize.containment import contain, exposure_before
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.solver import with_cost_proof
from hydrocordon.questions.timed import TimedSolver


class ContainmentSolver(TimedSolver):
    def optimise(self, before: Design | None) -> Design:
        clock = Clock(self.study.time_limit)
        if self.study.sequential:
            return self._sensors_then_valves(clock)
        outcome = contain(self.events, self.protected, clock)
        return with_cost_proof(self.evaluate(outcome.found), outcome)

    def assess(self, devices: Devices) -> Assessment:
        return assess_containment(self.events, devices, self.protected)

    def _sensors_then_valves(self, clock: Clock) -> Design:
        events, study = self.events, self.study
        first = contain(events, np.zeros(study.network.nodes, bool), clock, penalty=exposure_before(events)).found
        settled = events.under(replace(study, sensors=study.sensors.only(first.sensors)))
        second = contain(settled, self.protected & ~find_unavoidable(settled).consumers, clock).found
        design, joint = self.evaluate(second), contain(events, self.protected, clock)
        if not design.exposed:
            return with_cost_proof(design, joint)
        late = (
            f"The cheapest sensors that see every event alarm too late for {count(len(design.exposed), 'consumer')}: "
            f"{listing(design.exposed)}. These valves protect the rest. Without --sequential, a cost of "
            f"{amount(study.cost(joint.found))} protects them too."
        )
        return replace(design, reasons=(late, *design.reasons))
