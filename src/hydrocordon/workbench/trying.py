"""What the page shows of a "what if", and of one event's spread. Nodes and links are positions."""

from typing import Any

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.phrases import clock, count, duration
from hydrocordon.checks.segments import find_segments
from hydrocordon.model.design import Design
from hydrocordon.model.prices import Devices
from hydrocordon.model.saved import devices_of, find_devices
from hydrocordon.model.select import literal_ids, select_links
from hydrocordon.model.study import Study
from hydrocordon.wording import verdict_of
from hydrocordon.wording.cards import after
from hydrocordon.wording.points import Point, sentences
from hydrocordon.workbench.what_if import EventSample, Spread

_SAME_EXPOSURE = 1e-9


class Tryout:
    """One design, loaded so that changes to it are answered at once."""

    def __init__(self, study: Study, design: Design, sample: EventSample) -> None:
        self._study = study
        self._design = design
        self._sample = sample
        self._verdict = verdict_of(design, study)
        self._designed = devices_of(study.network, design)
        self._kept_open = [study.network.node_index[source.id] for source in design.sources if source.open_for_supply]
        self._before = sample.estimate(self._designed, np.zeros(study.network.links, bool), self._kept_open)

    def what_if(self, sensors: list[str], valves: list[str], stuck: list[str]) -> dict[str, Any]:
        """The risk and the exposed consumers with these devices, beside the same estimate for the design's own."""
        study = self._study
        headcount = self._verdict.headcount
        devices, is_stuck = self._devices(sensors, valves, stuck)
        before = self._before
        tried = self._sample.estimate(devices, is_stuck, self._kept_open)
        change = tried.exposure - before.exposure
        worse = change > _SAME_EXPOSURE
        better = change < -_SAME_EXPOSURE
        whose = "the worst" if study.settings.objective == "worst" else "an average"
        risk = f"An event at {whose} entry point can reach about {headcount.part(tried.risk)}"
        sealed = f"{tried.sealed:,} of {count(len(study.sources), 'entry point')}"
        if tried.sealed:
            sealed += f", {tried.sealed_with_consumers or 'none'} of them with consumers inside"
        cost = self._verdict.money(study.cost(devices))
        exposed = f"{count(int((tried.exposure > 0).sum()), 'consumer')} can be reached."
        is_changed = is_stuck.any() or not self._is_as_designed(devices)
        points = [Point("Risk", f"{risk}."), Point("Exposed", exposed), Point("Sealed in", sealed), Point("Cost", cost)]
        if is_changed:
            points = [
                Point("Risk", f"{risk}, against {headcount.figure(before.risk)} as designed."),
                Point("Exposed", f"{exposed} {worse.sum():,} are worse off, and {better.sum():,} better."),
                Point("Sealed in", f"{sealed}. As designed: {before.sealed:,} and {before.sealed_with_consumers:,}"),
                Point("Cost", f"{cost}, against {self._verdict.money(self._design.cost or 0)}"),
            ]
        if is_changed and study.keeps_supply:
            points.append(Point("Supply", "Not simulated here. The check may seal in fewer entry points, to keep it."))
        return {
            "isChanged": bool(is_changed),
            "risk": tried.risk,
            "points": [[point.topic, point.text] for point in points],
            "exposed": np.flatnonzero((tried.exposure > 0) & ~worse).tolist(),
            "worse": np.flatnonzero(worse).tolist(),
            "better": np.flatnonzero(better).tolist(),
        }

    def spread(
        self, node: str, start: float, sensors: list[str], valves: list[str], stuck: list[str]
    ) -> dict[str, Any]:
        """One event at any node: its front, its alarm, and what the valves of that alarm hold in."""
        study = self._study
        network = study.network
        if node not in network.node_index:
            raise InputError(f"{network.name} has no node {node!r}.")
        window = self._sample.study.timing.start_window
        if start > window:
            raise InputError(f"Events start within {duration(window)}. Choose an earlier start.")
        devices, is_stuck = self._devices(sensors, valves, stuck)
        event = self._sample.follow(network.node_index[node], start, devices.sensors)
        due = mask_of(self._valves_due(devices, is_stuck, event.sensors), network.links)
        shut = due & ~is_stuck
        shut_at = event.alarm + study.timing.delay if shut.any() else np.inf
        area = mask_of(event.nodes, network.nodes)
        if shut.any():
            area = find_segments(network, shut).joined_to(event.nodes[event.arrival <= shut_at])
        holds = bool(shut.any() and not area[event.nodes].all())
        end = float(event.arrival.max())
        if holds:  # until all inside are reached, and long enough to see what was averted
            end = max(min(end, 3 * shut_at), float(event.arrival[area[event.nodes]].max()))
        failed = self._verdict.names.links(network.link_names(due & is_stuck))
        left_open = f"Stuck open: {failed}." if failed else ""
        return {
            "nodes": event.nodes.tolist(),
            "arrival": event.arrival.round().tolist(),
            "alarm": event.alarm if len(event.sensors) else None,
            "sensors": event.sensors.tolist(),
            "shut": shut_at if shut.any() else None,
            "holds": holds,
            "valves": np.flatnonzero(shut).tolist(),
            "area": np.flatnonzero(area).tolist() if holds else [],
            "end": max(end, 1.5 * shut_at if shut.any() else 60.0),
            "story": sentences(self._story(node, event, shut, shut_at, area if holds else None), left_open),
        }

    def _story(self, node: str, event: Spread, shut: Mask, shut_at: float, area: Mask | None) -> str:
        study = self._study
        names = self._verdict.names

        def whom(nodes: Mask) -> str:
            consumers = study.network.node_names(nodes & study.consumers)
            return self._verdict.headcount.consumers(consumers) if consumers else "no consumer"

        reach = f"With nothing shut it reaches {whom(mask_of(event.nodes, study.network.nodes))}."
        alarm = "It raises no alarm."
        if len(event.sensors):
            sensors = names.nodes(study.network.node_names(event.sensors))
            alarm = f"The alarm comes from {sensors} {after(event.alarm)}."
        closure = "No valve is shut."
        if shut.any():
            closure = f"After {duration(shut_at)}, {count(int(shut.sum()), 'valve')} shut"
            closure += f", and seal it in with {whom(area)}." if area is not None else ", and do NOT seal it in."
        began = f"In the model, contaminant enters at {names.node(node)} at {clock(event.start)}."
        return sentences(began, alarm, closure, reach)

    def _valves_due(self, devices: Devices, stuck: Mask, alarms: Ints) -> list[int]:
        """By the design's own playbook, or with other devices by the one that the estimate makes."""
        network = self._study.network
        if self._is_as_designed(devices):
            raised = network.node_names(alarms)
            rows = [row for row in self._design.playbook if row.sensor in raised]
            return [network.link_index[valve] for row in rows for valve in row.valves]
        estimated = self._sample.estimate(devices, stuck, self._kept_open).rows
        return [int(link) for sensor in alarms.tolist() for link in estimated.get(sensor, ())]

    def _is_as_designed(self, devices: Devices) -> bool:
        designed = self._designed
        return np.array_equal(devices.sensors, designed.sensors) and np.array_equal(devices.valves, designed.valves)

    def _devices(self, sensors: list[str], valves: list[str], stuck: list[str]) -> tuple[Devices, Mask]:
        network = self._study.network
        faults: list[str] = []
        is_stuck = select_links(network, literal_ids(tuple(stuck)), "--stuck", faults)
        raise_faults(faults)
        devices = find_devices(network, literal_ids(tuple(sensors)), literal_ids(tuple(valves)))
        return devices, is_stuck & devices.valves
