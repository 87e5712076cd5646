"""What a design's alarms cost in supply, in plain sentences."""

import math
import statistics
from collections.abc import Iterator

from hydrocordon.basics.phrases import count, duration, listing, share
from hydrocordon.model.design import Alarm, Design, known, source_losses
from hydrocordon.model.supply import NOTABLE_LOSS


def supply_figure(design: Design) -> Iterator[tuple[str, str, bool]]:
    losses = [row.unserved for row in design.playbook if row.unserved is not None]
    if losses and len(losses) == len(design.playbook):
        cap = NOTABLE_LOSS if design.settings.max_unserved is None else design.settings.max_unserved
        yield percent(max(losses)), "of a day's water lost at the worst alarm", max(losses) <= cap


def percent(loss: float) -> str:
    """The simulation is good to a few points, so it gets no more digits than that."""
    return f"{100 * loss:.{int(0.0005 < loss < 0.1)}f}%"


def supply_verdict(design: Design) -> str:
    rows = [row for row in design.playbook if row.valves]
    simulated = [row for row in rows if row.unserved is not None]
    failed = [row for row in rows if row.unserved is None and row.supply_note]
    unchecked = [row for row in rows if row.unserved is None and not row.supply_note]
    sentences = [_worst(max(simulated, key=lambda row: known(row.unserved)))] if simulated else []
    if failed:
        sentences.append(
            f"The loss is unknown for the alarm at {listing(row.sensor for row in failed)}. {failed[0].supply_note}"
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


def _worst(row: Alarm) -> str:
    text = f"At worst an alarm, at {row.sensor}, loses {percent(known(row.unserved))} of a day's water."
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
