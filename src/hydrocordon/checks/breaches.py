"""The rows of a playbook that break --max-unserved, or take the water of a critical consumer."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.basics.phrases import listing, share
from hydrocordon.checks.floors import Floors
from hydrocordon.checks.playbook import Paths
from hydrocordon.checks.segments import rim_of
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.model.design import Alarm, Design, without_water
from hydrocordon.model.supply import FLOOR_ALLOWANCE


class Breach(NamedTuple):
    row: Alarm
    source: str  # one of the row's, whose cordon may be to blame
    reason: str


class SupplyRules:
    """With `floors`, a source may do as much harm as its tightest cordon does. Under a budget there are none."""

    def __init__(self, supply: SupplyCheck, floors: Floors | None) -> None:
        self._supply, self._floors, self._study = supply, floors, supply.study
        self._critical = self._study.network.node_names(self._study.critical)

    def breaches(self, design: Design) -> list[Breach]:
        """Of a design whose rows have been simulated, with the floors of the sources that exceed the cap."""
        return [breach for row in design.playbook for breach in self._of_row(design, row)]

    def allowance(self, design: Design, source: str) -> float:
        floor = design.floors.get(source, -np.inf) if self._floors else -np.inf
        return max(self._study.question.max_unserved, floor + FLOOR_ALLOWANCE)

    def fail_alone(self, design: Design, cordons: dict[str, Mask]) -> set[str]:
        """The sources whose own cordon would break a rule, even if no other shared its sensors."""
        network = self._study.network
        rims = {source: rim_of(network, cordon) for source, cordon in cordons.items()}
        allowances = [self.allowance(design, source) for source in cordons]
        losses = self._supply.losses(list(map(network.link_names, rims.values())), max(allowances))
        failing = set()
        for source, loss, allowance in zip(cordons, losses, allowances, strict=True):
            taken = self.taken(cordons[source])
            if loss == np.inf or loss > allowance or (taken and taken - self._excused([source])):
                failing.add(source)
        return failing

    def _of_row(self, design: Design, row: Alarm) -> Iterator[Breach]:
        if row.unserved is None:
            reason = f"What the alarm at {row.sensor} costs in supply is unknown. {row.supply_note}"
            yield from (Breach(row, source, reason) for source in row.sources)
            return
        for source in row.sources:
            if row.unserved > (allowance := self.allowance(design, source)):
                reason = (
                    f"The alarm at {row.sensor} loses {share(row.unserved)} of a day's water, and one from source "
                    f"{source} may lose {share(allowance)}."
                )
                yield Breach(row, source, reason)
        taken = without_water(row).intersection(self._critical)
        if taken and (needless := taken - self._excused(row.sources)):
            reason = f"The alarm at {row.sensor} takes the water of {listing(sorted(needless))}, named in --critical."
            yield from (Breach(row, source, reason) for source in row.sources)

    def _excused(self, sources: Sequence[str]) -> set[str]:
        """The critical consumers whose water even the tightest cordon of one of these sources takes."""
        if self._floors is None:
            return set()
        self._floors.of(sources)
        return set().union(*(self.taken(self._floors.tightest(name)) for name in sources))

    def taken(self, cordon: Mask) -> set[str]:
        """The critical consumers whose water this cordon takes, as far as it has been simulated."""
        if not self._critical:
            return set()
        network, rim = self._study.network, rim_of(self._study.network, cordon)
        by_paths = np.concatenate(Paths(self._study, rim).effect(cordon, np.flatnonzero(rim)))
        short = self._supply.critical_short(network.link_names(rim))
        return short | set(network.node_names(by_paths)).intersection(self._critical)
