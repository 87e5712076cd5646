"""The compact formulation. Each family of rows in docs/methods.md is one function here, under the same name.

undetected  u(0, m) = 1,   u(k+1, m) >= u(k, m) - x(site k+1),   u(k+1, m) >= u(k, m-1)
race        c(i) >= u(g(i), K)
detection   the sum of x over the sites in time >= K
isolation   z(l) >= B (c(a) - c(b))

x(i): a sensor at node i.   z(l): a valve on link l.   c(i): node i is dirty.
K: how many sensors an event must reach.   B: how many barriers each protected consumer gets.
u(k, m): fewer than m of an event's first k sites have a sensor.   g(i): how many sites guard node i.

A column is made only when a row needs it, so the program's size follows the sources' surroundings.
A u that must be 1 has no column, and None stands for it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask, mask_of
from hydrocordon.basics.errors import InputError
from hydrocordon.model.prices import Devices, Prices
from hydrocordon.model.study import Study
from hydrocordon.optimize.highs import ProgramBuilder
from hydrocordon.spread.hops import Digraph

# Risks this close, as shares of all demand, are equal when a design is called the safest.
RISK_PROVED = 1e-9
INTERRUPTED = "The search was interrupted. This is the best design that it had found."


@dataclass(frozen=True, eq=False)
class Race:
    """An event as the optimiser sees it: a race between its sensor sites and its nodes.

    A site guards a node if its alarm would have the valves shut strictly before the node is reached.
    """

    sites: list[int]  # in the order in which they would alarm
    nodes: list[int]  # in the order in which they are reached
    guards: list[int]  # g(i): for each node, how many of the first sites guard it

    def part(self, nodes: slice) -> "Race":
        """The race of the same sites against only some of the nodes."""
        return Race(self.sites, self.nodes[nodes], self.guards[nodes])


def make_race(nodes: Ints, arrival: Floats, seen: Floats, permitted: Mask, response: float) -> tuple[Race, Floats]:
    """The race of one traced event, and when each of its sites would alarm."""
    usable = np.flatnonzero(permitted[nodes] & np.isfinite(seen))
    usable = usable[np.argsort(seen[usable], kind="stable")]
    alarms = seen[usable]
    guards = np.searchsorted(alarms + response, arrival, side="left")
    return Race(nodes[usable].tolist(), nodes.tolist(), guards.tolist()), alarms


class RequiredChange(NamedTuple):
    """Rules a design out: any other must differ from `devices` at one of the `sites` at least."""

    devices: Devices
    sites: Devices


class SiteColumns(dict[int, int]):
    """The columns of one kind of device, by node or link. Looking a site up makes its column."""

    def __init__(self, builder: ProgramBuilder, prices: Prices, priced: bool) -> None:
        super().__init__()
        self.prices = prices
        self._builder = builder
        self._priced = priced

    def __missing__(self, site: int) -> int:
        if self.prices.fixed[site]:
            column = self._builder.column(lower=1.0, integer=True)
        else:
            cost = float(self.prices.cost[site]) if self._priced else 0.0
            column = self._builder.column(cost, integer=True)
        self[site] = column
        return column

    def chosen(self, values: Floats) -> Mask:
        """The sites that have a device in a solution, with the fixed ones."""
        taken = [site for site, column in self.items() if values[column] > 0.5]
        return mask_of(taken, len(self.prices.fixed)) | self.prices.fixed


class Formulation:
    """A program over the sensors x and the valves z, to which rows are added family by family.

    `cut` has the arcs along which a cordon spreads unless a valve stops it. If `priced`, the objective is the cost of
    the devices that are not fixed. Otherwise the caller sets it.
    """

    def __init__(self, study: Study, cut: Digraph, priced: bool = True) -> None:
        self.study = study
        self.builder = ProgramBuilder()
        self.x = SiteColumns(self.builder, study.sensors, priced)
        self.z = SiteColumns(self.builder, study.valves, priced)
        self._redundancy = study.sensors_needed
        self._detecting_sets: set[frozenset[int]] = set()

        # A prefix is the first k sites of an event. They are numbered, and prefix 0 is the empty one.
        self._longer_prefix: dict[tuple[int, int], int] = {}  # by prefix and next site
        self._u: list[list[int | None]] = [[None] * self._redundancy]  # by prefix and m - 1

        # The arcs, grouped by the node that they leave. Where one barrier will do, a fixed valve needs no row.
        arcs = np.flatnonzero(~study.valves.fixed[cut.link] | (study.barriers > 1))
        arcs = arcs[np.argsort(cut.tail[arcs], kind="stable")]
        self._first_arc = np.searchsorted(cut.tail[arcs], np.arange(cut.nodes + 1))
        self._head = cut.head[arcs]
        self._link = cut.link[arcs]

    def devices(self, values: Floats) -> Devices:
        """The design that a solution stands for."""
        return Devices(self.x.chosen(values), self.z.chosen(values))

    def undetected(self, sites: Sequence[int]) -> list[int | None]:
        """Add the rows that define u for one event's sites, and return u(k, K) for k = 0 to len(sites).

        u(k, m) >= u(k - 1, m) - x(site k)    and    u(k, m) >= u(k - 1, m - 1)

        Events that begin alike share their columns.
        """
        prefix = 0
        columns = [self._u[prefix][-1]]
        for k, site in enumerate(sites, 1):
            if (prefix, site) not in self._longer_prefix:
                before = self._u[prefix]
                after: list[int | None] = [None] * self._redundancy  # k sites cannot have more than k sensors
                for m in range(1, min(k, self._redundancy) + 1):
                    u = self.builder.column()
                    self.covers([u, self.x[site]], before[m - 1])
                    if m > 1:
                        self.covers([u], before[m - 2])
                    after[m - 1] = u
                self._longer_prefix[prefix, site] = len(self._u)
                self._u.append(after)
            prefix = self._longer_prefix[prefix, site]
            columns.append(self._u[prefix][-1])
        return columns

    def detection(self, sites: Iterable[int]) -> None:
        """Require enough of these sites to have a sensor: the sum of x(i) >= K."""
        site_set = frozenset(sites)
        if site_set not in self._detecting_sets:
            self._detecting_sets.add(site_set)
            self.builder.at_least(self._redundancy, [self.x[site] for site in sorted(site_set)])

    def isolation(self, c: dict[int, int], clean: Mask) -> None:
        """Require valves between the dirty nodes and the clean: z(l) >= B (c(a) - c(b)) for each arc l = (a, b).

        One valve lets c fall by 1 / B, so each way from c = 1 to c = 0 crosses B of them. The rows go outward from the
        nodes in `c`, and end at the `clean` ones, where c = 0. The nodes that are met on the way are added to `c`.
        """
        barriers = float(self.study.barriers)
        queue = list(c)
        for a in queue:
            arcs = slice(self._first_arc[a], self._first_arc[a + 1])
            for b, link in zip(self._head[arcs].tolist(), self._link[arcs].tolist(), strict=True):
                if not clean[b] and b not in c:
                    c[b] = self.builder.column()
                    queue.append(b)
                terms = {}
                if self.study.valves.permitted[link]:
                    terms[self.z[link]] = 1.0
                if not clean[b]:
                    terms[c[b]] = barriers
                self.builder.weighted(0, [*terms, c[a]], [*terms.values(), -barriers])

    def single_barrier(self, c: dict[int, int], consumers: Mask) -> None:
        """Require one valve, where two do not fit, before each of these consumers: B (1 - c(i)) >= 1."""
        barriers = float(self.study.barriers)
        for node, column in c.items():
            if consumers[node]:
                self.builder.weighted(1 - barriers, [column], [-barriers])

    def differ(self, change: RequiredChange) -> None:
        """Cut a design off: the sum of the columns that were 0, and of 1 less those that were 1, >= 1."""
        were_0: list[int] = []
        were_1: list[int] = []
        for columns, chosen, deciding in (
            (self.x, change.devices.sensors, change.sites.sensors),
            (self.z, change.devices.valves, change.sites.valves),
        ):
            optional = columns.prices.permitted & ~columns.prices.fixed
            for site in np.flatnonzero(deciding & optional).tolist():
                if chosen[site]:
                    were_1.append(columns[site])
                else:
                    were_0.append(columns[site])
        self.builder.at_least(1 - len(were_1), were_0, were_1)

    def covers(self, columns: Sequence[int], u: int | None) -> None:
        """Add the row that most families are made of: the sum of the columns >= the column u, or >= 1 for None."""
        if u is None:
            self.builder.at_least(1, columns)
        else:
            self.builder.at_least(0, columns, [u])


class DirtySide(dict[int, int]):
    """The columns c(i), by node, of the sources that share one dirty side. Looking a node up makes its column."""

    def __init__(self, model: Formulation) -> None:
        super().__init__()
        self._model = model
        self._rows: set[tuple[int | None, ...]] = set()

    def __missing__(self, node: int) -> int:
        self[node] = self._model.builder.column()
        return self[node]

    def race(self, race: Race, unless: Sequence[int] = ()) -> None:
        """Make each node dirty if too few of its guards have a sensor: c(i) >= u(g(i), K).

        The rows do not bind if one of the columns in `unless` is 1.
        """
        guarding_sites = race.sites[: max(race.guards, default=0)]
        u = self._model.undetected(guarding_sites)
        for node, guards in zip(race.nodes, race.guards, strict=True):
            self.touch(node, u[guards], unless)

    def touch(self, node: int, u: int | None = None, unless: Sequence[int] = ()) -> None:
        """Add c(i) >= u for one node, which does not bind if one of the columns in `unless` is 1."""
        row = (node, u, *unless)
        stronger_row = (node, None, *unless)
        if row not in self._rows and stronger_row not in self._rows:
            self._rows.add(row)
            self._model.covers([self[node], *unless], u)


class Disagreement(RuntimeError):
    """An optimiser and the independent assessment came to different results."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What an optimiser hands to the assessment."""

    devices: Devices | None  # None if the problem has no solution
    bound: float  # on cost, or on risk under a budget
    proved: bool
    notices: tuple[str, ...] = ()
    risk: float | None = None  # under a budget: the optimiser's own measure, which will do for comparing designs

    @property
    def found(self) -> Devices:
        """The devices, for a caller that has checked that the problem has a solution."""
        if self.devices is not None:
            return self.devices
        if self.proved:
            raise Disagreement("The optimiser found no design, although the independent check knows one.")
        raise InputError("--time-limit ended the search before any design was found. Raise it.")


def fixed_devices(study: Study) -> Devices:
    """The existing and the required devices, which every design has."""
    return Devices(study.sensors.fixed, study.valves.fixed)


def fixed_cost(study: Study) -> float:
    """What every design spends on its fixed devices. A program's objective leaves it out."""
    return study.cost(fixed_devices(study))
