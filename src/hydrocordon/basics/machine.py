"""What the computer offers."""

import functools
import os

WINDOWS = os.name == "nt"


@functools.cache
def cores() -> int:
    """The number of cores that this process may use: within its affinity, and within a container's quota."""
    from loky import cpu_count

    return int(cpu_count())
