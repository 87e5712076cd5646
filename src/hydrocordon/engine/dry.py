"""The junctions to which no water can come, whose demands are turned down to a trickle while that lasts.

EPANET begins every step from the full demands. In a zone without water that puts the heads millions of feet under
ground, and the trials that follow are slow, may never end, and may end with an empty tank still giving water.
"""

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.graph import reachable
from hydrocordon.engine.project import CLOSED, FOOT, Count, Link, LinkType, Node, Project
from hydrocordon.model.network import TANK

# In m3/s: under EPANET's tolerance for a demand, yet more than shut links leak, so that pressure controls still fire.
_TRICKLE = 5e-5 * FOOT**3
_EMPTY = 1e-6  # metres or feet above a tank's lowest level


class DryZones:
    def __init__(self, project: Project, shut: Ints) -> None:
        self._project, kinds = project, project.link_types()
        self._start, self._end = project.link_ends()
        self._one_way = np.isin(kinds, (LinkType.CHECK_VALVE, LinkType.PUMP))
        # Other links may be closed only by the heads around them, which a demand would change.
        self._stays_closed = np.isin(kinds, (LinkType.PIPE, LinkType.PUMP))
        self._stays_closed[shut] = True
        nodes = project("getcount", Count.NODES)
        self._stores = np.arange(nodes) >= nodes - project("getcount", Count.STORES)
        self.tanks = np.array(
            [node for node in np.flatnonzero(self._stores).tolist() if project("getnodetype", node + 1) == TANK], int
        )
        self._floor = (project.nodes(Node.ELEVATION) + project.nodes(Node.MINLEVEL))[self.tanks] + _EMPTY
        self._bases: dict[tuple[int, int], float] = {}  # by node and category, from 1
        self._state = b""
        self.nodes: Mask = np.zeros(nodes, bool)

    def update(self, heads: Floats, inflows: Mask) -> bool:
        """Follow the last solution's links and tanks. Says whether demands changed, so that it must be solved again."""
        empty = np.zeros(len(heads), bool)
        empty[self.tanks] = heads[self.tanks] <= self._floor
        forward = ~(self._stays_closed & (self._project.links(Link.STATE) == CLOSED))
        seeds = (self._stores & ~empty) | inflows
        if (state := forward.tobytes() + seeds.tobytes()) == self._state:
            return False
        self._state, backward = state, forward & ~self._one_way
        tail = np.append(self._start[forward], self._end[backward])
        head = np.append(self._end[forward], self._start[backward])
        dry = ~reachable(seeds, tail[~empty[tail]], head[~empty[tail]]) & ~self._stores
        changed = [self._turn(node + 1, down=dry[node]) for node in np.flatnonzero(dry != self.nodes).tolist()]
        self.nodes = dry
        return any(changed)

    def _turn(self, node: int, down: bool) -> bool:
        project = self._project
        keys = [(node, category + 1) for category in range(project("getnumdemands", node))]
        bases = {key: self._bases.setdefault(key, project("getbasedemand", *key)) for key in keys}
        size = sum(base for base in bases.values() if base > 0) * project.flow_units()[1]
        for key in (key for key, base in bases.items() if base > 0 and size > _TRICKLE):
            project("setbasedemand", *key, bases[key] * (_TRICKLE / size if down else 1))
        return size > _TRICKLE
