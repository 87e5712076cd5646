"""What a design means for each critical consumer."""

from collections.abc import Callable

from hydrocordon.basics.arrays import Mask
from hydrocordon.model.design import CriticalConsumer, Design
from hydrocordon.model.study import Study


def critical_consumers(study: Study, design: Design, reach: Callable[[int], Mask]) -> tuple[CriticalConsumer, ...]:
    """List the critical consumers, each with the open sources that reach it.

    The rows that take its water are added later, from their simulation.
    """
    network = study.network
    names = network.node_names(study.critical)
    if not names:
        return ()
    unprotected = set(names)
    if study.question.detects_all:
        # Containment seals in every event before it reaches a protected consumer, even from a source that is open.
        unprotected = {*design.unavoidable, *design.exposed}

    reached_from: dict[str, list[str]] = {name: [] for name in names}
    for source in design.sources:
        if source.cordoned:
            continue
        reached = reach(network.node_index[source.id]) & study.critical
        for name in unprotected.intersection(network.node_names(reached)):
            reached_from[name].append(source.id)
    return tuple(CriticalConsumer(id=name, reached_from=tuple(reached_from[name])) for name in names)
