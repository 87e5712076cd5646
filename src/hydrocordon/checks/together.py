"""Rows that one event can set off together, and what shutting them all costs in supply.

A cordoned source sets off only sensors that its first row expects, and those shut nothing more. An open one can go on.
With --confirm, the rows of the sensors that confirm each other are all carried out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.checks.confirming import rows_confirmed_together, valves_of
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.model.design import Alarm, Design
from hydrocordon.model.network import Network

_MOST_GROUPS = 6  # that are simulated


class RowsTogether(NamedTuple):
    """Rows that one event can set off, and the share of a day's water that is lost when all are shut."""

    rows: tuple[str, ...] = ()  # their sensors
    unserved: float | None = None  # None if there are no such rows, or if their loss is unknown


def worst_together(design: Design, supply: SupplyCheck, reach: Callable[[int], Mask]) -> RowsTogether:
    """Of the largest groups of rows, the one that loses most. `reach` gives the nodes that a source reaches."""
    groups = _groups(supply.study.network, design, reach)
    for rows in rows_confirmed_together(design):
        groups.setdefault(frozenset(valves_of(design, rows)), list(rows))
    if not groups:
        return RowsTogether()

    def likely_loss(valves: frozenset[str]) -> tuple[float, int]:
        row_losses = [row.unserved for row in groups[valves] if row.unserved is not None]
        return sum(row_losses), len(valves)

    largest = [valves for valves in groups if not any(valves < other for other in groups)]
    tried = sorted(largest, key=likely_loss, reverse=True)[:_MOST_GROUPS]
    losses = supply.losses([valves_of(design, groups[valves]) for valves in tried])
    worst = int(np.argmax(losses))
    return RowsTogether(
        rows=tuple(row.sensor for row in groups[tried[worst]]),
        unserved=losses[worst] if losses[worst] < np.inf else None,
    )


def _groups(network: Network, design: Design, reach: Callable[[int], Mask]) -> dict[frozenset[str], list[Alarm]]:
    """The groups of rows that an open source can set off, by their valves, where those are not just one row's."""
    shutting = [row for row in design.playbook if row.valves]
    if len(shutting) < 2:
        return {}
    sensors = np.array([network.node_index[row.sensor] for row in shutting])
    expected = {row.sensor: set(row.expected) for row in design.playbook}
    if design.settings.confirm > 1:  # then an alarm that is expected may be the one that confirms
        expected = {sensor: set() for sensor in expected}
    single_rows = {frozenset(row.valves) for row in design.playbook}

    # Many sources have the same first sensor and reach the same rows, so each such case is kept once, in order.
    cases: dict[tuple[str, tuple[int, ...]], None] = {}
    for source in design.sources:
        if source.cordoned or not source.sensors:
            continue
        reaches_row = reach(network.node_index[source.id])[sensors]
        positions = tuple(np.flatnonzero(reaches_row).tolist())
        for first in source.sensors:
            cases[first, positions] = None

    groups: dict[frozenset[str], list[Alarm]] = {}
    for first, positions in cases:
        reached = [shutting[position] for position in positions]
        rows = [row for row in reached if row.sensor not in expected[first]]
        valves = frozenset(valve for row in rows for valve in row.valves)
        if valves and valves not in single_rows:
            groups.setdefault(valves, rows)
    return groups
