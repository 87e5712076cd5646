"""Rows that one event can set off together, and what shutting them all costs in supply.

A cordoned source sets off only sensors that its first row expects, and those shut nothing more. An open one can go on.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.model.design import Alarm, Design

_MOST_GROUPS = 6  # that are simulated


class Together(NamedTuple):
    rows: tuple[str, ...] = ()  # their sensors
    unserved: float | None = None  # None if there are no such rows, or if their loss is unknown


def worst_together(design: Design, supply: SupplyCheck, reach: Callable[[int], Mask]) -> Together:
    """Of the largest groups of rows, the one that loses most. `reach` gives the nodes that a source reaches."""
    groups = _groups(design, supply, reach)
    largest = [valves for valves in groups if not any(valves < other for other in groups)]
    largest.sort(key=lambda valves: (-sum(row.unserved or 0 for row in groups[valves]), -len(valves)))
    tried = largest[:_MOST_GROUPS]
    if not tried:
        return Together()
    losses = supply.losses([tuple(valve for valve in design.valves if valve in valves) for valves in tried])
    worst = int(np.argmax(losses))
    sensors = tuple(row.sensor for row in groups[tried[worst]])
    return Together(rows=sensors, unserved=losses[worst] if losses[worst] < np.inf else None)


def _groups(design: Design, supply: SupplyCheck, reach: Callable[[int], Mask]) -> dict[frozenset[str], list[Alarm]]:
    """By the valves that they shut between them, where that is more than one row does."""
    index = supply.study.network.node_index
    shutting = [row for row in design.playbook if row.valves]
    if len(shutting) < 2:
        return {}
    sensors = np.array([index[row.sensor] for row in shutting])
    expected = {row.sensor: set(row.expected) for row in design.playbook}
    cases = {
        (first, tuple(reach(index[source.id])[sensors].tolist())): None
        for source in design.sources
        if not source.cordoned
        for first in source.sensors
    }
    single = {frozenset(row.valves) for row in design.playbook}
    groups: dict[frozenset[str], list[Alarm]] = {}
    for first, reached in cases:
        rows = [row for row, hit in zip(shutting, reached, strict=True) if hit and row.sensor not in expected[first]]
        valves = frozenset(valve for row in rows for valve in row.valves)
        if valves and valves not in single:
            groups.setdefault(valves, rows)
    return groups
