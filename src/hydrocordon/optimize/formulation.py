"""The compact formulation. docs/methods.md gives the equations under the same names and letters.

x(i): a sensor at node i.   z(l): a valve on link l.   c(i): node i is dirty.
u(k, m): fewer than m of an event's first k sites have a sensor.

A column is made only when a row needs it, so the program's size follows the sources' surroundings.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask, mask_of
from hydrocordon.basics.errors import InputError
from hydrocordon.model.prices import Devices, Prices
from hydrocordon.model.study import Study
from hydrocordon.optimize.highs import Builder
from hydrocordon.spread.hops import Digraph

# Risks this close, as shares of all demand, are equal when a design is called the safest.
RISK_PROVED = 1e-9
INTERRUPTED = "The search was interrupted. This is the best design that it had found."


class Disagreement(RuntimeError):
    """An optimiser and the independent assessment came to different results."""


@dataclass(frozen=True, eq=False)
class Race:
    """An event as the optimiser sees it: a race between its sensor sites and its nodes."""

    sites: list[int]  # in the order in which they would alarm
    nodes: list[int]
    guards: list[int]  # for each node, how many of the first sites would alarm in time to save it

    def part(self, nodes: slice) -> "Race":
        return Race(self.sites, self.nodes[nodes], self.guards[nodes])


def make_race(nodes: Ints, arrival: Floats, seen: Floats, permitted: Mask, response: float) -> tuple[Race, Floats]:
    """The race of one traced event, and when each of its sites would alarm."""
    usable = np.flatnonzero(permitted[nodes] & np.isfinite(seen))
    usable = usable[np.argsort(seen[usable], kind="stable")]
    guards = np.searchsorted(seen[usable] + response, arrival, side="left")
    return Race(nodes[usable].tolist(), nodes.tolist(), guards.tolist()), seen[usable]


class Change(NamedTuple):
    """A design must differ from `devices` at one of the `sites` at least."""

    devices: Devices
    sites: Devices


class Sites(dict[int, int]):
    """The columns of one kind of device, by node or link."""

    def __init__(self, builder: Builder, prices: Prices, priced: bool) -> None:
        super().__init__()
        self._builder, self._prices, self._priced = builder, prices, priced

    def __missing__(self, site: int) -> int:
        fixed = bool(self._prices.fixed[site])
        cost = float(self._prices.cost[site]) if self._priced and not fixed else 0.0
        column = self[site] = self._builder.column(cost, lower=float(fixed), integer=True)
        return column

    def chosen(self, values: Floats) -> Mask:
        taken = [site for site, column in self.items() if values[column] > 0.5]
        return mask_of(taken, len(self._prices.fixed)) | self._prices.fixed


class Formulation:
    def __init__(self, study: Study, cut: Digraph, priced: bool = True) -> None:
        self.study, self.builder = study, Builder()
        self.x = Sites(self.builder, study.sensors, priced)
        self.z = Sites(self.builder, study.valves, priced)
        self._alarms = study.redundancy
        self._prefixes: dict[tuple[int, int], int] = {}  # (prefix, next site): longer prefix
        self._u: list[list[int | None]] = [[None] * self._alarms]  # by prefix and m - 1; None stands for 1
        self._covers: set[frozenset[int]] = set()
        order = np.flatnonzero(~study.valves.fixed[cut.link])
        order = order[np.argsort(cut.tail[order], kind="stable")]
        self._first = np.searchsorted(cut.tail[order], np.arange(cut.nodes + 1))
        self._head, self._link = cut.head[order], cut.link[order]

    def devices(self, values: Floats) -> Devices:
        return Devices(self.x.chosen(values), self.z.chosen(values))

    def detection(self, sites: Iterable[int]) -> None:
        """Enough of these sites have a sensor: the sum of x(i) >= K."""
        if (cover := frozenset(sites)) not in self._covers:
            self._covers.add(cover)
            self.builder.at_least(self._alarms, [self.x[site] for site in sorted(cover)])

    def undetected(self, sites: Sequence[int]) -> list[int | None]:
        """u(k, K) for k = 0 to len(sites). Events that begin alike share their columns.

        u(k + 1, m) >= u(k, m) - x(site k + 1)    and    u(k + 1, m) >= u(k, m - 1)
        """
        prefix, columns = 0, [self._u[0][-1]]
        for k, site in enumerate(sites, 1):
            if (prefix, site) not in self._prefixes:
                before = self._u[prefix]
                self._prefixes[prefix, site] = len(self._u)
                self._u.append([self._next_u(before, site, m) if m < k else None for m in range(self._alarms)])
            prefix = self._prefixes[prefix, site]
            columns.append(self._u[prefix][-1])
        return columns

    def _next_u(self, before: list[int | None], site: int, m: int) -> int:
        u = self.builder.column()
        self.covers([u, self.x[site]], before[m])
        if m:
            self.covers([u], before[m - 1])
        return u

    def covers(self, columns: Sequence[int], u: int | None) -> None:
        """The sum of the columns >= u."""
        self.builder.at_least(float(u is None), columns, () if u is None else [u])

    def differ(self, change: Change) -> None:
        """The sum of the columns that were 0, and of 1 less those that were 1, >= 1."""
        columns: tuple[list[int], list[int]] = [], []
        for made, prices, chosen, sites in (
            (self.x, self.study.sensors, change.devices.sensors, change.sites.sensors),
            (self.z, self.study.valves, change.devices.valves, change.sites.valves),
        ):
            for site in np.flatnonzero(sites & prices.permitted & ~prices.fixed).tolist():
                columns[int(chosen[site])].append(made[site])
        self.builder.at_least(1 - len(columns[1]), *columns)

    def isolation(self, c: dict[int, int], clean: Mask) -> None:
        """z(l) >= c(a) - c(b) for each arc a -> b, outward from the nodes in `c` up to those that are clean.

        The nodes met on the way are added to `c`.
        """
        waiting = list(c)
        for a in waiting:
            arcs = slice(self._first[a], self._first[a + 1])
            for b, link in zip(self._head[arcs].tolist(), self._link[arcs].tolist(), strict=True):
                if not clean[b] and b not in c:
                    c[b] = self.builder.column()
                    waiting.append(b)
                valve = [self.z[link]] if self.study.valves.permitted[link] else []
                self.builder.at_least(0, valve if clean[b] else [*valve, c[b]], [c[a]])


class Dirty(dict[int, int]):
    """One dirty side: the columns c(i), by node."""

    def __init__(self, model: Formulation) -> None:
        super().__init__()
        self._model = model
        self._rows: set[tuple[int | None, ...]] = set()

    def __missing__(self, node: int) -> int:
        column = self[node] = self._model.builder.column()
        return column

    def touch(self, node: int, u: int | None = None, unless: Sequence[int] = ()) -> None:
        """c(i) >= u, unless one of the given columns is 1."""
        if (node, u, *unless) not in self._rows and (node, None, *unless) not in self._rows:
            self._rows.add((node, u, *unless))
            self._model.covers([self[node], *unless], u)

    def race(self, race: Race, unless: Sequence[int] = ()) -> None:
        """c(i) >= u(k, K), where k counts the sites whose alarm would shut the valves before i is reached."""
        u = self._model.undetected(race.sites[: max(race.guards, default=0)])
        for node, guards in zip(race.nodes, race.guards, strict=True):
            self.touch(node, u[guards], unless)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What an optimiser hands to the assessment."""

    devices: Devices | None  # None if the problem has no solution
    bound: float  # on cost, or on risk under a budget
    proved: bool
    notices: tuple[str, ...] = ()

    @property
    def found(self) -> Devices:
        """The devices, for a caller that has checked that the problem has a solution."""
        if self.devices is not None:
            return self.devices
        if self.proved:
            raise Disagreement("The optimiser found no design, although the independent check knows one.")
        raise InputError("--time-limit ended the search before any design was found. Raise it.")


def fixed_devices(study: Study) -> Devices:
    return Devices(study.sensors.fixed, study.valves.fixed)


def fixed_cost(study: Study) -> float:
    return study.cost(fixed_devices(study))
