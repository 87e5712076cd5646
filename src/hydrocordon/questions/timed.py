"""What the questions with real travel times share: their events, what is unavoidable, and the assessed design."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.checks.cordons import Assessment
from hydrocordon.checks.critical import critical_consumers
from hydrocordon.checks.floors import Floors
from hydrocordon.checks.playbook import make_playbook
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.checks.together import Together, worst_together
from hydrocordon.checks.unavoidable import Unavoidable, find_unavoidable
from hydrocordon.model.design import Design, with_supply
from hydrocordon.model.prices import Devices
from hydrocordon.optimize.formulation import Disagreement
from hydrocordon.questions.solver import Solver, blank_design, with_devices
from hydrocordon.spread.events import Events


class TimedSolver(Solver):
    def __init__(self, events: Events, supply: SupplyCheck) -> None:
        self.events, self.study, self.supply = events, events.study, supply

    @abstractmethod
    def optimise(self, before: Design | None) -> Design: ...

    @abstractmethod
    def assess(self, devices: Devices) -> Assessment: ...

    @cached_property
    def limits(self) -> Unavoidable:
        return find_unavoidable(self.events)

    @cached_property
    def floors(self) -> Floors:
        return Floors(self.events, self.supply)

    def floors_of(self, sources: Sequence[str]) -> dict[str, float]:
        return self.floors.of(sources)

    def worst_together(self, design: Design) -> Together:
        return worst_together(design, self.supply, self.events.reach)

    @property
    def protected(self) -> Mask:
        return self.study.consumers & ~self.limits.consumers

    @cached_property
    def blank(self) -> Design:
        network, notices = self.study.network, []
        if network.model is None and not network.volume.any():
            notices.append(
                f"{network.name} gives no travel times, so contaminant is taken to arrive everywhere at once. "
                "Add a travel_time to each link, or count hops with --paper-case."
            )
        return replace(
            blank_design(self.study, self.events.flows, notices),
            unavoidable=network.node_names(self.limits.consumers),
            exposures=self.limits.exposures,
            undetectable=self.limits.undetectable,
            observations=self.events.observations,
        )

    def design(self, before: Design | None = None) -> Design:
        while not (reasons := (*self.limits.too_soon, *self.limits.too_late)):
            kept = self.events.kept
            try:
                return self.optimise(before)
            except Disagreement:
                if self.events.kept == kept:
                    raise
                # One of the two met events that the other did not. Both now know them, so begin again.
                for worked_out in ("limits", "floors", "blank"):
                    vars(self).pop(worked_out, None)
        return replace(self.blank, reasons=reasons)

    def evaluate(self, devices: Devices) -> Design:
        study, network, blank, assessment = self.study, self.study.network, self.blank, self.assess(devices)
        segments = assessment.segments
        used = sorted({segment for source in assessment.sources for segment in source.segments})
        position = {segment: at for at, segment in enumerate(used)}
        order = np.argsort(segments.of, kind="stable")
        first = np.searchsorted(segments.of[order], np.arange(segments.count + 1))
        design = replace(
            with_devices(blank, study, devices, assessment.faults),
            risk=min(assessment.risk, 1.0),
            exposed=network.node_names(assessment.exposed),
            sources=tuple(
                replace(source, segments=tuple(position[segment] for segment in source.segments))
                for source in assessment.sources
            ),
            segments=tuple(network.node_names(order[first[segment] : first[segment + 1]]) for segment in used),
            playbook=make_playbook(study, devices, segments, assessment.sources),
        )
        return with_supply(replace(design, critical=critical_consumers(study, design, self.events.reach)), (), {})

    def trace(self, source: int, start: float, scale: float, draw: int) -> tuple[Ints, Floats, Floats]:
        return self.events.one(source, start, scale, draw)
