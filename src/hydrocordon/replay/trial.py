"""What a worker is sent to replay an event: the scene that all events share, and the trial of this one."""

import math
from dataclasses import dataclass, replace
from typing import Any

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.epanet.event import TracerSetup
from hydrocordon.model.loading import Loading


@dataclass(frozen=True, eq=False)
class Scene:
    """The tracer's setup, with the ids by which results name nodes and links."""

    setup: TracerSetup
    node_ids: tuple[str, ...]
    link_ids: tuple[str, ...]

    def changed(self, **fields: Any) -> "Scene":
        """A copy with other values in the tracer's setup."""
        return Scene(replace(self.setup, **fields), self.node_ids, self.link_ids)


@dataclass(frozen=True, eq=False)
class ReplayTrial:
    """One event, and what the design promises for it. The fields' names and order go into the journal's hashes."""

    source: int
    start: int
    loading: Loading
    excused: Ints | None  # the consumers whose exposure is no leak; None for an open source
    deadline: float = math.inf  # for its alarm
    must_alarm: bool = False  # whether an event that reaches consumers counts as contained only with an alarm

    @property
    def key(self) -> tuple[int, int, Loading]:
        """What tells this event from others, and puts events in order."""
        return self.source, self.start, self.loading

    @property
    def is_open(self) -> bool:
        """Whether the source has no cordon, so that no exposure is a leak."""
        return self.excused is None

    def guarded(self, consumers: Mask) -> Mask:
        """Those of the consumers who are not excused."""
        if self.excused is None:
            return consumers
        return consumers & ~mask_of(self.excused, len(consumers))
