"""What a log says of a design: which rows were due, and whether the readings agree that their cordon held."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.checks.segments import find_segments
from hydrocordon.incidents.plumes import Plumes
from hydrocordon.incidents.series import Series, is_believed
from hydrocordon.model.design import Alarm, Design, row_area
from hydrocordon.model.incident import LIKELY, CordonCheck
from hydrocordon.model.network import Network
from hydrocordon.model.study import Study


class DueRows(NamedTuple):
    """What the playbook had the operators do."""

    rows: tuple[Alarm, ...]
    shut: float


def response_to(network: Network, design: Design, log: Sequence[Series]) -> DueRows | None:
    """The rows of the first alarms that are believed, as many as the design waits for. None if there were fewer."""
    rows = {network.node_index[row.sensor]: row for row in design.playbook}
    alarms = []
    for series in log:
        believed = [streak for streak in series.streaks if is_believed(series, streak)]
        if series.node in rows and series.streaks:
            first = (believed or series.streaks[-1:])[0]
            alarms.append((not believed, float(series.times[first.first]), series.node))
    alarms.sort()
    needed = design.settings.confirm
    if len(alarms) < needed:
        return None
    doubted, raised, _ = alarms[needed - 1]
    raised = max(time for _, time, _ in alarms[:needed])
    # Sensors that are read together can alarm together.
    due = [node for at, (doubt, time, node) in enumerate(alarms) if at < needed or (doubt, time) == (doubted, raised)]
    return DueRows(rows=tuple(rows[node] for node in due), shut=raised + (design.settings.delay or 0.0))


def check_cordon(
    study: Study, design: Design, response: DueRows | None, log: Sequence[Series], plumes: Plumes, stuck: Mask
) -> CordonCheck:
    """The readings agree that it held only if they could have shown that it did not.

    So the source must likely be inside, and a node that stayed negative must likely be in the plume's way.
    """
    if response is None:
        return CordonCheck(held=None)
    network = study.network
    due = {valve for row in response.rows for valve in row.valves}
    valves = mask_of([network.link_index[valve] for valve in due], network.links)
    alarms = tuple(row.sensor for row in response.rows)
    if not due:
        return CordonCheck(held=None, alarms=alarms)

    segments = {segment for row in response.rows for segment in row_area(design, row)}
    cordon = [network.node_index[node] for segment in segments for node in design.segments[segment]]
    inside = find_segments(network, valves).joined_to(mask_of(cordon, network.nodes))
    # Where a second barrier stands before every protected consumer, a stuck valve only widens the area.
    widened = find_segments(network, valves & ~stuck).joined_to(inside)
    unavoidable = mask_of([network.node_index[node] for node in design.unavoidable], network.nodes)
    is_open = bool((widened & ~inside & study.consumers & ~unavoidable).any())
    if not is_open:
        inside = widened

    outside = [series for series in log if not inside[series.node]]
    began = float(plumes.arrival.min())
    positive = [series for series in outside if series.positive[-1] or series.positive[series.times >= began].any()]
    negative = [series for series in outside if series not in positive and series.times[-1] > response.shut]
    in_time = float(1 - (plumes.arrival[:, ~inside] <= response.shut).any(axis=1).mean())
    would_show = np.zeros(len(plumes.source), bool)
    for series in negative:
        would_show |= plumes.arrival[:, series.node] <= series.times[-1]
    to_show = float(would_show.mean())
    held = None
    if any(is_believed(series, streak) for series in positive for streak in series.streaks):
        held = False
    elif not positive and not is_open and min(in_time, to_show) > LIKELY:
        held = True
    return CordonCheck(
        held=held,
        alarms=alarms,
        shut=response.shut,
        valves=network.link_names(valves),
        stuck=network.link_names(valves & stuck),
        positive_outside=network.node_names(np.array([series.node for series in positive], int)),
        negative_outside=network.node_names(np.array([series.node for series in negative], int)),
        chance_to_show=to_show,
        chance_in_time=in_time,
    )
