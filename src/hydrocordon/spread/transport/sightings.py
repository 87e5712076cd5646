"""A contaminant in one loading's flows: when each node sees an event, and the harm that is done by then."""

import math
import threading
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.limits import DAY
from hydrocordon.model.contaminant import MEASURES, Contaminant, strength_mg_l
from hydrocordon.model.network import PIPE, Flows, Network
from hydrocordon.spread.incidence import make_incidence
from hydrocordon.spread.traces import raises_alarm
from hydrocordon.spread.transport.block import MASS, SUMS, BlockMemory, HarmRules, PlaybackResults, make_block_memory
from hydrocordon.spread.transport.lanes import LANES
from hydrocordon.spread.transport.playback import play_events
from hydrocordon.spread.transport.record import make_record

_ROOM = 1 << 20  # sightings that one call may return, beyond one block's
_NEGLIGIBLE = 1e-12  # s/m3: a millionth of a millionth of the strength in a flow of 1 m3/s
_LITRES_PER_M3 = 1000
_MG_MIN_PER_KG_S = 6e7


@dataclass(frozen=True, eq=False)
class Sightings:
    """The nodes at which a sensor would see some events, and the harm if the alarm came from there.

    The sightings of each event lie end to end, in order of time. Columns are the MEASURES, in their units.
    """

    counts: Ints  # by event
    whole: Floats  # [event, measure]: with no alarm
    nodes: Ints
    harm: Floats  # [sighting, measure]: if the alarm is given there

    @cached_property
    def event(self) -> Ints:
        """The event to which each sighting belongs."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def alarms(self, sensors: Mask, needed: int) -> Ints:
        """The sightings that give an event its alarm, when it needs so many sensors."""
        rows = np.flatnonzero(sensors[self.nodes])
        return rows[raises_alarm(self.event[rows], needed)]

    def impacts(self, alarms: Ints) -> Floats:
        """Each event's harm by measure, if these sightings raise alarms and the other events go unseen."""
        impacts = self.whole.copy()
        impacts[self.event[alarms]] = self.harm[alarms]
        return impacts


@dataclass(frozen=True, eq=False)
class People:
    """How many people live at each node, and the demand by which their drinking is spread over the day."""

    population: Floats
    mean_demand: Floats  # m3/s; 0 where there is none


class _Workspace(NamedTuple):
    """One thread's memory. The playback writes its sightings into the last three."""

    block: BlockMemory
    nodes: Ints
    alarm: Floats
    harm: Floats


class Transport:
    """Records how one loading moves water up to `until`, and then measures any events' harm on it, from any thread."""

    def __init__(self, network: Network, flows: Flows, until: float, step: float) -> None:
        self.network = network
        self.record = make_record(network, flows, until, step)
        self._incidence = make_incidence(network)
        self._local = threading.local()

    def people(self, contaminant: Contaminant, consumers: Mask, given: Mapping[str, float]) -> People:
        """The consumers' populations: as given, or else from their mean demand over the run's whole days."""
        record = self.record
        end = record.times[-1]
        if end >= DAY:
            end = end // DAY * DAY
        seconds_by_hydraulic_step = np.bincount(record.hydraulic, np.diff(record.times.clip(max=end)))
        mean_demand = seconds_by_hydraulic_step @ record.drawn / end
        population = mean_demand * _LITRES_PER_M3 * DAY / contaminant.litres_per_head_day
        for node, count in given.items():
            population[self.network.node_index[node]] = count
        return People(np.where(consumers, population, 0.0), mean_demand)

    def terms(
        self,
        contaminant: Contaminant,
        notice_delay: float,
        watched: Mask,
        consumers: Mask,
        people: People,
        measures: Collection[str],
    ) -> HarmRules:
        """What `follow` is to inject and measure, in the units of a mass rate of 1.

        Of `length` and `people`, only those in `measures` are worked out.
        """
        network = self.network
        mg_l = strength_mg_l(contaminant, 1.0)
        probit_at_unit_dose = 0.0
        probit_per_doubling = 0.0
        if contaminant.ld50_mg_kg and contaminant.probit_slope:
            lethal_doses = mg_l * contaminant.drunk_litres_day / DAY / contaminant.body_kg / contaminant.ld50_mg_kg
            probit_at_unit_dose = contaminant.probit_slope * math.log10(lethal_doses)
            probit_per_doubling = contaminant.probit_slope * math.log10(2)
        pipe_length = np.where(network.link_kind == PIPE, network.length, 0.0)
        length = pipe_length if "length" in measures else np.zeros(0)
        population = people.population if "people" in measures else np.zeros(network.nodes)
        return HarmRules(
            injection=float(contaminant.injection or math.inf),
            notice_delay=float(notice_delay),
            alarms=0,
            negligible=_NEGLIGIBLE,
            sensor_limit=contaminant.sensor_limit_mg_l / mg_l,
            harm_limit=contaminant.harm_limit_mg_l / mg_l,
            watched=watched.copy(),
            consumer=consumers.copy(),
            length=length.astype(np.float32),
            population=population.astype(np.float32),
            per_drawn=np.divide(1, people.mean_demand, out=np.zeros(network.nodes), where=people.mean_demand > 0),
            probit_at_unit_dose=probit_at_unit_dose,
            probit_per_doubling=probit_per_doubling,
        )

    def follow(
        self, rules: HarmRules, mg_min: float, sources: Ints, starts: Floats, ends: Floats
    ) -> Iterator[Sightings]:
        """The sightings of these events at this mass rate, in order, a batch at a time.

        It is quickest if events that are near in order are near in place and time.
        """
        workspace = self._workspace()
        sources = sources.astype(np.int64)
        starts = starts.astype(float)
        ends = ends.astype(float)
        while len(sources):
            results = PlaybackResults(
                row_ends=np.empty(len(sources), np.int64),
                unwarned_harm=np.empty((len(sources), SUMS), np.float32),
                nodes=workspace.nodes,
                alarm=workspace.alarm,
                harm=workspace.harm,
            )
            done = play_events(
                self.record, self._incidence, rules, workspace.block, sources, starts, ends, results, _ROOM
            )
            used = results.row_ends[done - 1]
            lasted = ends[:done] - starts[:done]
            yield Sightings(
                counts=np.diff(results.row_ends[:done], prepend=0),
                whole=_measures(lasted, results.unwarned_harm[:done], mg_min, missed=True),
                nodes=results.nodes[:used].copy(),
                harm=_measures(results.alarm[:used], results.harm[:used], mg_min, missed=False),
            )
            sources = sources[done:]
            starts = starts[done:]
            ends = ends[done:]

    def _workspace(self) -> _Workspace:
        """The calling thread's own memory, which is allocated when it is first needed."""
        if not hasattr(self._local, "workspace"):
            room = _ROOM + LANES * self.network.nodes
            self._local.workspace = _Workspace(
                block=make_block_memory(self.record, self.network.links),
                nodes=np.empty(room, np.int32),
                alarm=np.empty(room, np.float32),
                harm=np.empty((room, SUMS), np.float32),
            )
        return self._local.workspace


def _measures(time: Floats, sums: Floats, mg_min: float, missed: bool) -> Floats:
    """A table of the MEASURES in their units, from the playback's sums for a mass rate of 1."""
    units = np.ones(SUMS, np.float32)
    units[MASS] = mg_min / _MG_MIN_PER_KG_S
    table = np.empty((len(time), len(MEASURES)), np.float32)
    table[:, MEASURES.index("time")] = time
    table[:, MEASURES.index("missed")] = missed
    table[:, -SUMS:] = sums * units
    return table
