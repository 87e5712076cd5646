"""The last link into a reservoir. EPANET never changes a reservoir's quality, so its water is carried here."""

from collections import deque
from typing import NamedTuple

from hydrocordon.basics.arrays import Floats


class _Parcel(NamedTuple):
    volume: float
    strength: float


class Inlet:
    """The water in one link between a node and a reservoir, as a queue of parcels."""

    def __init__(self, *, link: int, node: int, reservoir: int, sign: int, volume: float) -> None:
        """`sign` is that of a flow from the node to the reservoir."""
        self._link = link
        self._node = node
        self._reservoir = reservoir
        self._sign = sign
        self._parcels = deque([_Parcel(volume, 0.0)])  # from the node's end

    def carry(self, strength: Floats, flow: Floats, seconds: int) -> None:
        """Take one quality step. The reservoir's `strength` becomes that of what comes out, as a sensor would read."""
        moved = self._sign * float(flow[self._link]) * seconds
        if not moved:
            return
        inward = moved > 0
        entering = float(strength[self._node if inward else self._reservoir])
        is_clean = len(self._parcels) == 1 and not self._parcels[0].strength
        if is_clean and not entering:
            return
        mass = self._push(_Parcel(abs(moved), entering), inward)
        if inward:
            strength[self._reservoir] = max(strength[self._reservoir], mass / moved)

    def _push(self, entering: _Parcel, inward: bool) -> float:
        """Put a parcel in at one end, and return the mass of tracer that leaves at the other."""
        parcels = self._parcels
        if inward:
            parcels.appendleft(entering)
        else:
            parcels.append(entering)
        outlet = -1 if inward else 0
        to_leave = entering.volume
        mass = 0.0
        while to_leave > 0 and parcels:
            volume, strength = parcels[outlet]
            mass += min(volume, to_leave) * strength
            if volume > to_leave:
                parcels[outlet] = _Parcel(volume - to_leave, strength)
            else:
                del parcels[outlet]
            to_leave -= volume
        return mass
