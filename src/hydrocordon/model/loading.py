"""Loadings: the sets of demands under which events are followed."""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats

# Each seed owns a hundred draws, and each user of them its own range, so that a check never meets a loading
# that the design was fitted to.
_DRAWS_PER_SEED = 100
DESIGN_DRAWS = range(1, 9)
REPAIR_DRAWS = range(11, 51)
VERIFY_DRAWS = range(51, 53)


class Loading(NamedTuple):
    """One set of demands: the model's own, scaled, and perhaps with seeded noise."""

    scale: float = 1.0  # the factor on every demand
    noise: float = 0.0  # each junction's demand is off by up to this share
    draw: int = 0  # the seed of those errors; 0 without noise

    def errors(self, junctions: int) -> Floats:
        """The factor on each junction's demand, besides the scale."""
        return 1 + np.random.default_rng(self.draw).uniform(-self.noise, self.noise, junctions)


AS_MODELLED = Loading()


def make_loadings(scales: tuple[float, ...], noise: float | None, seed: int, draws: range) -> tuple[Loading, ...]:
    """The loadings to run: each scale as it is, and then each scale with each draw of the noise."""
    loadings = [Loading(scale) for scale in scales]
    if noise:
        for scale in scales:
            loadings += [Loading(scale, noise, _DRAWS_PER_SEED * seed + draw) for draw in draws]
    return tuple(loadings)


def describe_loading(scale: float, draw: int) -> str:
    """Name a loading in a message. Empty for the demands as modelled."""
    changes = []
    if scale != 1:
        changes.append(f"demands times {scale:g}")
    if draw:
        changes.append(f"demand noise {draw}")
    return " and ".join(changes)
