"""Under a budget: which sources must stay open, so that every row keeps to --max-unserved and --critical."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations

import numpy as np

from hydrocordon.basics.arrays import Ints, mask_of
from hydrocordon.checks.budget import open_risks
from hydrocordon.checks.cordons import Assessment
from hydrocordon.checks.playbook import Paths
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import Study
from hydrocordon.spread.events import Events

Group = tuple[tuple[int, ...], tuple[str, ...]]  # the cordon and the first sensors that some sources share
_MOST_TRIED = 8  # groups whose every choice is tried, on a network of up to _FEW_LINKS
_FEW_LINKS = 60
_MOST_ALONE = 4  # cordons of a failing row that are simulated one by one


def tries_every_choice(study: Study) -> bool:
    return len(study.sources) <= _MOST_TRIED and study.network.links <= _FEW_LINKS


def open_for_supply(events: Events, devices: Devices, assessment: Assessment, supply: SupplyCheck) -> Assessment:
    opening = _Opening(events, devices, assessment, supply)
    kept = opening.best_choice() if tries_every_choice(events.study) else opening.greedy_choice()
    sources = tuple(
        replace(source, cordoned=False, open_for_supply=True, risk=reach, segments=(), spare_time=None)
        if source.cordoned and (source.segments, source.sensors) not in kept
        else source
        for source, reach in zip(assessment.sources, opening.reach.tolist(), strict=True)
    )
    return replace(assessment, sources=sources, risk=opening.risk(kept))


class _Opening:
    def __init__(self, events: Events, devices: Devices, assessment: Assessment, supply: SupplyCheck) -> None:
        self.study, self.segments, self.supply = events.study, assessment.segments, supply
        self.cap, self.paths = self.study.question.max_unserved, Paths(self.study, devices.valves)
        self.reach = np.array(list(events.map(open_risks(events, devices.sensors), self.study.sources, "")))
        self.cordoned = np.array([source.risk for source in assessment.sources])
        self.members: dict[Group, list[int]] = defaultdict(list)
        for at, source in enumerate(assessment.sources):
            if source.cordoned:
                self.members[source.segments, source.sensors].append(at)
        self.rims = {cordon: self.segments.rim(np.array(cordon, int)) for cordon, _ in self.members}

    def risk(self, kept: Iterable[Group]) -> float:
        held = mask_of([at for group in kept for at in self.members[group]], len(self.reach))
        return self.study.risk(np.where(held, self.cordoned, self.reach))

    def _shut(self, groups: Iterable[Group]) -> Ints:
        return np.unique(np.concatenate([self.rims[cordon] for cordon, _ in groups]))

    def _rows(self, kept: Iterable[Group]) -> list[list[Group]]:
        rows = defaultdict(list)
        for group in kept:
            for sensor in group[1]:
                rows[sensor].append(group)
        return list(rows.values())

    def _failing(self, rows: list[list[Group]]) -> list[list[Group]]:
        """A row that has a critical consumer inside or cut off needs no simulation."""
        names = [None if self._cuts_critical(row) else self.study.network.link_names(self._shut(row)) for row in rows]
        self.supply.losses([valves for valves in names if valves is not None], self.cap)
        return [row for row, valves in zip(rows, names, strict=True) if valves is None or self.supply.fails(valves)]

    def best_choice(self) -> set[Group]:
        sizes = range(len(self.members), -1, -1)
        choices = sorted((kept for size in sizes for kept in combinations(self.members, size)), key=self.risk)
        return next(set(kept) for kept in choices if not self._failing(self._rows(kept)))

    def greedy_choice(self) -> set[Group]:
        kept = list(self.members)
        while failing := self._failing(self._rows(kept)):
            opened = {group for row in failing for group in self._to_open(row)}
            kept = [group for group in kept if group not in opened]
        return set(kept)

    def _to_open(self, row: list[Group]) -> list[Group]:
        """Those that fail alone, if that is cheap to tell. Otherwise those that cost most for what they gain."""
        if plain := [group for group in row if self._cuts_critical([group])]:
            return plain
        few = len({cordon for cordon, _ in row}) <= _MOST_ALONE
        if few and (alone := self._failing([[group] for group in row])):
            return [group for (group,) in alone]
        row = sorted(row, key=lambda group: self._gain(group) / (self._cut_off([group]) + 1e-3))
        if few:
            return row[:1]
        # Paths show part of the loss for free, so the row is cut down by them before it is simulated again.
        opened = -(-len(row) // 4)
        while opened < len(row) - 1 and (self._cut_off(row[opened:]) > self.cap or self._cuts_critical(row[opened:])):
            opened += -(-(len(row) - opened) // 4)
        return row[:opened]

    def _gain(self, group: Group) -> float:
        members = self.members[group]
        return float((self.reach - self.cordoned)[members] @ self.study.likelihood[members])

    def _without_path(self, groups: list[Group]) -> Ints:
        """The consumers who are inside these cordons, or lose every path to water."""
        inside = self.segments.nodes(np.array([segment for cordon, _ in groups for segment in cordon], int))
        return np.concatenate(self.paths.effect(inside, self._shut(groups)))

    def _cut_off(self, groups: list[Group]) -> float:
        """Their share of base demand."""
        demand = self.study.network.demand.clip(0) * self.study.consumers
        return float(demand[self._without_path(groups)].sum() / max(demand.sum(), 1e-30))

    def _cuts_critical(self, groups: list[Group]) -> bool:
        return bool(self.study.critical.any() and self.study.critical[self._without_path(groups)].any())
