"""The rows of a playbook that break --max-unserved, or take the water of a critical consumer."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.basics.phrases import listing, share
from hydrocordon.checks.paths import SupplyPaths
from hydrocordon.checks.segments import rim_of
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
        return [breach for row in design.playbook for breach in self._breaches_of_row(design, row)]

    def reasons(self, design: Design) -> tuple[str, ...]:
        """The breaches as sentences, each said once however many sources share it."""
        return tuple(dict.fromkeys(breach.reason for breach in self.breaches(design)))

    def fail_alone(self, design: Design, cordons: dict[str, Mask]) -> set[str]:
        """The sources whose own cordon would break a rule, even if no other shared its sensors."""
        network = self._study.network
        rims = [network.link_names(rim_of(network, cordon)) for cordon in cordons.values()]
        allowances = [self._allowance(design, source) for source in cordons]
        losses = self._supply.losses(rims, enough=max(allowances))
        failing = set()
        for source, loss, allowance in zip(cordons, losses, allowances, strict=True):
            loses_too_much = loss == np.inf or loss > allowance
            if loses_too_much or self._not_excused(self.critical_without_water(cordons[source]), [source]):
                failing.add(source)
        return failing

    def critical_without_water(self, cordon: Mask) -> set[str]:
        """The critical consumers whose water this cordon takes, as far as it has been simulated."""
        if not self._critical:
            return set()
        network = self._study.network
        rim = rim_of(network, cordon)
        without_path = SupplyPaths(self._study, rim).without_path(cordon, np.flatnonzero(rim))
        cut_off = set(network.node_names(without_path)).intersection(self._critical)
        return cut_off | self._supply.critical_short(network.link_names(rim))

    def _allowance(self, design: Design, source: str) -> float:
        """The share of a day's water that an alarm from this source may lose."""
        cap = self._study.question.max_unserved
        if self._tightest is None or source not in design.floors:
            return cap
        return max(cap, design.floors[source] + FLOOR_ALLOWANCE)

    def _breaches_of_row(self, design: Design, row: Alarm) -> Iterator[Breach]:
        if row.unserved is None:
            reason = f"What the alarm at {row.sensor} costs in supply is unknown. {row.supply_note}"
            for source in row.sources:
                yield Breach(row, source, reason)
            return

        for source in row.sources:
            allowance = self._allowance(design, source)
            if row.unserved > allowance:
                reason = (
                    f"The alarm at {row.sensor} loses {share(row.unserved)} of a day's water, and one from "
                    f"{source} may lose {share(allowance)}."
                )
                yield Breach(row, source, reason)

        needless = self._not_excused(without_water(row).intersection(self._critical), row.sources)
        if needless:
            reason = f"The alarm at {row.sensor} takes the water of {listing(sorted(needless))}, named in --critical."
            for source in row.sources:
                yield Breach(row, source, reason)

    def _not_excused(self, critical: set[str], sources: Sequence[str]) -> set[str]:
        """These critical consumers, less those whose water even the tightest cordon of one of the sources takes."""
        if not critical or self._tightest is None:
            return critical
        self._tightest.floors(sources)  # simulates those cordons, which shows who runs short
        excused: set[str] = set()
        for source in sources:
            excused |= self.critical_without_water(self._tightest.nodes(source))
        return critical - excused
