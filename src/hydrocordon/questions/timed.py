"""What the questions with real travel times share: their events, what is unavoidable, and the assessed design."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.phrases import listing
from hydrocordon.checks.confirming import with_confirmations
from hydrocordon.checks.cordons import Assessment
from hydrocordon.checks.critical import critical_consumers
from hydrocordon.checks.playbook import make_playbook
from hydrocordon.checks.segments import Segments
from hydrocordon.checks.stuck import with_stuck_valves
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.checks.tightest import TightestCordons
from hydrocordon.checks.together import RowsTogether, worst_together
from hydrocordon.checks.unavoidable import Unavoidable, find_unavoidable
from hydrocordon.model.design import Design, with_supply
from hydrocordon.model.network import Network
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import Study
from hydrocordon.optimize.formulation import Disagreement
from hydrocordon.questions.solver import Solver, blank_design, with_devices
from hydrocordon.spread.events import Events


class TimedSolver(Solver):
    """The common part of containment and a budget. Each adds its own `optimise` and `assess`."""

    def __init__(self, events: Events, supply: SupplyCheck) -> None:
        self.events = events
        self.study = events.study
        self.supply = supply

    @abstractmethod
    def optimise(self, before: Design | None) -> Design:
        """Choose the devices and assess them, once nothing unavoidable makes the problem infeasible."""

    @abstractmethod
    def assess(self, devices: Devices) -> Assessment:
        """Judge these devices by the rules of the question."""

    @cached_property
    def unavoidable(self) -> Unavoidable:
        """What no design can achieve, even with every permitted site equipped."""
        return find_unavoidable(self.events)

    @cached_property
    def tightest(self) -> TightestCordons:
        """The smallest cordon that each source can have."""
        return TightestCordons(self.events, self.supply)

    @property
    def protected(self) -> Mask:
        """The consumers that some design can protect."""
        return self.study.consumers & ~self.unavoidable.consumers

    @property
    def single_barrier(self) -> Mask:
        """Those of them for whom only one barrier fits, where two are asked for."""
        return self.unavoidable.single_barrier

    @cached_property
    def blank(self) -> Design:
        """The part of a design that does not depend on its devices."""
        network = self.study.network
        notices = []
        if network.model is None and not network.volume.any():
            notices.append(
                f"{network.name} gives no travel times, so contaminant is taken to arrive everywhere at once. "
                "Add a travel_time to each link, or count hops with --paper-case."
            )
        return replace(
            blank_design(self.study, self.events.flows, notices),
            unavoidable=network.node_names(self.unavoidable.consumers),
            single_barrier=network.node_names(self.single_barrier),
            exposures=self.unavoidable.exposures,
            undetectable=self.unavoidable.undetectable,
            observations=self.events.observations,
        )

    def design(self, before: Design | None = None) -> Design:
        """Optimise, unless what is unavoidable already makes the problem infeasible."""
        while True:
            reasons = (*self.unavoidable.too_soon, *self.unavoidable.too_late)
            if reasons:
                return replace(self.blank, reasons=reasons)
            kept_before = self.events.kept
            try:
                return self.optimise(before)
            except Disagreement:
                if self.events.kept == kept_before:
                    raise
                # The optimiser or the assessment met events that the other did not. Both now know them, so begin again.
                for cached in ("unavoidable", "tightest", "blank"):
                    vars(self).pop(cached, None)

    def evaluate(self, devices: Devices) -> Design:
        """Assess the devices, and write the findings up as a design."""
        blank = self.blank  # first, because the assessment may add to the events that decide what is unavoidable
        return self.write_up(blank, devices, self.assess(devices))

    def write_up(self, blank: Design, devices: Devices, assessment: Assessment) -> Design:
        """Fill in a blank design from an assessment, in the user's ids and with a playbook."""
        study = self.study
        # A design lists only the segments that are in a cordon, so they get new numbers.
        used = sorted({segment for source in assessment.sources for segment in source.segments})
        new_number = {segment: number for number, segment in enumerate(used)}
        sources = []
        for source in assessment.sources:
            sources.append(replace(source, segments=tuple(new_number[segment] for segment in source.segments)))
        design = replace(
            with_devices(blank, study, devices, assessment.faults),
            risk=min(assessment.risk, 1.0),
            exposed=study.network.node_names(assessment.exposed),
            sources=tuple(sources),
            segments=_node_names_of(study.network, assessment.segments, used),
            playbook=make_playbook(study, devices, assessment.segments, assessment.sources),
        )
        design = with_stuck_valves(study, with_confirmations(design, assessment.waits))
        design = replace(design, notices=(*design.notices, *_actuator_notice(study, devices)))
        design = replace(design, critical=critical_consumers(study, design, self.events.reach))
        return with_supply(design, (), {})  # notes which rows take critical water, as far as paths show it

    def trace(self, source: int, start: float, scale: float, draw: int) -> tuple[Ints, Floats, Floats]:
        """Follow the study's nearest event to this one, with nothing shut."""
        return self.events.one(source, start, scale, draw)

    def floors_of(self, sources: Sequence[str]) -> dict[str, float]:
        """Simulate what each source's tightest cordon loses in supply."""
        return self.tightest.floors(sources)

    def worst_together(self, design: Design) -> RowsTogether:
        """Simulate the rows that an open source can set off together, and give those that lose most."""
        return worst_together(design, self.supply, self.events.reach)

    def with_worst_together(self, design: Design) -> Design:
        """The design with the result of `worst_together` written in."""
        together = self.worst_together(design)
        return replace(design, rows_together=together.rows, unserved_together=together.unserved)


def _actuator_notice(study: Study, devices: Devices) -> Iterator[str]:
    """The model knows on which link a hand valve is, but not at which end."""
    links = study.network.link_names(devices.valves & study.hand_valves & ~study.valves.existing)
    if links:
        yield (
            f"Check where the hand valves on {listing(links)} stand. An actuator serves only at the end that is given "
            "to fit it at. At the other end contaminant may be past it, and a new valve is needed."
        )


def _node_names_of(network: Network, segments: Segments, wanted: list[int]) -> tuple[tuple[str, ...], ...]:
    """The ids of the nodes in each wanted segment. One sort serves them all, since there may be thousands."""
    by_segment = np.argsort(segments.of, kind="stable")
    first = np.searchsorted(segments.of[by_segment], np.arange(segments.count + 1))
    return tuple(network.node_names(by_segment[first[segment] : first[segment + 1]]) for segment in wanted)
