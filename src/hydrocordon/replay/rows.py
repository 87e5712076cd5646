"""The replay's second half: what each row of the playbook costs in supply."""

import math
from collections.abc import Callable
from dataclasses import replace

from hydrocordon.assess.supply import SupplyCheck
from hydrocordon.model.design import Design, source_losses, with_supply
from hydrocordon.model.replay import Replay
from hydrocordon.model.supply import NOTABLE_LOSS
from hydrocordon.solve.solver import Solver

_MOST_FLOORS = 10  # sources, of those that lose most


def with_rows(replay: Replay, design: Design, supply: SupplyCheck, solver: Callable[[], Solver], every: bool) -> Replay:
    """Unless `every` row is wanted, only those that the replayed sources can set off first.

    The solver is needed only for floors, and only where a loss is large enough to be well above its floor.
    """
    replayed = {result.source for result in replay.results}
    rows = supply.of([row for row in design.playbook if every or replayed.intersection(row.sources)])
    losses = source_losses(with_supply(design, rows, {}))
    large = [source.id for source in design.sources if source.segments and NOTABLE_LOSS < losses[source.id] < math.inf]
    large = sorted(large, key=lambda source: -losses[source])[:_MOST_FLOORS]
    return replace(replay, supply=rows, floors=solver().floors_of(large) if large else {})
