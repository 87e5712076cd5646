"""The array types, and two things that are done to arrays everywhere."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def freeze_arrays(instance: object) -> None:
    """Make the arrays among an object's attributes read-only, which a frozen dataclass alone does not."""
    for value in vars(instance).values():
        if isinstance(value, np.ndarray):
            value.setflags(write=False)


def mask_of(indices: Ints | list[int], size: int) -> Mask:
    """A mask of `size` values that is true at the given indices."""
    mask = np.zeros(size, bool)
    mask[indices] = True
    return mask
