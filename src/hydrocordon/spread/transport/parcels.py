"""The water in each link as a row of parcels, which can be added and taken at either end."""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.model.network import Network
from hydrocordon.spread.compiled import fused, whole

NONE = -1


class Parcels(NamedTuple):
    """Side 0 of a link is its start, and side 1 its end."""

    volume: Floats
    label: Floats  # a concentration, or the cell that the parcel came from
    beside: Ints  # [parcel, side]
    ends: Ints  # [link, side]
    spare: Ints  # the last parcel that was dropped, and how many have ever been used


class Junctions(NamedTuple):
    """The links at each node."""

    first: Ints
    link: Ints
    side: Ints  # of the link, at this node
    other: Ints  # the node at its other end


def make_parcels(rows: int, room: int) -> Parcels:
    beside, ends = np.empty((room, 2), np.int32), np.full((rows, 2), NONE, np.int32)
    return Parcels(np.empty(room), np.empty(room), beside, ends, np.array([NONE, 0], np.int64))


def make_junctions(network: Network, links: Mask | None = None) -> Junctions:
    """Of all links, or of these only."""
    here, there = np.append(network.start, network.end), np.append(network.end, network.start)
    order = np.argsort(here, kind="stable")
    if links is not None:
        order = order[links[order % network.links]]
    first = np.searchsorted(here[order], np.arange(network.nodes + 1))
    arrays = first, order % network.links, order // network.links, there[order]
    return Junctions._make(array.astype(np.int64) for array in arrays)


@fused
def add(parcels: Parcels, link: int, side: int, volume: float, label: float) -> None:
    new, outer = parcels.spare[0], parcels.ends[link, side]
    if new == NONE:
        new = parcels.spare[1]
        parcels.spare[1] += 1
    else:
        parcels.spare[0] = parcels.beside[new, 0]
    parcels.volume[new], parcels.label[new] = volume, label
    parcels.beside[new, side], parcels.beside[new, 1 - side], parcels.ends[link, side] = NONE, outer, new
    if outer == NONE:
        parcels.ends[link, 1 - side] = new
    else:
        parcels.beside[outer, side] = new


@fused
def drop(parcels: Parcels, link: int, side: int) -> None:
    old = whole(parcels.ends[link, side])
    rest = parcels.ends[link, side] = parcels.beside[old, 1 - side]
    if rest == NONE:
        parcels.ends[link, 1 - side] = NONE
    else:
        parcels.beside[rest, side] = NONE
    parcels.beside[old, 0], parcels.spare[0] = parcels.spare[0], old
