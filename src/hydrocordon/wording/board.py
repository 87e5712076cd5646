"""What a board is told besides the figures: short, and with no term of the model."""

from collections.abc import Iterator

from hydrocordon.basics.phrases import count, duration
from hydrocordon.model.design import known
from hydrocordon.wording.assumptions import confirmation, prices
from hydrocordon.wording.contaminant import contaminant_terms
from hydrocordon.wording.points import Point, sentences
from hydrocordon.wording.replay import replay_verdict
from hydrocordon.wording.supply import percent
from hydrocordon.wording.verdict import Verdict


def what_remains(verdict: Verdict) -> list[Point]:
    """The blind spots, and what else the money does not buy."""
    if verdict.design.status == "infeasible":
        return [Point("Why", f"report.html gives {count(len(verdict.design.reasons), 'reason')}.")]
    points = [verdict.brief_blind_spots(), *verdict.brief_exposure(), _supply(verdict), _critical(verdict)]
    return [point for point in points if point.text]


def how_sure(verdict: Verdict) -> list[Point]:
    """How near the best the plan is, and whether it was checked."""
    design = verdict.design
    if design.status == "infeasible":
        return []
    points = [Point("Is it the best?", verdict.optimality())]
    if design.replay:
        points.append(Point("Checked", replay_verdict(design.replay)))
    elif not verdict.only_warns:
        points.append(Point("Not checked", "No event has been run through the hydraulic simulator with these valves."))
    return points


def plain_assumptions(verdict: Verdict) -> list[str]:
    """What must be so for the figures to hold."""
    return [sentence for sentence in _assumptions(verdict) if sentence]


def _assumptions(verdict: Verdict) -> Iterator[str]:
    design = verdict.design
    settings = verdict.settings
    timing = verdict.timing
    if verdict.counts_hops:
        yield from (point.text for point in verdict.terms())
    else:
        where = "the chosen entry points"
        if design.sources:
            where = count(len(design.sources), "chosen entry point")
        yield f"Contaminant gets in at one place at a time, among {where}. Other places are not covered."
        yield _when(verdict)
        yield f"For the contaminant, {contaminant_terms(settings)}."
        if not verdict.only_warns:
            yield f"Valves shut tight within {duration(timing.delay)} of an alarm, day and night."
    if settings.notice is not None:
        yield f"Everyone who is warned stops drinking within {duration(settings.notice)} of an alarm."
    yield confirmation(design).text
    yield _failures(verdict)
    yield sentences(prices(settings).text, "No other cost is counted.")
    yield verdict.populations().text.replace("Those at", "The people at")
    yield "The figures come from the network's computer model, and are only as good as that is."


def _when(verdict: Verdict) -> str:
    timing = verdict.timing
    if timing.steady:
        return "The water flows at a steady rate."
    starts = "at any moment" if timing.every_second else f"at times {duration(timing.start_step)} apart"
    demand = "as in the model"
    if tuple(timing.demand_scale) != (1,) or timing.demand_noise:
        demand = "as in the cases that report.html lists"
    return (
        f"It starts {starts} in the model's first {duration(timing.start_window)}, and is followed "
        f"{verdict.followed()}. Water use is {demand}."
    )


def _failures(verdict: Verdict) -> str:
    spare = verdict.settings.redundancy - 1
    sensors = f"Any {count(spare, 'sensor')} may fail." if spare else "Every sensor works."
    if verdict.only_warns:
        return sensors
    if verdict.settings.valve_redundancy == 1:
        return f"{sensors} Every valve works."
    single = verdict.design.single_barrier
    but = f", except for {count(len(single), 'consumer')} with only one" if single else ""
    return f"{sensors} Any one valve may stick{but}."


def _supply(verdict: Verdict) -> Point:
    rows = [row for row in verdict.design.playbook if row.valves]
    losses = [known(row.unserved) for row in rows if row.unserved is not None]
    said = []
    if losses:
        said.append(f"One alarm, true or false, can lose {percent(max(losses))} of a day's water.")
    unknown = [row for row in rows if row.unserved is None]
    if unknown:
        row = max(unknown, key=lambda row: len(row.inside) + len(row.cut_off))
        whom = verdict.headcount.consumers([*row.inside, *row.cut_off])
        said.append(f"One alarm can seal in or cut off {whom}.")
        said.append(f"How many more run short is not known for {len(unknown):,} of {count(len(rows), 'alarm')}.")
    return Point("Supply", sentences(*said))


def _critical(verdict: Verdict) -> Point:
    critical = verdict.design.critical
    if not critical:
        return Point("Critical customers", "")
    dry = sum(bool(one.short_in) for one in critical)
    unknown = sum(bool(one.unknown_in) and not one.short_in for one in critical)
    text = f"Of {len(critical):,}, an alarm can take the water of {dry or 'none'}."
    if unknown:
        text += f" For {unknown:,}, that is not known."
    return Point("Critical customers", f"{text} report.html says which of them contaminant can reach.")
