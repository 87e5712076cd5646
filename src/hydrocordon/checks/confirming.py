"""With --confirm: which sensors can confirm each other, and so have their rows carried out together."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from hydrocordon.model.design import Alarm, Design

_MOST_SETS = 50  # of one source's sensors. Where there are more, all of them together stand for the rest


def confirming_sets(sensors: Sequence[str], confirm: int) -> list[tuple[str, ...]]:
    """The sets of a source's first sensors that may be the ones to confirm its alarm. None without --confirm."""
    if confirm == 1:
        return []
    if math.comb(len(sensors), confirm) > _MOST_SETS:
        return [tuple(sensors)]
    return list(combinations(sensors, confirm))


def rows_confirmed_together(design: Design) -> dict[tuple[Alarm, ...], list[str]]:
    """The sets of rows that shut more together than any of them alone, each with the sources that set it off."""
    rows = {row.sensor: row for row in design.playbook}
    sources_of: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for source in design.sources:
        if source.segments:
            for sensors in confirming_sets(source.sensors, design.settings.confirm):
                sources_of[sensors].append(source.id)
    together = {}
    for sensors, sources in sources_of.items():
        its_rows = tuple(rows[sensor] for sensor in sensors)
        if len(valves_of(design, its_rows)) > max(len(row.valves) for row in its_rows):
            together[its_rows] = sources
    return together


def valves_of(design: Design, rows: Sequence[Alarm]) -> tuple[str, ...]:
    """All that these rows shut. It is in the design's order, so that the same valves are never simulated twice."""
    shut = {valve for row in rows for valve in row.valves}
    return tuple(valve for valve in design.valves if valve in shut)


def with_confirmations(design: Design, waits: Mapping[str, float]) -> Design:
    """The design with each row's `confirmed_by`, and with its `confirm_within` from `waits`, which is by sensor."""
    if design.settings.confirm == 1:
        return design
    partners: dict[str, set[str]] = defaultdict(set)
    for sensors in {source.sensors for source in design.sources}:
        for sensor in sensors:
            partners[sensor].update(sensors)
    rows = []
    for row in design.playbook:
        others = tuple(sensor for sensor in design.sensors if sensor in partners[row.sensor] and sensor != row.sensor)
        rows.append(replace(row, confirmed_by=others, confirm_within=waits.get(row.sensor)))
    return replace(design, playbook=tuple(rows))
