"""The state of one plume while it is followed. Times are model times, in seconds."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.model.network import Network
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import fused, inner
from hydrocordon.spread.heap import push
from hydrocordon.spread.parcels import EVER_USED, LAST_DROPPED, NONE, Parcels, make_parcels

Records = NDArray[Any]  # an array with named fields, which compiled code reads and writes as attributes

# Loops can multiply edges without end, so an event may have only so many, and so many more for each node.
_MOST_EDGES = 200_000
_MOST_EDGES_PER_NODE = 10
_SPARE_PER_ELEMENT = 8  # parcels and places on the heap for each link and node, for what is added past that count

_NODE = [
    ("strength", "f8"),  # of the water that leaves it
    ("arrival", "f8"),  # when contaminant first entered it
    ("seen", "f8"),  # when a sensor there alarms
    ("since", "f8"),  # when it last rose to the sensor's limit; infinity while it is below
    ("changed", "f8"),  # when its strength last changed
    ("dose", "f8"),  # strength x seconds since it rose to the limit, up to that change
    ("wakes", "i4"),  # the step in which it is next looked at; NONE while nothing can change there
    ("next_waking", "i4"),  # another node that wakes in that step
    ("entered", "?"),  # contaminant enters it now
    ("listed", "?"),  # it is in Plume.nodes
    ("pending", "?"),  # it is in Plume.pending
]
_LINK = [
    ("moved_at", "f8"),  # the time up to which its parcels have been moved
    ("edge_at", "f8"),  # when an edge last entered it, other than by joining one
    ("due", "f8"),  # when its next edge comes out
    ("planned", "f8"),  # the time up to which `due` has been worked out
    ("moved_step", "i8"),  # the step of `moved_at`
]
_TANK = [
    ("at", "f8"),  # when it was last looked at. The next three fields have held since then
    ("entering", "f8"),  # the strength of what flows in
    ("inflow", "f8"),  # for a tank that mixes: as a share of its mixed volume
    ("outflow", "f8"),
    ("mixed", "f8"),  # the strength of its mixed zone
    ("stagnant", "f8"),  # the strength of its stagnant zone
    ("stagnant_volume", "f8"),
    ("look_at", "f8"),  # when its outflow next changes by itself
    ("dirty", "i8"),  # contaminant has entered it
]
_PROGRESS = [
    ("now", "f8"),
    ("until", "f8"),  # when following ends, counted from the start of the event
    ("start", "f8"),
    ("injected_until", "f8"),
    ("step", "i8"),
    ("source", "i8"),
    ("alarms", "i8"),  # still wanted
    ("edges", "i8"),  # followed so far
    ("heap", "i8"),  # this and the next four say how much of each list is in use
    ("nodes", "i8"),
    ("links", "i8"),
    ("pending", "i8"),
    ("found", "i8"),
    ("stays_dirty", "i8"),  # there were too many edges, so no node is flushed any more
]


@by_reference
class Plume(NamedTuple):
    """Where one injection's contaminant is, and what is due to happen next. A thread reuses it for every event."""

    progress: Records  # a single record
    node: Records
    link: Records
    tank: Records
    parcels: Parcels  # a row for each link, and then one for each tank. A row without parcels is clean
    waking: Ints  # by step: the first node that wakes in it
    nodes: Ints  # those whose records are in use
    links: Ints  # the rows of parcels that are in use
    pending: Ints  # the nodes that have become dirty at this very moment
    found: Ints  # the nodes that were reached, in order; or, with a limit, those at which a sensor alarms
    heap_time: Floats
    # What is due, in three ranges of numbers: `link` for an edge that comes out of it, `links + node` for a node to
    # look at, and `links + nodes + node` for a sensor that may have seen enough.
    heap_what: Ints
    most_edges: int


def make_plume(network: Network, steps: int) -> Plume:
    """Allocate a clean plume. `steps` is the most hydraulic steps of any loading."""
    most_edges = _MOST_EDGES + _MOST_EDGES_PER_NODE * network.nodes
    room = most_edges + _SPARE_PER_ELEMENT * (network.links + network.nodes)
    rows = network.links + len(network.tanks)
    node = np.zeros(network.nodes, np.dtype(_NODE, align=True))
    for field in ("arrival", "seen", "since"):
        node[field] = np.inf
    node["wakes"] = NONE
    return Plume(
        progress=np.zeros(1, _PROGRESS),
        node=node,
        link=np.zeros(network.links, _LINK),
        tank=np.zeros(len(network.tanks), _TANK),
        parcels=make_parcels(rows, room),
        waking=np.full(steps + 1, NONE, np.int32),
        nodes=np.empty(network.nodes, np.int32),
        links=np.empty(rows, np.int32),
        pending=np.empty(network.nodes, np.int32),
        found=np.empty(network.nodes, np.int32),
        heap_time=np.empty(room),
        heap_what=np.empty(room, np.uint32),
        most_edges=most_edges,
    )


@fused
def expect(plume: Plume, time: float, what: int) -> None:
    """Put something that is to happen on the heap."""
    progress = plume.progress[0]
    progress.heap = push(plume.heap_time, plume.heap_what, progress.heap, time, what)


@fused
def use_row(plume: Plume, row: int) -> None:
    """Note that a row is about to get parcels, so that `rinse` will empty it."""
    progress = plume.progress[0]
    plume.links[progress.links] = row
    progress.links += 1


@inner
def rinse(plume: Plume) -> None:
    """Leave the memory as it was made, at a cost that follows the last plume's size and not the network's."""
    progress = plume.progress[0]
    for at in range(progress.links):
        row = plume.links[at]
        plume.parcels.ends[row, 0] = NONE
        plume.parcels.ends[row, 1] = NONE
    for at in range(progress.nodes):
        node = plume.node[plume.nodes[at]]
        if node.wakes != NONE:
            plume.waking[node.wakes] = NONE
        node.wakes = NONE
        node.strength = 0.0
        node.arrival = np.inf
        node.seen = np.inf
        node.since = np.inf
        node.entered = False
        node.listed = False
        node.pending = False
    for at in range(len(plume.tank)):
        plume.tank[at].dirty = 0
    plume.parcels.spare[LAST_DROPPED] = NONE
    plume.parcels.spare[EVER_USED] = 0
    progress.edges = 0
    progress.heap = 0
    progress.nodes = 0
    progress.links = 0
    progress.pending = 0
    progress.found = 0
    progress.stays_dirty = 0
