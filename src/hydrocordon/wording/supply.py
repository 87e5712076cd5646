"""What a design's alarms cost in supply, in plain sentences."""

import math
import statistics
from collections.abc import Iterator, Sequence

from hydrocordon.basics.limits import DAY
from hydrocordon.basics.phrases import clock, count, duration, listing, share
from hydrocordon.model.design import Alarm, Design, known, source_losses
from hydrocordon.model.supply import NOTABLE_LOSS

_MOST_CRITICAL = 20
_NEGLIGIBLE = 0.0005  # a loss that is shown as 0%


def supply_figure(design: Design) -> Iterator[tuple[str, str, bool]]:
    losses = [row.unserved for row in design.playbook if row.unserved is not None]
    if losses and len(losses) == len(design.playbook):
        cap = NOTABLE_LOSS if design.settings.max_unserved is None else design.settings.max_unserved
        yield percent(max(losses)), "of a day's water lost at the worst alarm", max(losses) <= cap


def percent(loss: float) -> str:
    """The simulation is good to a few points, so it gets no more digits than that."""
    return f"{100 * loss:.{int(_NEGLIGIBLE < loss < 0.1)}f}%"


def supply_verdict(design: Design) -> str:
    rows = [row for row in design.playbook if row.valves]
    simulated = [row for row in rows if row.unserved is not None]
    failed = [row for row in rows if row.unserved is None and row.supply_note]
    unchecked = [row for row in rows if row.unserved is None and not row.supply_note]
    sentences = [_worst(max(simulated, key=lambda row: known(row.unserved)))] if simulated else []
    if simulated:
        sentences.append(_closures(design, simulated))
    if design.rows_together:
        sentences.append(_together(design))
    if failed:
        sentences.append(
            f"The loss is unknown for the alarm at {listing(row.sensor for row in failed)}: "
            f"{len(failed):,} of {len(rows):,}. {failed[0].supply_note}"
        )
    if unchecked:
        row = max(unchecked, key=lambda row: len(row.inside) + len(row.cut_off))
        which = f" for {count(len(unchecked), 'alarm')}" * (len(unchecked) < len(rows))
        sentences.append(
            f"Pressure was not checked{which}, so many more may run short than these: at worst an alarm, at "
            f"{row.sensor}, has {count(len(row.inside), 'consumer')} inside its cordons and cuts "
            f"{len(row.cut_off):,} more off from every path to clean water."
        )
    return " ".join([*sentences, *_floors(design)])


def _closures(design: Design, rows: Sequence[Alarm]) -> str:
    """The times of closure for which the losses hold."""
    if not all(row.closures_tried for row in rows):
        return "Only closures on the first day were tried: verify tries the whole window."
    text = f"That is the worst of closures every 3 h over {duration(max(design.settings.start_window or 0, DAY))}"
    if tuple(design.settings.demand_scale or [1]) != (1,) or design.settings.demand_noise:
        text += ", with demand as modelled"
    if ranked := [row.closures_tried for row in rows if row.closures_untried]:
        alarms = count(len(ranked), "alarm")
        text += f"; for {alarms}, of the {min(ranked)} or more that storage and demand rank as the worst"
    return f"{text}."


def _together(design: Design) -> str:
    text = f"An event that is not sealed in can set off {listing(design.rows_together)} together"
    if design.unserved_together is None:
        return f"{text}, and that loss is unknown."
    return f"{text}, which loses {percent(design.unserved_together)}."


def critical_verdict(design: Design) -> str:
    """For each critical consumer by name: what can reach it, and which alarms take its water."""
    sentences = []
    is_kept_to = design.status != "infeasible" and not (design.replay and design.replay.broken)
    for consumer in design.critical[:_MOST_CRITICAL]:
        sealed_with = [row.sensor for row in design.playbook if consumer.id in row.inside]
        reach = "No event reaches it."
        if consumer.reached_from:
            reach = f"Contaminant can reach it from {listing(consumer.reached_from)}."
        elif sealed_with or consumer.id in design.exposed:
            reach = "Contaminant can reach it before the valves shut."
        elif any(not source.cordoned and source.sensors for source in design.sources):
            reach = "No event reaches it in the usual flows."
        water = "No alarm takes its water."
        if consumer.short_in:
            excuse = ", as even the tightest cordon of one of its sources would" if is_kept_to else ""
            water = f"An alarm at {listing(consumer.short_in)} takes its water{excuse}."
        elif consumer.unknown_in:
            water = f"Whether an alarm at {listing(consumer.unknown_in)} takes its water is not known."
        elif design.rows_together:
            water = "No alarm takes its water by itself."
        sentences.append(f"{consumer.id}: {reach} {water}")
    if len(design.critical) > _MOST_CRITICAL:
        sentences.append(f"design.json has {len(design.critical) - _MOST_CRITICAL:,} more.")
    return " ".join(sentences)


def _worst(row: Alarm) -> str:
    when = ""
    if known(row.unserved) >= _NEGLIGIBLE and row.worst_closure is not None:
        when = f", if shut at {clock(row.worst_closure)} model time"
    text = f"At worst an alarm, at {row.sensor}, loses {percent(known(row.unserved))} of a day's water{when}."
    if row.holds_out is None:
        return f"{text} No consumer outside its cordons runs short."
    when = f"after {duration(row.holds_out)}" if row.holds_out else "at once"
    first = listing((consumer for consumer, time in row.runs_short.items() if time == row.holds_out), 3)
    half = statistics.median_low(row.runs_short.values())
    later = f", and half of them within {duration(half)}" * (half > row.holds_out)
    short = count(len(row.runs_short), "consumer")
    return f"{text} Outside its cordons, {short} can run short: the first {when} ({first}){later}."


def _floors(design: Design) -> Iterator[str]:
    cap, losses = design.settings.max_unserved, source_losses(design)
    if cap is None:
        needless = [
            f"{source} ({percent(losses[source])}, against {percent(floor)})"
            for source, floor in design.floors.items()
            if floor + NOTABLE_LOSS < losses.get(source, 0.0) < math.inf
        ]
        if needless:
            yield (
                f"These sources lose far more than their tightest cordons would: {listing(needless, 4)}. "
                "Design with --max-unserved 10% to keep that water."
            )
    elif above := [f"{source} ({percent(floor)})" for source, floor in design.floors.items() if floor > cap]:
        yield f"Even their tightest cordons lose more than {share(cap)} for these sources: {listing(above, 20)}."
    if opened := [source.id for source in design.sources if source.open_for_supply]:
        yield f"Left open to keep the supply: {listing(opened)}."
