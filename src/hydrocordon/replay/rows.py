"""The replay's second half: what each row of the playbook costs in supply."""

import math
from collections.abc import Callable
from dataclasses import replace

from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.model.design import Design, source_losses, with_supply
from hydrocordon.model.replay import Replay
from hydrocordon.model.supply import NOTABLE_LOSS
from hydrocordon.questions.earlier import understated_losses
from hydrocordon.questions.solver import Solver

_MOST_FLOORS = 10  # of the sources that lose most, so many have the loss of their tightest cordon simulated


def with_rows(replay: Replay, design: Design, supply: SupplyCheck, solver: Callable[[], Solver], every: bool) -> Replay:
    """The replay, with the supply that each row of the playbook loses.

    Unless `every` row is wanted, it has only those that the replayed sources can set off first.
    The solver takes time to make, so it is asked for only where it has something to add.
    """
    replayed = {result.source for result in replay.results}
    rows = supply.of([row for row in design.playbook if every or replayed.intersection(row.sources)])
    notices = tuple(dict.fromkeys([*replay.notices, *understated_losses(design, rows)]))
    design = with_supply(design, rows, {})
    costliest = _costliest_sources(design)
    floors = solver().floors_of(costliest) if costliest else {}
    replay = replace(replay, notices=notices, supply=rows, floors=floors)
    if not every:
        return replay
    if supply.study.keeps_supply:
        replay = replace(replay, broken=solver().breaches(design))
    if design.settings.confirm > 1 or any(source.sensors and not source.cordoned for source in design.sources):
        together = solver().worst_together(design)
        replay = replace(replay, rows_together=together.rows, unserved_together=together.unserved)
    return replay


def _costliest_sources(design: Design) -> list[str]:
    """The sources whose cordons are known to lose notably much supply, the worst first."""
    losses = source_losses(design)
    large = [source.id for source in design.sources if source.segments and NOTABLE_LOSS < losses[source.id] < math.inf]
    return sorted(large, key=lambda source: -losses[source])[:_MOST_FLOORS]
