"""The rows of a playbook that break --max-unserved, or take the water of a critical consumer."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import mask_of
from hydrocordon.basics.phrases import listing, share
from hydrocordon.checks.confirming import rows_confirmed_together, valves_of
from hydrocordon.checks.paths import SupplyPaths
from hydrocordon.checks.segments import SealedArea
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.checks.tightest import TightestCordons
from hydrocordon.model.design import Alarm, Design, without_water
from hydrocordon.model.supply import FLOOR_ALLOWANCE


class Breach(NamedTuple):
    """One way in which a row of the playbook breaks a rule on supply."""

    row: Alarm
    source: str  # one of the row's, whose cordon may be to blame
    reason: str


class SupplyRules:
    """Holds a design's rows to --max-unserved and --critical.

    Containment must seal in every source, so each may do as much harm as its `tightest` cordon does. Under a budget a
    source can stay open instead, so `tightest` is None and nothing is excused.
    """

    def __init__(self, supply: SupplyCheck, tightest: TightestCordons | None) -> None:
        self._supply = supply
        self._tightest = tightest
        self._study = supply.study
        self._critical = self._study.network.node_names(self._study.critical)

    def breaches(self, design: Design) -> list[Breach]:
        """Every breach of a design that has its rows simulated, and the floors of the sources that exceed the cap."""
        breaches: list[Breach] = []
        for row in design.playbook:
            breaches += self._breaches_of_row(design, row, row.sources, row.sensor)
        return [*breaches, *self._breaches_of_confirmed_rows(design)]

    def reasons(self, design: Design) -> tuple[str, ...]:
        """The breaches as sentences, each said once however many sources share it."""
        return tuple(dict.fromkeys(breach.reason for breach in self.breaches(design)))

    def fail_alone(self, design: Design, areas: dict[str, SealedArea]) -> set[str]:
        """The sources whose own barriers would break a rule, even if no other shared their sensors."""
        closures = [self._study.network.link_names(area.valves) for area in areas.values()]
        allowances = [self._allowance(design, source) for source in areas]
        losses = self._supply.losses(closures, enough=max(allowances))
        failing = set()
        for source, loss, allowance in zip(areas, losses, allowances, strict=True):
            loses_too_much = loss == np.inf or loss > allowance
            if loses_too_much or self._not_excused(self.critical_without_water(areas[source]), [source]):
                failing.add(source)
        return failing

    def critical_without_water(self, area: SealedArea) -> set[str]:
        """The critical consumers whose water it takes to seal this area, as far as that has been simulated."""
        if not self._critical:
            return set()
        network = self._study.network
        without_path = SupplyPaths(self._study, area.valves).without_path(area.cordon, np.flatnonzero(area.valves))
        cut_off = set(network.node_names(without_path)).intersection(self._critical)
        return cut_off | self._supply.critical_short(network.link_names(area.valves))

    def _breaches_of_confirmed_rows(self, design: Design) -> Iterator[Breach]:
        """With --confirm, the rows of the sensors that alarmed are carried out as one, which must keep the rules."""
        together = rows_confirmed_together(design)
        self._supply.losses([valves_of(design, rows) for rows in together])
        for rows, sources in together.items():
            joined = self._as_one_row(design, rows)
            if self._tightest and (joined.unserved or 0) > self._study.question.max_unserved:
                design = replace(design, floors={**design.floors, **self._tightest.floors(sources)})
            sensors = " and ".join(row.sensor for row in rows)
            for breach in self._breaches_of_row(design, joined, sources, sensors):
                for row in rows:  # any of them may have brought the valves that are to blame
                    yield breach._replace(row=replace(joined, sensor=row.sensor))

    def _as_one_row(self, design: Design, rows: Sequence[Alarm]) -> Alarm:
        """Several rows as one, simulated. Of the consumers who are cut off, it names only the critical ones."""
        network = self._study.network
        sources = tuple(dict.fromkeys(source for row in rows for source in row.sources))
        valves = valves_of(design, rows)
        cut_off: set[str] = set()
        if self._critical:
            nodes = [network.node_index[node] for source in sources for node in design.cordon(source)]
            cordons = mask_of(nodes, network.nodes)
            links = mask_of([network.link_index[valve] for valve in valves], network.links)
            cut_off = self.critical_without_water(SealedArea(cordons, cordons, links))
        joined = Alarm(sensor=rows[0].sensor, valves=valves, sources=sources, inside=(), cut_off=tuple(sorted(cut_off)))
        (supply,) = self._supply.of([joined])
        return replace(joined, **vars(supply))

    def _allowance(self, design: Design, source: str) -> float:
        """The share of a day's water that an alarm from this source may lose."""
        cap = self._study.question.max_unserved
        if self._tightest is None or source not in design.floors:
            return cap
        return max(cap, design.floors[source] + FLOOR_ALLOWANCE)

    def _breaches_of_row(self, design: Design, row: Alarm, sources: Sequence[str], sensors: str) -> Iterator[Breach]:
        """`sources` are those that set the row off, and `sensors` names its alarm."""
        if row.unserved is None:
            reason = f"What the alarm at {sensors} costs in supply is unknown. {row.supply_note}"
            for source in sources:
                yield Breach(row, source, reason)
            return

        for source in sources:
            allowance = self._allowance(design, source)
            if row.unserved > allowance:
                reason = (
                    f"The alarm at {sensors} loses {share(row.unserved)} of a day's water, and one from "
                    f"{source} may lose {share(allowance)}."
                )
                yield Breach(row, source, reason)

        needless = self._not_excused(without_water(row).intersection(self._critical), sources)
        if needless:
            reason = f"The alarm at {sensors} takes the water of {listing(sorted(needless))}, named in --critical."
            for source in sources:
                yield Breach(row, source, reason)

    def _not_excused(self, critical: set[str], sources: Sequence[str]) -> set[str]:
        """These critical consumers, less those whose water even the tightest cordon of one of the sources takes."""
        if not critical or self._tightest is None:
            return critical
        self._tightest.floors(sources)  # simulates those cordons, which shows who runs short
        excused: set[str] = set()
        for source in sources:
            excused |= self.critical_without_water(self._tightest.area(source))
        return critical - excused
