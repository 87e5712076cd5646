"""Under a budget: which sources must stay open, so that every row keeps to --max-unserved and --critical."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Ints, mask_of
from hydrocordon.checks.budget import OpenRisks
from hydrocordon.checks.confirming import confirming_sets
from hydrocordon.checks.cordons import Assessment
from hydrocordon.checks.paths import SupplyPaths
from hydrocordon.checks.segments import Cordon
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import Study
from hydrocordon.spread.events import Events

_MOST_TRIED = 8  # sources whose every choice is tried, on a network of up to _FEW_LINKS
_FEW_LINKS = 60
_MOST_ALONE = 4  # cordons of a failing row that are simulated one by one
_OPENED_AT_ONCE = 0.25  # of the groups of a failing row that has more cordons than that
_LEAST_CUT_OFF = 1e-3  # share of demand; added so that cordons that cut off nobody can be ranked too
_LEAST_DEMAND = 1e-30  # keeps a network without demand from dividing by zero


class _Group(NamedTuple):
    """Sources that share a cordon and their first sensors, and so are kept or opened together."""

    cordon: Cordon
    sensors: tuple[str, ...]


_Row = list[_Group]  # the groups whose cordons one alarm seals


def tries_every_choice(study: Study) -> bool:
    """Whether the study is small enough to find the best sources to open, and not just good ones."""
    return len(study.sources) <= _MOST_TRIED and study.network.links <= _FEW_LINKS


def open_for_supply(events: Events, devices: Devices, assessment: Assessment, supply: SupplyCheck) -> Assessment:
    """The assessment with enough of its cordoned sources left open that every row keeps the rules on supply."""
    chooser = _CordonChooser(events, devices, assessment, supply)
    kept = chooser.best_choice() if tries_every_choice(events.study) else chooser.greedy_choice()
    sources = []
    opened = set()
    for source, open_risk in zip(assessment.sources, chooser.open_risks.tolist(), strict=True):
        if source.cordoned and _Group(source.segments, source.sensors) not in kept:
            opened.add(source.segments)
            source = replace(source, cordoned=False, open_for_supply=True, risk=open_risk, segments=(), spare_time=None)
        sources.append(source)
    return replace(assessment, sources=tuple(sources), risk=chooser.risk(kept), opened=tuple(opened))


class _CordonChooser:
    """Chooses the groups of sources that keep their cordons."""

    def __init__(self, events: Events, devices: Devices, assessment: Assessment, supply: SupplyCheck) -> None:
        self._study = events.study
        self._segments = assessment.segments
        self._supply = supply
        self._cap = self._study.question.max_unserved
        self._paths = SupplyPaths(self._study, devices.valves)
        open_risk_of = OpenRisks(events, devices.sensors).of
        self.open_risks = np.array(list(events.map(open_risk_of, self._study.sources, "")))
        self._cordoned_risks = np.array([source.risk for source in assessment.sources])
        self._members: dict[_Group, list[int]] = defaultdict(list)  # as positions among the sources
        for position, source in enumerate(assessment.sources):
            if source.cordoned:
                self._members[_Group(source.segments, source.sensors)].append(position)
        self._rims = {group.cordon: self._segments.rim(np.array(group.cordon, int)) for group in self._members}

    def risk(self, kept: Iterable[_Group]) -> float:
        """The design's risk if only these groups keep their cordons."""
        positions = [position for group in kept for position in self._members[group]]
        cordoned = mask_of(positions, len(self.open_risks))
        return self._study.risk(np.where(cordoned, self._cordoned_risks, self.open_risks))

    def best_choice(self) -> set[_Group]:
        """Try every choice in order of risk, and take the first in which no row fails."""
        choices: list[tuple[_Group, ...]] = []
        for size in range(len(self._members), -1, -1):
            choices += combinations(self._members, size)
        choices.sort(key=self.risk)
        return next(set(kept) for kept in choices if not self._failing(_rows_of(kept, self._study.settings.confirm)))

    def greedy_choice(self) -> set[_Group]:
        """Open some groups of each failing row, until no row fails."""
        kept = list(self._members)
        while failing := self._failing(_rows_of(kept, self._study.settings.confirm)):
            opened = {group for row in failing for group in self._to_open(row)}
            kept = [group for group in kept if group not in opened]
        return set(kept)

    def _failing(self, rows: list[_Row]) -> list[_Row]:
        """The rows that break a rule. One that has a critical consumer inside or cut off needs no simulation."""
        simulated = {}
        for position, row in enumerate(rows):
            if not self._cuts_off_critical(row):
                simulated[position] = self._study.network.link_names(self._valves(row))
        self._supply.losses(list(simulated.values()), enough=self._cap)
        passing = {position for position, valves in simulated.items() if not self._supply.fails(valves)}
        return [row for position, row in enumerate(rows) if position not in passing]

    def _to_open(self, row: _Row) -> list[_Group]:
        """The groups that fail alone, if that is cheap to tell. Otherwise those that cost most for what they gain."""
        harmful = [group for group in row if self._cuts_off_critical([group])]
        if harmful:
            return harmful

        if len({group.cordon for group in row}) <= _MOST_ALONE:
            failing_alone = self._failing([[group] for group in row])
            if failing_alone:
                return [alone[0] for alone in failing_alone]
            return [min(row, key=self._worth)]

        # Paths show part of the loss for free, so the row is cut down by them before it is simulated again.
        ranked = sorted(row, key=self._worth)
        opened = math.ceil(_OPENED_AT_ONCE * len(ranked))
        while opened < len(ranked) - 1 and self._fails_by_paths(ranked[opened:]):
            opened += math.ceil(_OPENED_AT_ONCE * (len(ranked) - opened))
        return ranked[:opened]

    def _worth(self, group: _Group) -> float:
        """The risk that the group's cordon saves, for each share of demand that it cuts off."""
        members = self._members[group]
        saved = (self.open_risks - self._cordoned_risks)[members]
        gain = float(saved @ self._study.likelihood[members])
        return gain / (self._share_cut_off([group]) + _LEAST_CUT_OFF)

    def _valves(self, row: _Row) -> Ints:
        return np.unique(np.concatenate([self._rims[group.cordon] for group in row]))

    def _without_path(self, row: _Row) -> Ints:
        """The consumers who are inside the row's cordons, or lose every path to water."""
        inside = self._segments.inside_any(group.cordon for group in row)
        return self._paths.without_path(inside, self._valves(row))

    def _fails_by_paths(self, row: _Row) -> bool:
        return self._share_cut_off(row) > self._cap or self._cuts_off_critical(row)

    def _share_cut_off(self, row: _Row) -> float:
        """The share of base demand that the row leaves without a path to water."""
        demand = np.where(self._study.consumers, self._study.network.demand.clip(0), 0.0)
        return float(demand[self._without_path(row)].sum() / max(demand.sum(), _LEAST_DEMAND))

    def _cuts_off_critical(self, row: _Row) -> bool:
        critical = self._study.critical
        if not critical.any():
            return False
        return bool(critical[self._without_path(row)].any())


def _rows_of(kept: Collection[_Group], confirm: int) -> list[_Row]:
    """The rows of the playbook if only these groups keep their cordons, and those that confirm each other as one."""
    by_sensor = defaultdict(list)
    for group in kept:
        for sensor in group.sensors:
            by_sensor[sensor].append(group)
    rows = list(by_sensor.values())
    sets = dict.fromkeys(sensors for group in kept for sensors in confirming_sets(group.sensors, confirm))
    for sensors in sets:
        rows.append(list(dict.fromkeys(group for sensor in sensors for group in by_sensor[sensor])))
    return rows
