"""What a scan of every second of the window is asked to find out, and the memory that it works in.

A scan sorts nodes into zones, such as the segments of a design, and asks which zones any start touches.
`halving.py` carries it out.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.water.event import PlumePair
from hydrocordon.spread.water.follow import SENSOR, Injection
from hydrocordon.spread.water.pipework import Pipework
from hydrocordon.spread.water.plume import Records

NO_ZONE = 0  # holds the nodes that do not matter
ANY_SENSOR = -1
_DEEPEST = 64  # each halving adds one start to the stack, and no window can be halved so often

# What is kept of a start that was followed. All are model times.
_FOLLOWED = [
    ("start", "i8"),
    ("alarm", "f8"),
    ("next_zone", "f8"),  # when it comes to a zone that no start is known to touch
    ("next_sensor", "f8"),  # when it comes to a sensor that is not known to be first for any start
    ("at_sensor", "f8"),  # when it comes to the query's `if_first`
    ("detected", "?"),  # the alarm is within the horizon
]
_FINDINGS = [
    ("latest_alarm", "f8"),  # in seconds from its start
    ("latest_alarm_start", "i8"),
    ("least_lead", "f8"),  # seconds from an alarm to a zone that no event touches
    ("least_lead_start", "i8"),
    ("weight", "f8"),  # of the zones that this scan has found to be touched
]


@by_reference
class ZoneQuery(NamedTuple):
    """What is to be found out about a source's events: the zones that they touch, with these sensors."""

    sensors: Mask
    marks: Ints  # the sensors again, as a StopRule has them
    alarmed_zone: Ints  # by node: what it counts as when an event with an alarm touches it
    silent_zone: Ints  # the same for an event without an alarm
    first_zone: Ints  # the same when its sensor is the first to alarm
    weight: Floats  # by zone
    if_first: int = ANY_SENSOR  # a node: only the events for which its sensor can be the first to alarm count


def make_zone_query(
    sensors: Mask,
    alarmed: Ints | None = None,
    silent: Ints | None = None,
    weight: Floats | None = None,
    firsts: bool = False,
) -> ZoneQuery:
    """Ask which zones are touched by events with an alarm, which by those without, and which sensors can be first.

    `alarmed` and `silent` give each node's zone from 0, or -1 where it does not matter. If they are one array, events
    with and without an alarm share their zones. `weight` is by zone of `alarmed`. `firsts` asks about the sensors.
    """
    zones = NO_ZONE + 1

    def new_zones(given: Ints | None) -> Ints:
        """The given zones, numbered on from those that are taken."""
        nonlocal zones
        if given is None:
            return np.full(len(sensors), NO_ZONE, np.int32)
        numbered = np.where(given < 0, NO_ZONE, given + zones)
        zones += int(given.max()) + 1
        return numbered.astype(np.int32)

    alarmed_zone = new_zones(alarmed)
    silent_zone = alarmed_zone if silent is alarmed else new_zones(silent)
    sensor_numbers = np.where(sensors, np.cumsum(sensors) - 1, -1) if firsts else None
    first_zone = new_zones(sensor_numbers)
    if weight is None:
        weight = np.zeros(0)
    zone_weight = np.zeros(zones + len(weight))
    zone_weight[1 : 1 + len(weight)] = weight
    return ZoneQuery(
        sensors=sensors.copy(),
        marks=np.where(sensors, SENSOR, 0).astype(np.uint8),
        alarmed_zone=alarmed_zone,
        silent_zone=silent_zone,
        first_zone=first_zone,
        weight=zone_weight,
    )


class ScanRules(NamedTuple):
    """Which starts a scan covers, what counts as touched, and how closely it must look. Times are seconds."""

    first_start: int
    last_start: int
    finest: int  # an interval this short is not halved
    alarms: int
    response: float
    horizon: float
    deadline: float
    near: float  # a sensor this soon after the deciding one counts as first too
    latest_within: float  # how closely the latest alarm is to be found; infinity for not at all
    lead_within: float  # the same for the least time from an alarm to a zone that no event touches
    enough: float  # the scan ends once zones of this weight are touched
    longest: float  # nothing is touched later than this


@by_reference
class Scan(NamedTuple):
    """One search through the starts of one source under one loading."""

    pipework: Pipework
    injection: Injection
    source: int
    focus: ZoneQuery
    rules: ScanRules
    known: Mask  # by zone: some start touches it


@by_reference
class ScanMemory(NamedTuple):
    """One thread's working memory for scans."""

    plumes: PlumePair
    followed: Records  # a stack of starts, the latest at the bottom
    pairing: Records  # two more such records, for the bounds on an interval of pulses
    findings: Records  # a single record
    deciding: Ints  # the starts that stand for all


def make_scan_memory(plumes: PlumePair, starts: int) -> ScanMemory:
    """Allocate enough for any scan of a window with so many starts."""
    followed = np.dtype(_FOLLOWED, align=True)
    # A start is noted at most three times: for what it touches, and on either side of it if alarms come and go.
    # The first, the last, the latest alarm and the least lead are four more.
    most_deciding = 3 * starts + 4
    return ScanMemory(
        plumes=plumes,
        followed=np.empty(_DEEPEST, followed),
        pairing=np.empty(2, followed),
        findings=np.empty(1, _FINDINGS),
        deciding=np.empty(most_deciding, np.int64),
    )
