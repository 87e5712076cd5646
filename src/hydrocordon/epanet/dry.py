"""The junctions to which no water can come, whose demands are turned down to a trickle while that lasts.

EPANET begins every step from the full demands. In a zone without water that puts the heads millions of feet under
ground, and the trials that follow are slow, may never end, and may end with an empty tank still giving water.
"""

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask
from hydrocordon.basics.graph import reachable
from hydrocordon.epanet.codes import CLOSED, Count, Link, LinkType, Node
from hydrocordon.epanet.project import FOOT, Project

# In m3/s: under EPANET's tolerance for a demand, yet more than shut links leak, so that pressure controls still fire.
_TRICKLE = 5e-5 * FOOT**3
_EMPTY = 1e-6  # metres or feet above a tank's lowest level


class DryZones:
    """Keeps track of which junctions are dry, as the mask `nodes`, and turns their demands down and up again."""

    def __init__(self, project: Project, shut: Ints) -> None:
        self._project = project
        self._start, self._end = project.link_ends()
        kinds = project.link_types()
        self._one_way = np.isin(kinds, (LinkType.CHECK_VALVE, LinkType.PUMP))
        # Other links may be closed only by the heads around them, which a demand would change.
        self._stays_closed = np.isin(kinds, (LinkType.PIPE, LinkType.PUMP))
        self._stays_closed[shut] = True
        nodes = project.count(Count.NODES)
        self._stores = np.arange(nodes) >= project.junctions
        self._tanks = project.junctions + project.tanks
        self._empty_head = (project.nodes(Node.ELEVATION) + project.nodes(Node.MINLEVEL))[self._tanks] + _EMPTY
        self._own_bases: dict[tuple[int, int], float] = {}  # the model's base demands, by node and category from 1
        self._factor = np.ones(nodes)  # on each node's demand
        self._searched = b""  # the links and supplies for which `nodes` was found
        self._starved: Mask = np.zeros(nodes, bool)
        self.nodes: Mask = np.zeros(nodes, bool)

    def update(self, inflows: Mask, balanced: bool) -> bool:
        """Follow the last solution's links and tanks. Says whether demands changed, so that it must be solved again."""
        project = self._project
        empty = np.zeros(len(self.nodes), bool)
        empty[self._tanks] = project.nodes(Node.HEAD)[self._tanks] <= self._empty_head
        # A zone that has lost its water shows as junctions that get next to none, which saves most searches.
        starved = project.nodes(Node.DEFICIT) > project.nodes(Node.DELIVERED)
        newly_starved = starved & ~self._starved
        self._starved = starved
        if balanced and not (self.nodes.any() or empty.any() or newly_starved.any()):
            return False

        usable = ~(self._stays_closed & (project.links(Link.STATE) == CLOSED))
        supplies = (self._stores & ~empty) | inflows
        search = usable.tobytes() + supplies.tobytes()
        if search != self._searched:
            self._searched = search
            self.nodes = ~self._downstream(supplies, usable, passing=~empty) & ~self._stores
        return self._adjust_demands()

    def fed_by(self, nodes: Mask) -> Mask:
        """These nodes, and the junctions to which links that are now open lead from them."""
        is_open = self._project.links(Link.STATE) > CLOSED
        return self._downstream(nodes, is_open, passing=~self._stores)

    def _adjust_demands(self) -> bool:
        """Give dry junctions a trickle, to within a factor of 2, and others their demand. Says whether any changed."""
        project = self._project
        wanted = np.ones(len(self.nodes))
        if self.nodes.any():
            demand = project.nodes(Node.FULL_DEMAND) * project.flow_unit() / self._factor
            wanted[self.nodes] = _TRICKLE / np.maximum(demand[self.nodes], _TRICKLE)
        far_off = np.abs(np.log2(wanted / self._factor)) > 1
        stale = np.where(self.nodes, far_off, self._factor < 1)
        for node in np.flatnonzero(stale).tolist():
            self._factor[node] = wanted[node]
            for category in project.demand_categories(node + 1):
                base = self._own_bases.setdefault((node + 1, category), project("getbasedemand", node + 1, category))
                if base > 0:
                    project("setbasedemand", node + 1, category, base * wanted[node])
        return bool(stale.any())

    def _downstream(self, seeds: Mask, usable: Mask, passing: Mask) -> Mask:
        """The nodes that water from the seeds can reach, along `usable` links and out of `passing` nodes."""
        backward = usable & ~self._one_way
        tail = np.append(self._start[usable], self._end[backward])
        head = np.append(self._end[usable], self._start[backward])
        return reachable(seeds, tail[passing[tail]], head[passing[tail]])
