"""One state of the demands."""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats

# Each seed owns a hundred draws, and each user of them its own range, so that a check never meets a loading
# that the design was fitted to.
DESIGN_DRAWS, REPAIR_DRAWS, VERIFY_DRAWS = range(1, 9), range(11, 51), range(51, 53)


class Loading(NamedTuple):
    scale: float = 1.0
    noise: float = 0.0  # each junction's demand is off by up to this share
    draw: int = 0  # the seed of those errors; 0 without noise

    def errors(self, junctions: int) -> Floats:
        """The factor on each junction's demand, besides the scale."""
        return 1 + np.random.default_rng(self.draw).uniform(-self.noise, self.noise, junctions)


AS_MODELLED = Loading()


def make_loadings(scales: tuple[float, ...], noise: float | None, seed: int, draws: range) -> tuple[Loading, ...]:
    """Each scale as it is, and then with each draw of the noise."""
    noisy = [Loading(scale, noise, 100 * seed + draw) for scale in scales for draw in draws] if noise else []
    return (*map(Loading, scales), *noisy)


def describe(scale: float, draw: int) -> str:
    """Nothing for the demands as modelled."""
    return " and ".join([f"demands times {scale:g}"] * (scale != 1) + [f"demand noise {draw}"] * bool(draw))
