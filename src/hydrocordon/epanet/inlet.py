"""The last link into a reservoir. EPANET never changes a reservoir's quality, so its water is carried here."""

from collections import deque

from hydrocordon.basics.arrays import Floats


class Inlet:
    def __init__(self, link: int, node: int, reservoir: int, sign: int, volume: float) -> None:
        """`sign` is that of a flow from the node to the reservoir."""
        self._link, self._node, self._reservoir, self._sign = link, node, reservoir, sign
        self._parcels = deque([(volume, 0.0)])  # volume and strength, from the node's end

    def carry(self, strength: Floats, flow: Floats, seconds: int) -> None:
        """One quality step. The reservoir gets the strength of what comes out, as a sensor there would read it."""
        parcels, moved = self._parcels, self._sign * float(flow[self._link]) * seconds
        entering = float(strength[self._node if moved > 0 else self._reservoir])
        if not moved or (len(parcels) == 1 and not entering and not parcels[0][1]):
            return
        add, take, put_back = (
            (parcels.appendleft, parcels.pop, parcels.append)
            if moved > 0
            else (parcels.append, parcels.popleft, parcels.appendleft)
        )
        add((abs(moved), entering))
        left, mass = abs(moved), 0.0
        while left > 0 and parcels:
            volume, its = take()
            mass += min(volume, left) * its
            if volume > left:
                put_back((volume - left, its))
            left -= volume
        if moved > 0:
            strength[self._reservoir] = max(strength[self._reservoir], mass / moved)
