"""What a design's alarms cost in supply, in plain sentences."""

import math
import statistics
from collections.abc import Iterator, Sequence

from hydrocordon.basics.limits import DAY
from hydrocordon.basics.phrases import clock, count, duration, listing, share
from hydrocordon.model.design import Alarm, CriticalConsumer, Design, known, source_losses
from hydrocordon.model.names import PlaceNames
from hydrocordon.model.supply import NOTABLE_LOSS
from hydrocordon.wording.points import Headcount, Point, Tile, sentences

_CRITICAL_ALWAYS_GIVEN = 2
_MOST_CRITICAL = 100
_NOT_REACHED = "No event reaches it"
_NEGLIGIBLE = 0.0005  # a loss that is shown as 0%


def supply_tiles(design: Design) -> Iterator[Tile]:
    """The worst loss, if that of every alarm is known."""
    losses = [row.unserved for row in design.playbook if row.unserved is not None]
    if losses and len(losses) == len(design.playbook):
        cap = NOTABLE_LOSS if design.settings.max_unserved is None else design.settings.max_unserved
        yield Tile(percent(max(losses)), "of a day's water lost at the worst alarm", max(losses) > cap)


def percent(loss: float) -> str:
    """The simulation is good to a few points, so it gets no more digits than that."""
    decimals = 1 if _NEGLIGIBLE < loss < 0.1 else 0
    return f"{100 * loss:.{decimals}f}%"


def supply_points(design: Design, headcount: Headcount) -> Iterator[Point]:
    """The worst loss of water, the alarms for which it is not known, and the entry points that force it."""
    names = PlaceNames(design.settings.names)
    rows = [row for row in design.playbook if row.valves]
    simulated = [row for row in rows if row.unserved is not None]
    failed = [row for row in rows if row.unserved is None and row.supply_note]
    unchecked = [row for row in rows if row.unserved is None and not row.supply_note]
    if simulated:
        worst = max(simulated, key=lambda row: known(row.unserved))
        loss = sentences(_loss(worst, names), _closures(design, simulated))
        yield Point("Supply", loss, _shortage(worst, headcount, names))
    if design.rows_together:
        yield Point("Supply", _together(design, names))
    if failed:
        sensors = names.nodes(row.sensor for row in failed)
        text = f"The loss is unknown for the alarm at {sensors}: {len(failed):,} of {len(rows):,}."
        yield Point("Supply", text, failed[0].supply_note)
    if unchecked:
        yield Point("Supply", _unchecked(unchecked, len(rows), headcount, names))
    yield Point("Supply", sentences(*_least_losses(design, names)))


def critical_point(design: Design) -> Point:
    """For each critical consumer by name, the worst off first: what can reach it, and which alarms take its water."""
    ranked = sorted(design.critical, key=lambda one: not (one.reached_from or one.short_in or one.unknown_in))
    names = PlaceNames(design.settings.names)
    said = [
        f"{names.node(one.id)}: {_what_reaches(design, one, names)} {_its_water(design, one, names)}"
        for one in ranked[:_MOST_CRITICAL]
    ]
    if len(ranked) <= _CRITICAL_ALWAYS_GIVEN:
        return Point("Critical", sentences(*said))
    reached = [names.node(one.id) for one in ranked if not _what_reaches(design, one, names).startswith(_NOT_REACHED)]
    dry = [names.node(one.id) for one in ranked if one.short_in]
    unknown = [names.node(one.id) for one in ranked if one.unknown_in and not one.short_in]
    counts = [
        f"Of {len(ranked):,}, contaminant can reach {_counted(reached)}; alarms take the water of {_counted(dry)}."
    ]
    if unknown:
        counts.append(f"For {_counted(unknown)}, that is not known.")
    if len(ranked) > _MOST_CRITICAL:
        said.append(f"The design's JSON has the other {len(ranked) - _MOST_CRITICAL:,}.")
    return Point("Critical", sentences(*counts), sentences(*said))


def _counted(consumers: Sequence[str]) -> str:
    return f"{len(consumers):,} ({listing(consumers, 4)})" if consumers else "none"


def _loss(row: Alarm, names: PlaceNames) -> str:
    text = f"At worst an alarm, at {names.node(row.sensor)}, loses {percent(known(row.unserved))} of a day's water"
    if known(row.unserved) >= _NEGLIGIBLE and row.worst_closure is not None:
        text += f", if shut at {clock(row.worst_closure)} model time"
    return f"{text}."


def _shortage(row: Alarm, headcount: Headcount, names: PlaceNames) -> str:
    if row.holds_out is None:
        return "No consumer outside the sealed area runs short."
    when = f"after {duration(row.holds_out)}" if row.holds_out else "at once"
    first = names.nodes((consumer for consumer, time in row.runs_short.items() if time == row.holds_out), 3)
    text = f"Outside the sealed area, {headcount.consumers(list(row.runs_short))} can run short: "
    text += f"the first {when} ({first})"
    median = statistics.median_low(row.runs_short.values())
    if median > row.holds_out:
        text += f", and half of them within {duration(median)}"
    return f"{text}."


def _closures(design: Design, rows: Sequence[Alarm]) -> str:
    """The times of closure for which the losses hold."""
    if not all(row.closures_tried for row in rows):
        return "Only closures on the first day were tried: verify tries the whole window."
    text = f"That is the worst of closures every 3 h over {duration(max(design.settings.start_window or 0, DAY))}"
    if tuple(design.settings.demand_scale or [1]) != (1,) or design.settings.demand_noise:
        text += ", with demand as modelled"
    tried = [row.closures_tried for row in rows if row.closures_untried]
    if tried:
        text += (
            f"; for {count(len(tried), 'alarm')}, of the {min(tried)} or more that storage and demand rank as the worst"
        )
    return f"{text}."


def _together(design: Design, names: PlaceNames) -> str:
    event = "One event" if design.settings.confirm > 1 else "An event that is not sealed in"
    text = f"{event} can set off {names.nodes(design.rows_together)} together"
    if design.unserved_together is None:
        return f"{text}, and that loss is unknown."
    return f"{text}, which loses {percent(design.unserved_together)}."


def _unchecked(unchecked: Sequence[Alarm], rows: int, headcount: Headcount, names: PlaceNames) -> str:
    row = max(unchecked, key=lambda row: len(row.inside) + len(row.cut_off))
    which = f" for {count(len(unchecked), 'alarm')}" if len(unchecked) < rows else ""
    return (
        f"At worst an alarm, at {names.node(row.sensor)}, seals in or cuts off "
        f"{headcount.consumers([*row.inside, *row.cut_off])}. "
        f"Pressure was not checked{which}, so many more may run short."
    )


def _what_reaches(design: Design, consumer: CriticalConsumer, names: PlaceNames) -> str:
    replayed = design.replay.results if design.replay else ()
    in_epanet = dict.fromkeys(result.source for result in replayed if consumer.id in result.exposed)
    if consumer.reached_from:
        return f"Contaminant can reach it from {names.nodes(dict.fromkeys([*consumer.reached_from, *in_epanet]))}."
    if in_epanet:
        return f"In the replay, contaminant reached it from {names.nodes(in_epanet)}."
    is_sealed_in = any(consumer.id in row.inside for row in design.playbook)
    cordons = {segment for source in design.sources for segment in source.segments}
    if consumer.id in design.exposed or is_sealed_in or any(consumer.id in design.segments[at] for at in cordons):
        return "Contaminant can reach it before the valves shut."
    if any(not source.cordoned and source.sensors for source in design.sources):
        return f"{_NOT_REACHED} in the usual flows."
    return f"{_NOT_REACHED}."


def _its_water(design: Design, consumer: CriticalConsumer, names: PlaceNames) -> str:
    if consumer.short_in:
        text = f"An alarm at {names.nodes(consumer.short_in)} takes its water"
        keeps_the_rules = design.status != "infeasible" and not (design.replay and design.replay.broken)
        if keeps_the_rules:
            text += ", as even the smallest sealed area of one of its entry points would"
        return f"{text}."
    if consumer.unknown_in:
        return f"Whether an alarm at {names.nodes(consumer.unknown_in)} takes its water is not known."
    return "No alarm takes its water by itself." if design.rows_together else "No alarm takes its water."


def _least_losses(design: Design, names: PlaceNames) -> Iterator[str]:
    """The losses beside the least that sealing in each entry point must cost."""
    cap = design.settings.max_unserved
    losses = source_losses(design)
    if cap is None:
        needless = [
            f"{names.node(source)} ({percent(losses[source])}, against {percent(least)})"
            for source, least in design.floors.items()
            if least + NOTABLE_LOSS < losses.get(source, 0.0) < math.inf
        ]
        if needless:
            yield (
                f"Sealing these in loses far more than it must: {listing(needless, 4)}. "
                "Design with --max-unserved 10% to keep that water."
            )
    else:
        above = [f"{names.node(source)} ({percent(least)})" for source, least in design.floors.items() if least > cap]
        if above:
            yield f"Even the smallest sealed area loses more than {share(cap)} for: {listing(above)}."
    opened = [source.id for source in design.sources if source.open_for_supply]
    if opened:
        yield f"Not sealed in, to keep the supply: {names.nodes(opened)}."
