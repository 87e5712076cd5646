"""A contaminant in one loading's flows: when each node sees an event, and the harm that is done by then."""

import math
import threading
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.limits import DAY
from hydrocordon.model.contaminant import MEASURES, Contaminant, strength_mg_l
from hydrocordon.model.network import PIPE, Flows, Network
from hydrocordon.spread.transport.lanes import LANES
from hydrocordon.spread.transport.parcels import make_junctions
from hydrocordon.spread.transport.plumes import Found, Harm, follow_events, make_plumes
from hydrocordon.spread.transport.record import make_record

_ROOM = 1 << 20  # sightings that one call may return, beyond one block's
_FLOOR = 1e-12  # s/m3: a millionth of a millionth of the strength in a flow of 1 m3/s


@dataclass(frozen=True, eq=False)
class Sightings:
    """Some events. Those of each lie end to end in order of time. Columns are the MEASURES, in their units."""

    counts: Ints
    whole: Floats  # [event, measure]: with no alarm
    nodes: Ints
    harm: Floats  # [sighting, measure]: if the alarm is given there

    @cached_property
    def event(self) -> Ints:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def alarms(self, sensors: Mask, needed: int) -> Ints:
        """The sightings that give an event its alarm, when it needs so many sensors."""
        rows = np.flatnonzero(sensors[self.nodes])
        event = self.event[rows]
        return rows[np.arange(len(rows)) - np.searchsorted(event, event) == needed - 1]

    def impacts(self, alarms: Ints) -> Floats:
        impacts = self.whole.copy()
        impacts[self.event[alarms]] = self.harm[alarms]
        return impacts


@dataclass(frozen=True, eq=False)
class People:
    """By node."""

    population: Floats
    mean_demand: Floats  # m3/s; 0 where there is none


class Transport:
    def __init__(self, network: Network, flows: Flows, until: float, step: float) -> None:
        self.network, self.record = network, make_record(network, flows, until, step)
        self._junctions, self._local = make_junctions(network), threading.local()

    def people(self, contaminant: Contaminant, consumers: Mask, given: Mapping[str, float]) -> People:
        """The mean demand is that of the run's whole days."""
        record, end = self.record, self.record.times[-1] // DAY * DAY or self.record.times[-1]
        mean = np.bincount(record.hydraulic, np.diff(record.times.clip(max=end))) @ record.drawn / end
        population = mean * 1000 * DAY / contaminant.litres_per_head_day
        population[[self.network.node_index[node] for node in given]] = list(given.values())
        return People(population * consumers, mean)

    def terms(
        self,
        contaminant: Contaminant,
        notice: float,
        watched: Mask,
        consumers: Mask,
        people: People,
        measures: Collection[str],
    ) -> Harm:
        """Of `length` and `people`, only those in `measures` are worked out."""
        network, mg_l, probit, mean = self.network, strength_mg_l(contaminant, 1.0), (0.0, 0.0), people.mean_demand
        if contaminant.ld50_mg_kg and contaminant.probit_slope:
            lethal = mg_l * contaminant.drunk_litres_day / DAY / contaminant.body_kg / contaminant.ld50_mg_kg
            probit = contaminant.probit_slope * math.log10(lethal), contaminant.probit_slope * math.log10(2)
        return Harm(
            injection=float(contaminant.injection or math.inf),
            notice=float(notice),
            alarms=0,
            floor=_FLOOR,
            sensor_limit=contaminant.sensor_limit_mg_l / mg_l,
            harm_limit=contaminant.harm_limit_mg_l / mg_l,
            watched=watched.copy(),
            consumer=consumers.copy(),
            length=(network.length * (network.link_kind == PIPE))[: None if "length" in measures else 0].astype("f4"),
            population=(people.population * ("people" in measures)).astype(np.float32),
            per_drawn=np.divide(1, mean, out=np.zeros(len(mean)), where=mean > 0),
            probit=probit,
        )

    def follow(self, harm: Harm, mg_min: float, sources: Ints, starts: Floats, ends: Floats) -> Iterator[Sightings]:
        """The events in order, a batch at a time. It is quickest if those near in order are near in place and time."""
        if not hasattr(self._local, "plumes"):
            room = _ROOM + LANES * self.network.nodes
            self._local.rows = np.empty(room, np.int32), np.empty(room, np.float32), np.empty((room, 4), np.float32)
            self._local.plumes = make_plumes(self.record, self.network.links)
        units = np.array([1, mg_min / 6e7, 1, 1], np.float32)  # from a mass rate of 1, to kg

        def measures(time: Floats, missed: float, others: Floats) -> Floats:
            table = np.empty((len(time), len(MEASURES)), np.float32)
            table[:, 0], table[:, 1], table[:, 2:] = time, missed, others * units
            return table

        events = sources.astype(np.int64), starts.astype(float), ends.astype(float)
        while count := len(events[0]):
            found = Found(np.empty(count, np.int64), np.empty((count, 4), np.float32), *self._local.rows)
            done = follow_events(self.record, self._junctions, harm, self._local.plumes, *events, found, _ROOM)
            used = found.counts[done - 1]
            yield Sightings(
                counts=np.diff(found.counts[:done], prepend=0),
                whole=measures((events[2] - events[1])[:done], 1, found.whole[:done]),
                nodes=found.nodes[:used].copy(),
                harm=measures(found.alarm[:used], 0, found.harm[:used]),
            )
            events = events[0][done:], events[1][done:], events[2][done:]
