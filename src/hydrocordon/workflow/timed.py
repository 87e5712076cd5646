"""The route through the timed model."""

from dataclasses import replace

import numpy as np

from hydrocordon.assess.unavoidable import find_unavoidable
from hydrocordon.model.design import Design
from hydrocordon.model.problem import has_budget
from hydrocordon.model.words import amount, count, listing
from hydrocordon.optimize.containment import contain, exposure_before
from hydrocordon.optimize.solver import Clock
from hydrocordon.workflow.results import with_proof
from hydrocordon.workflow.stage import Stage


def design_timed(stage: Stage, before: Design | None = None) -> Design:
    """`before` is an earlier answer to the same problem, from which a search may start."""
    problem = stage.events.study.problem
    if reasons := (*stage.limits.too_soon, *stage.limits.too_late):
        return replace(stage.blank, reasons=reasons)
    if has_budget(problem):
        from hydrocordon.workflow.budget import design_for_budget

        return design_for_budget(stage, before)
    if problem.sequential:
        return _sensors_then_valves(stage, Clock(problem.time_limit))
    return stage.proved(contain(stage.events, stage.protected, Clock(problem.time_limit)))


def _sensors_then_valves(stage: Stage, clock: Clock) -> Design:
    events, study = stage.events, stage.events.study
    nobody = np.zeros(study.network.nodes, bool)
    first = contain(events, nobody, clock, dislike=exposure_before(events)).devices
    assert first is not None
    settled = events.under(replace(study, sensors=study.sensors.only(first.sensors)))
    saved = stage.protected & ~find_unavoidable(settled).consumers
    second = contain(settled, saved, clock).devices
    assert second is not None
    design, joint = stage.assessed(second), contain(events, stage.protected, clock)
    if not design.exposed:
        return with_proof(design, joint)
    assert joint.devices is not None
    late = (
        f"The cheapest sensors that see every event alarm too late for {count(len(design.exposed), 'consumer')}: "
        f"{listing(design.exposed)}. These valves protect the rest. Without --sequential, a cost of "
        f"{amount(study.cost(joint.devices))} protects them too."
    )
    return replace(design, reasons=(late, *design.reasons))
