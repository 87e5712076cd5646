"""Which closure to simulate next. A loss follows the storage that is left, and the water that is shut out."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.limits import DAY
from hydrocordon.engine.delivery import Delivery
from hydrocordon.engine.outlook import Outlook

_DRAWN_ON = 0.1  # of a tank's greatest storage, beyond what a usual day takes
_EMPTIED = 0.98  # of what it held
_LEVEL = 0.01  # losses that differ by less give no lead on where a worse one lies


def is_level(losses: Mapping[int, float]) -> bool:
    return max(losses.values()) - min(losses.values()) < _LEVEL


class Feeds(NamedTuple):
    """How some valves feed the pieces into which they part the network."""

    valves: Ints
    into: Floats  # [valve, piece with consumers]: 1 if the valve's flow runs into the piece, and -1 if out of it
    stores: Mask  # by reservoir and tank: it lies in a piece with consumers


class Ranking:
    """Orders the closures of one set of valves, and learns from each that is simulated."""

    def __init__(self, outlook: Outlook, feeds: Feeds) -> None:
        self._outlook, self._available = outlook, feeds.stores
        self._missing = (outlook.carried[:, feeds.valves] @ feeds.into).clip(0).sum(axis=1)
        # A pump that a sealed-in tank controls stays as it is, so the flow of that moment may be missed all day.
        self._missing_if_stuck = DAY * (outlook.flow[:, feeds.valves] @ feeds.into).clip(0).sum(axis=1)
        self._drawn_on = np.zeros(len(feeds.stores), bool)

    def learn(self, closure: int, day: Delivery) -> None:
        """Only the tanks that a closure draws on can make up for it."""
        stored = self._outlook.stored
        further = day.drawn_down - self._outlook.drawn_down[closure] > _DRAWN_ON * stored.max(axis=0)
        emptied = (day.drawn_down > _EMPTIED * stored[closure]) & stored.any(axis=0)
        self._drawn_on |= self._available & (further | emptied)

    def choose(self, losses: Mapping[int, float]) -> int:
        """An untried closure: first three that are likely to be worst, then unlike and neighbouring ones in turn."""
        outlook, turn = self._outlook, len(losses)
        storage = outlook.stored @ (self._drawn_on if self._drawn_on.any() else self._available)
        demand = np.maximum(outlook.demand, 1e-9)
        shortfall = (self._missing - storage) / demand
        if turn == 0:
            score = shortfall
        elif turn == 1:
            score = (self._missing_if_stuck - storage) / demand
        elif turn == 2:
            score = -storage / demand
        elif turn % 2 or is_level(losses):
            score = self._unlikeness(storage, list(losses))
        else:
            score = self._loss_beside(losses) + 1e-3 * shortfall
        left = np.setdiff1d(outlook.twin, list(losses))
        return int(left[score[left].argmax()])

    def _unlikeness(self, storage: Floats, tried: list[int]) -> Floats:
        outlook = self._outlook
        sealed_in = outlook.stored @ ~self._available
        traits = np.column_stack([self._missing, self._missing_if_stuck, storage, sealed_in, outlook.demand])
        traits = traits / np.maximum(traits.std(axis=0), 0.01 * outlook.demand.mean() + 1e-9)
        return np.asarray(np.linalg.norm(traits[:, None] - traits[tried], axis=2).min(axis=1))

    def _loss_beside(self, losses: Mapping[int, float]) -> Floats:
        known = np.array([-1.0, *(losses.get(twin, -1.0) for twin in self._outlook.twin.tolist()), -1.0])
        return np.asarray(np.maximum(known[:-2], known[2:]))
