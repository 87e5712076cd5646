"""The pipes, and the water that moves in them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask, freeze_arrays

JUNCTION, RESERVOIR, TANK = range(3)
PIPE, PUMP, VALVE = range(3)
FULLY_MIXED, TWO_ZONES, FIFO, LIFO = range(4)
NODE_KINDS = ("junction", "reservoir", "tank")
LINK_KINDS = ("pipe", "pump", "valve")
_SAMPLED_STEPS = 100  # enough for a rough mean of the flows, however long the run


class Tank(NamedTuple):
    """How a tank mixes, and the water that it holds in m3."""

    mixing: int  # FULLY_MIXED, TWO_ZONES, FIFO or LIFO
    volume: float  # at the start
    most: float  # when it is full
    zone: float  # the share of `most` that is mixed, if it has two zones
    least: float  # at its lowest level


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Network:
    """A water network, ready for `design` and the other functions. Get one from `read_network`.

    A network that was not read from an EPANET model is steady: each link carries 1 m3/s from start to end, so that
    its volume is its travel time.

    Attributes:
        name: What messages and reports call it, usually its file's name.
        node_ids: The ids of the junctions, reservoirs and tanks.
        link_ids: The ids of the pipes, pumps and valves.
        notices: Warnings from reading it.

    The other attributes are private, and may change in any release.
    """

    name: str
    digest: str  # the hash by which a saved result knows its network
    node_ids: tuple[str, ...]
    link_ids: tuple[str, ...]
    node_kind: Ints  # JUNCTION, RESERVOIR or TANK
    link_kind: Ints  # PIPE, PUMP or VALVE
    start: Ints  # by link: the index of its first node
    end: Ints
    volume: Floats  # by link, in m3
    length: Floats  # in m
    diameter: Floats  # in m; 0 for a pump
    demand: Floats  # by node: base demand in m3/s, all categories summed
    closed: Mask  # closed at the start, and no control, rule or pattern can open it
    one_way: Mask  # pumps, check valves and regulating valves
    xy: Floats  # NaN where the file gives none
    bends: Mapping[int, list[tuple[float, float]]] = field(default_factory=dict)  # by link: its vertices
    node_tags: Mapping[int, str] = field(default_factory=dict)
    link_tags: Mapping[int, str] = field(default_factory=dict)
    title: str = ""
    flow_units: str | None = None
    flow_unit: float = 1.0  # m3/s in one of the file's flow units
    model: str | None = None  # the cleaned text that EPANET reads
    duration: float = 0.0  # the model's own, in seconds
    start_clock: float = 0.0  # the time of day at its time 0, in seconds
    longest_pattern: float = 0.0  # of those that bear on the hydraulics
    schedule_end: float = 0.0  # when the first link runs out of switches at fixed times; 0 if none has any
    hidden_draws: tuple[int, ...] = ()  # junctions that can draw water though their `demand` is not above 0
    falling_tanks: tuple[int, ...] = ()  # whose volume curve does not rise with depth
    tanks: Mapping[int, Tank] = field(default_factory=dict)
    mean_demand: Floats | None = None  # what consumers draw, over the whole of their patterns
    notices: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        by_link = (self.link_kind, self.start, self.end, self.volume, self.length, self.diameter, self.closed)
        by_node = (self.node_kind, self.demand, self.xy)
        if any(len(values) != self.nodes for values in by_node):
            raise ValueError("Every node array needs one value for each node.")
        if any(len(values) != self.links for values in by_link):
            raise ValueError("Every link array needs one value for each link.")
        freeze_arrays(self)

    def __repr__(self) -> str:
        return f"<Network {self.name!r}: {self.nodes:,} nodes, {self.links:,} links>"

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.node_ids)

    @property
    def links(self) -> int:
        """The number of links."""
        return len(self.link_ids)

    @cached_property
    def node_index(self) -> dict[str, int]:
        """Each node's position in the arrays, by its id."""
        return {name: index for index, name in enumerate(self.node_ids)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        """Each link's position in the arrays, by its id."""
        return {name: index for index, name in enumerate(self.link_ids)}

    def node_names(self, which: Ints | Mask) -> tuple[str, ...]:
        """The ids of the nodes that indices or a mask pick out."""
        return _names(self.node_ids, which)

    def link_names(self, which: Ints | Mask) -> tuple[str, ...]:
        """The ids of the links that indices or a mask pick out."""
        return _names(self.link_ids, which)


def _names(ids: tuple[str, ...], which: Ints | Mask) -> tuple[str, ...]:
    indices = np.flatnonzero(which) if which.dtype == bool else which
    return tuple(map(ids.__getitem__, indices.tolist()))


@dataclass(frozen=True, eq=False, kw_only=True)
class Flows:
    """The flow in every link during every hydraulic step, and what went wrong on the way."""

    times: Floats  # step s lasts from times[s] to times[s + 1]
    flow: Floats  # [link, step] in m3/s from start to end; exactly 0 where stagnant
    drawn: Floats | None = None  # [step, node]: the m3/s that consumers draw, if that was asked for
    lost: Floats | None = None  # the same through emitters and leakage, if there is any
    heading: Ints | None = None  # [step, link]: with `drawn`, the sign of EPANET's flow, even where stagnant
    consumed: float = 0.0  # m3 that left at junctions in the first 24 h
    unbalanced: tuple[float, ...] = ()  # when EPANET found no solution
    unstable: tuple[float, ...] = ()  # when it found one only with link statuses frozen
    low_pressure: tuple[int, ...] = ()  # junctions that draw water at negative pressure
    inflows: tuple[int, ...] = ()  # junctions where water enters

    def __post_init__(self) -> None:
        if self.flow.shape[1] != len(self.times) - 1 or (np.diff(self.times) <= 0).any():
            raise ValueError("Flows need rising times, one more than there are steps.")
        freeze_arrays(self)

    @classmethod
    def steady(cls, flow: Floats) -> "Flows":
        """Flows that never change: one step, which lasts for ever."""
        return cls(times=np.array([0.0, np.inf]), flow=flow.astype(np.float32).reshape(-1, 1))

    @cached_property
    def mean_size(self) -> Floats:
        """By link: the mean flow, whichever way it runs, over some hundred steps."""
        stride = self.flow.shape[1] // _SAMPLED_STEPS + 1
        return np.abs(self.flow[:, ::stride]).mean(axis=1, dtype=float)

    def traffic(self, network: Network) -> Floats:
        """By node: the mean flow in all its links together."""
        ends = np.append(network.start, network.end)
        return np.asarray(np.bincount(ends, np.tile(self.mean_size, 2), network.nodes), float)

    @cached_property
    def forward(self) -> Mask:
        """By link: whether water ever runs from its start to its end."""
        return self.flow.max(axis=1) > 0

    @cached_property
    def backward(self) -> Mask:
        """By link: whether water ever runs from its end to its start."""
        return self.flow.min(axis=1) < 0
