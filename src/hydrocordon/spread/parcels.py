"""The water in each link or tank as a row of parcels, which can be added and taken at either end."""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import fused, whole

NONE = -1  # in place of a parcel, a node, a cell or a step
LAST_DROPPED, EVER_USED = range(2)  # places in Parcels.spare


@by_reference
class Parcels(NamedTuple):
    """Doubly linked lists that share one pool of parcels. Side 0 of a link's row is its start, and side 1 its end."""

    volume: Floats
    label: Floats  # a concentration, or the cell that the parcel came from
    beside: Ints  # [parcel, side]. Side 0 of a dropped parcel is the one that was dropped before it
    ends: Ints  # [row, side]
    spare: Ints  # the last parcel that was dropped, and how many have ever been used


def make_parcels(rows: int, room: int) -> Parcels:
    """Empty rows, with room for so many parcels in all."""
    return Parcels(
        volume=np.empty(room),
        label=np.empty(room),
        beside=np.empty((room, 2), np.int32),
        ends=np.full((rows, 2), NONE, np.int32),
        spare=np.array([NONE, 0], np.int64),
    )


@fused
def add(parcels: Parcels, row: int, side: int, volume: float, label: float) -> None:
    """Put a new parcel at one end of a row, in the memory of a dropped one if there is any."""
    new = parcels.spare[LAST_DROPPED]
    outer = parcels.ends[row, side]
    if new == NONE:
        new = parcels.spare[EVER_USED]
        parcels.spare[EVER_USED] += 1
    else:
        parcels.spare[LAST_DROPPED] = parcels.beside[new, 0]
    parcels.volume[new] = volume
    parcels.label[new] = label
    parcels.beside[new, side] = NONE
    parcels.beside[new, 1 - side] = outer
    parcels.ends[row, side] = new
    if outer == NONE:
        parcels.ends[row, 1 - side] = new
    else:
        parcels.beside[outer, side] = new


@fused
def drop(parcels: Parcels, row: int, side: int) -> None:
    """Take the parcel off one end of a row, and keep its memory for the next that is added."""
    old = whole(parcels.ends[row, side])
    rest = parcels.beside[old, 1 - side]
    parcels.ends[row, side] = rest
    if rest == NONE:
        parcels.ends[row, 1 - side] = NONE
    else:
        parcels.beside[rest, side] = NONE
    parcels.beside[old, 0] = parcels.spare[LAST_DROPPED]
    parcels.spare[LAST_DROPPED] = old
