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
    """Answers the default question: what does it cost to protect everyone who can be protected?"""

    def optimise(self, before: Design | None) -> Design:
        """Find the cheapest devices that contain every event. The program is exact, and needs no earlier design."""
        clock = Clock(self.study.time_limit)
        if self.study.sequential:
            return self._sensors_then_valves(clock)
        outcome = contain(self.events, self.protected, clock, single_barrier=self.single_barrier)
        return with_cost_proof(self.evaluate(outcome.found), outcome)

    def assess(self, devices: Devices) -> Assessment:
        """Judge whether the devices keep every event from the protected consumers."""
        return assess_containment(self.events, devices, self.protected, self.single_barrier)

    def _sensors_then_valves(self, clock: Clock) -> Design:
        """The baseline of --sequential. Its bound is that of choosing both together."""
        events = self.events
        study = self.study
        nobody = np.zeros(study.network.nodes, bool)
        sensors = contain(events, nobody, clock, penalty=exposure_before(events)).found.sensors
        with_those_sensors = events.under(replace(study, sensors=study.sensors.only(sensors)))
        left = find_unavoidable(with_those_sensors)
        valves = contain(
            with_those_sensors, self.protected & ~left.consumers, clock, single_barrier=left.single_barrier
        )
        design = self.evaluate(valves.found)

        joint = contain(events, self.protected, clock, single_barrier=self.single_barrier)
        if not design.reasons:
            return with_cost_proof(design, joint)
        if not design.exposed:  # the sensors leave no room for a second barrier, and the reasons say where
            return design
        too_late = (
            f"The cheapest sensors that see every event alarm too late for {count(len(design.exposed), 'consumer')}: "
            f"{listing(design.exposed)}. These valves protect the rest. Without --sequential, a cost of "
            f"{amount(study.cost(joint.found))} protects them too."
        )
        return replace(design, reasons=(too_late, *design.reasons))
