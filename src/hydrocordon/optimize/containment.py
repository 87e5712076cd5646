"""The cheapest devices that contain every event.

The program holds only some events, so its optimum is a lower bound. Events that its design fails are added,
and it is solved again. A design that fails none is optimal for all of them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.progress import tell
from hydrocordon.model.prices import Devices
from hydrocordon.optimize.blocks import BlockSolver
from hydrocordon.optimize.failures import SHARED_SIDE, FailedEvents, find_failures, side_of
from hydrocordon.optimize.formulation import (
    DirtySide,
    Formulation,
    Outcome,
    Race,
    RequiredChange,
    fixed_cost,
    fixed_devices,
    make_race,
)
from hydrocordon.optimize.highs import Clock
from hydrocordon.spread.events import Events
from hydrocordon.spread.hops import both_ways

# These keep the program small, as it grows round by round.
_EVENTS_PER_SOURCE = 12  # failed events of one source that are added in one round
_SITES_PER_ROUND = 60_000  # in all the races that are added in one round
_SITES_PER_SOURCE = 200  # and so many more for each source that fails
_DEPTH = 64  # nodes of an event that race at first; more do when it escapes further out
_LARGE_STUDY = 10_000_000  # sources x nodes

# Penalties, which choose among equally cheap designs. The latest sensor has 1.
_BRANCH_PENALTY = 10.0  # for taking a branch of the busiest main into a cordon
_BRANCH_AT_REST = 0.2  # the share of that for a branch with no flow, which still counts a little
_FREE_DEVICE_PENALTY = 0.1  # a device that costs nothing should still have a use

# Sites are only ranked by their exposure, so a few events will do: about so many in all, and at most so many a source.
_RANKING_EVENTS = 2000
_RANKING_EVENTS_PER_SOURCE = 24

_OUT_OF_TIME = "The time limit ended the search. The design contains every event, but a cheaper one may exist."


def contain(
    events: Events, protected: Mask, clock: Clock, penalty: Floats | None = None, single_barrier: Mask | None = None
) -> Outcome:
    """The cheapest design that keeps `protected` out of every cordon. Each must be a consumer that can be protected.

    Among equally cheap designs, it prefers cordons that take in few branches, since a closure there loses more
    supply, and then sensors with less `penalty`: by default, the earlier ones. Where the study asks for two barriers,
    the consumers in `single_barrier` get one.
    """
    return ContainmentProgram(events, protected, clock, penalty, single_barrier=single_barrier).solve()


def exposure_before(events: Events) -> Floats:
    """For each node, the mean weight that the events which reach it have reached before. It is 1 if none does."""
    study = events.study
    exposure = np.zeros(study.network.nodes)
    visits = np.zeros(study.network.nodes)
    sample = events.spaced(int(np.clip(_RANKING_EVENTS // len(study.sources), 1, _RANKING_EVENTS_PER_SOURCE)))
    for traces in events.map(lambda source: events.trace(source, sample), study.sources, "Ranking sensor sites"):
        for nodes, _, _ in traces:
            exposure[nodes] += np.cumsum(study.weight[nodes]) - study.weight[nodes]
            visits[nodes] += 1
    return np.where(visits > 0, exposure / np.maximum(visits, 1), 1.0)


class ContainmentProgram:
    """The search behind `contain`. It keeps its events, so that it can be solved again after `changes` are added.

    `kept_out` has, for some sources, further nodes that their cordons must not hold.
    """

    def __init__(
        self,
        events: Events,
        protected: Mask,
        clock: Clock,
        penalty: Floats | None = None,
        kept_out: Mapping[int, Mask] = {},
        single_barrier: Mask | None = None,
    ) -> None:
        self.events = events
        self.study = events.study
        self.protected = protected
        self.clock = clock
        self.changes: list[RequiredChange] = []
        self._sensor_penalty = penalty
        self._kept_out = kept_out
        self._cut = both_ways(events.study.network)
        # The nodes that each dirty side must not hold. Only a source that keeps out more needs a side of its own.
        self._single_barrier = np.zeros_like(protected) if single_barrier is None else single_barrier & protected
        self._clean = {SHARED_SIDE: protected & ~self._single_barrier}
        for source, nodes in kept_out.items():
            self._clean[source] = self._clean[SHARED_SIDE] | nodes
        self._races: dict[tuple[int, int], Race] = {}  # by source and event
        self._depths: dict[tuple[int, int], int] = {}  # likewise: how many of its nodes race

    def solve(self) -> Outcome:
        """Add failed events and solve, in turn, until a design fails none or the time is up."""
        solver = BlockSolver(self.clock)
        devices = fixed_devices(self.study)
        spent = fixed_cost(self.study)
        bound = spent
        needs_solving = bool(self._races or self.changes)
        for sample in self._samples():
            if not needs_solving:
                needs_solving = self._add_failures(devices, sample)
            while needs_solving:
                tell("Choosing sensors and valves")
                model, sides = self._formulate()
                solution = solver.solve(model.builder.program(), self._penalty(model, sides))
                if solution.bound == np.inf:
                    return Outcome(None, np.inf, proved=True)
                bound = max(bound, solution.bound + spent)
                if solution.values is not None:
                    devices = model.devices(solution.values)
                if not solution.proved:
                    return Outcome(self._repaired(devices), bound, proved=False, notices=(_OUT_OF_TIME,))
                needs_solving = self._add_failures(devices, sample)
        return Outcome(devices, bound, proved=True)

    def _samples(self) -> Iterator[Ints | None]:
        """Ever more events to check, and None for all. A few go first: with no sensors, each runs its full length."""
        is_large = len(self.study.sources) * self.study.network.nodes > _LARGE_STUDY
        if is_large and not self.protected.any():
            yield self.events.spaced(1)
        yield self.events.spaced(_EVENTS_PER_SOURCE)
        yield None

    def _failures(self, devices: Devices, sample: Ints | None) -> list[FailedEvents]:
        return find_failures(self.events, self._cut, self._clean, self._single_barrier, devices, sample)

    def _add_failures(self, devices: Devices, sample: Ints | None) -> bool:
        """Add one round's share of the events that the devices fail, and say whether there were any."""
        failures = self._failures(devices, sample)
        # Short events go first. They are cheap, and their sensors often settle the long ones.
        failures.sort(key=lambda failed: (int(failed.lengths.min()), failed.source))
        room = _SITES_PER_ROUND + _SITES_PER_SOURCE * len(failures)
        for failed in failures:
            evenly_spaced = np.arange(_EVENTS_PER_SOURCE) * len(failed.events) // _EVENTS_PER_SOURCE
            picks = np.union1d(evenly_spaced, failed.lengths.argmin())
            room -= self._add_races(failed.source, failed.events[picks], failed.depths[picks])
            if room < 0:
                break
        return bool(failures)

    def _add_races(self, source: int, which: Ints, depths: Ints) -> int:
        """Have these events race to beyond the depths at which they escaped. Returns how many sites they have."""
        self.events.keep(source, which)
        clean = self._clean[side_of(source, self._clean)] | self._single_barrier  # none of them may be touched
        traces = self.events.trace(source, which, self.events.stop(self.study.sensors.fixed, clean))
        sites = 0
        for event, depth, (nodes, arrival, seen) in zip(which.tolist(), depths.tolist(), traces, strict=True):
            if depth <= self._depths.get((source, event), -1):
                raise RuntimeError("The solver returned a design that breaks its own constraints.")
            # An event that did not escape needs only its detection.
            racing = max(_DEPTH, 2 * depth) if depth else 0
            race = self._race_in_time(nodes, arrival, seen, clean)
            self._depths[source, event] = racing
            self._races[source, event] = race.part(slice(racing))
            sites += len(race.sites)
        return sites

    def _race_in_time(self, nodes: Ints, arrival: Floats, seen: Floats, clean: Mask) -> Race:
        """An event's race, with only the sites that are in time for the deadline and for the first clean node."""
        timing = self.study.timing
        race, alarms = make_race(nodes, arrival, seen, self.study.sensors.permitted, timing.response)
        in_time = int(np.searchsorted(alarms, timing.deadline, "right"))
        clean_places = np.flatnonzero(clean[nodes])
        if len(clean_places):
            in_time = min(in_time, race.guards[clean_places[0]])
        # An alarm is sure to come from these first sites, so the nodes that they all guard are safe.
        at_risk = [at for at, guards in enumerate(race.guards) if guards < in_time]
        return Race(race.sites[:in_time], [race.nodes[at] for at in at_risk], [race.guards[at] for at in at_risk])

    def _formulate(self) -> tuple[Formulation, list[DirtySide]]:
        model = Formulation(self.study, self._cut)
        sides = {side: DirtySide(model) for side in self._clean}
        for (source, _), race in self._races.items():
            model.detection(race.sites)
            sides[side_of(source, self._clean)].race(race)
        for side, dirty in sides.items():
            model.isolation(dirty, self._clean[side])
            model.single_barrier(dirty, self._single_barrier)
        for change in self.changes:
            model.differ(change)
        return model, list(sides.values())

    @cached_property
    def _branch_flow(self) -> Floats:
        """By node, from 0 to 1: the flow in all but its two busiest links, which are the main that runs through it."""
        tail = self._cut.tail
        flow = self.events.flows[0].mean_size[self._cut.link]
        order = np.lexsort((-flow, tail))  # by node, and its busiest link first
        rank_at_node = np.arange(len(order)) - np.searchsorted(tail[order], tail[order])
        branches = order[rank_at_node >= 2]
        busiest = max(flow.max(initial=0), 1e-30)  # never 0, even if nothing flows
        shares = flow[branches] / busiest + _BRANCH_AT_REST
        return np.bincount(tail[branches], shares, self._cut.nodes).clip(0, 1)

    def _penalty(self, model: Formulation, sides: list[DirtySide]) -> Floats:
        """By column: what speaks against it, among equally cheap designs."""
        penalty = np.zeros(len(model.builder.cost))
        for dirty in sides:
            penalty[list(dirty.values())] = _BRANCH_PENALTY * self._branch_flow[list(dirty)]
        if self._sensor_penalty is None:
            for race in self._races.values():  # an early sensor sees the plume before it is diluted
                columns = [model.x[site] for site in race.sites]
                lateness = np.arange(len(columns)) / max(len(columns), 1)
                penalty[columns] = np.maximum(penalty[columns], lateness)
        else:
            penalty[list(model.x.values())] = self._sensor_penalty[list(model.x)]
        device_columns = [*model.x.values(), *model.z.values()]
        free = [column for column in device_columns if not model.builder.cost[column]]
        penalty[free] += _FREE_DEVICE_PENALTY
        return penalty

    def _repaired(self, devices: Devices) -> Devices | None:
        """Out of time: give each failed event its earliest sites, and cut as cheaply as those sensors allow."""
        study = self.study
        sensors = devices.sensors.copy()
        stop = self.events.stop(study.sensors.permitted)
        failures = self._failures(devices, None)
        while failures:
            for failed in failures:
                for nodes, arrival, seen in self.events.trace(failed.source, failed.events, stop):
                    race, _ = make_race(nodes, arrival, seen, study.sensors.permitted, study.timing.response)
                    sensors[race.sites[: study.sensors_needed]] = True
            failures = self._failures(Devices(sensors.copy(), study.valves.permitted), None)
        events = self.events.under(replace(study, sensors=study.sensors.only(sensors)))
        program = ContainmentProgram(
            events, self.protected, Clock(), kept_out=self._kept_out, single_barrier=self._single_barrier
        )
        return program.solve().devices
