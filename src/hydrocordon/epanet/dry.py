"""The junctions to which no water can come, whose demands are turned down to a trickle while that lasts.

EPANET begins every step from the full demands. In a zone without water that puts the heads millions of feet under
ground, and the trials that follow are slow, may never end, and may end with an empty tank still giving water.
"""

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.graph import reachable
from hydrocordon.epanet.project import CLOSED, FOOT, Count, Link, LinkType, Node, Project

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
        self._stores = np.arange(nodes) >= project.junctions
        self._tanks = project.junctions + project.tanks
        self._floor = (project.nodes(Node.ELEVATION) + project.nodes(Node.MINLEVEL))[self._tanks] + _EMPTY
        self._bases: dict[tuple[int, int], float] = {}  # by node and category, from 1
        self._factor = np.ones(nodes)  # on each node's demand
        self._state = b""
        self._starved: Mask = np.zeros(nodes, bool)
        self.nodes: Mask = np.zeros(nodes, bool)

    def update(self, inflows: Mask, balanced: bool) -> bool:
        """Follow the last solution's links and tanks. Says whether demands changed, so that it must be solved again."""
        project, empty = self._project, np.zeros(len(self.nodes), bool)
        empty[self._tanks] = project.nodes(Node.HEAD)[self._tanks] <= self._floor
        # A zone that has lost its water shows as junctions that get next to none, which saves most searches.
        starved, before = project.nodes(Node.DEFICIT) > project.nodes(Node.DELIVERED), self._starved
        self._starved = starved
        if balanced and not (self.nodes.any() or empty.any() or (starved & ~before).any()):
            return False
        usable = ~(self._stays_closed & (project.links(Link.STATE) == CLOSED))
        seeds = (self._stores & ~empty) | inflows
        if (state := usable.tobytes() + seeds.tobytes()) != self._state:
            self._state, self.nodes = state, ~self._downstream(seeds, usable, ~empty) & ~self._stores
        wanted = np.ones(len(seeds))
        if self.nodes.any():
            demand = project.nodes(Node.FULL_DEMAND) * project.flow_units()[1] / self._factor
            wanted[self.nodes] = _TRICKLE / np.maximum(demand[self.nodes], _TRICKLE)
        stale = np.where(self.nodes, np.abs(np.log2(wanted / self._factor)) > 1, self._factor < 1)
        for node in np.flatnonzero(stale).tolist():
            self._factor[node] = wanted[node]
            for key in ((node + 1, category + 1) for category in range(project("getnumdemands", node + 1))):
                if (base := self._bases.setdefault(key, project("getbasedemand", *key))) > 0:
                    project("setbasedemand", *key, base * wanted[node])
        return bool(stale.any())

    def fed_by(self, nodes: Mask) -> Mask:
        """These nodes, and the junctions to which links that are now open lead from them."""
        return self._downstream(nodes, self._project.links(Link.STATE) > CLOSED, ~self._stores)

    def _downstream(self, seeds: Mask, usable: Mask, passing: Mask) -> Mask:
        backward = usable & ~self._one_way
        tail = np.append(self._start[usable], self._end[backward])
        head = np.append(self._end[usable], self._start[backward])
        return reachable(seeds, tail[passing[tail]], head[passing[tail]])

    def outflow(self) -> Floats:
        """By reservoir and tank: the m3/s that leave a tank."""
        project = self._project
        outflow = np.zeros(len(self.nodes))
        outflow[self._tanks] = -project.nodes(Node.DEMAND)[self._tanks] * project.flow_units()[1]
        return outflow[project.junctions :]
