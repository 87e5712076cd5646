"""A design from a release that timed alarms by the front: judging it by real water, and which of its claims fail."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from hydrocordon.basics.limits import DAY, MAX_STARTS
from hydrocordon.basics.phrases import duration, listing, share
from hydrocordon.model.design import RULES, Design, SourceResult
from hydrocordon.model.saved import devices_of
from hydrocordon.model.study import Study
from hydrocordon.model.supply import Supply
from hydrocordon.questions.route import solver_for

# A saved figure is out of date only if it is off by more than this.
_SAME_TIME = 300  # seconds; a latest alarm was only ever given this closely
_SAME_RISK = 1e-6
_SAME_LOSS = 0.02  # of a day's water
_PREFACE = "By the present rules, which follow real water over the whole window,"

# How those releases chose a grid of starts. These record what they did, so they never change.
_GRID_EVENTS = 100_000  # aimed at, in all
_GRID_UNIT = 300  # seconds; a step was a whole number of these
_MOST_GRID_UNITS = 24


@dataclass(frozen=True)
class Review:
    """What the present rules make of a design that an earlier release saved."""

    design: Design  # the same devices, assessed afresh
    broken: tuple[str, ...]  # promises of protection that do not hold
    outdated: tuple[str, ...]  # figures and lists that are no longer right


def is_earlier(study: Study, design: Design) -> bool:
    """Whether the design was judged by rules that have since changed for its question."""
    return design.rules < RULES and design.cost is not None and study.question.timed


def review(study: Study, saved: Design) -> Review:
    """Assess a saved design's devices afresh, and compare the result with what it claims."""
    if _had_default_grid(study):
        study = study.changed(start_step=None)
    fresh = solver_for(study, saved.observations).evaluate(devices_of(study.network, saved))
    fresh = replace(fresh, window_cut_short=saved.window_cut_short)
    claims = (*_broken_protection(study, saved, fresh), *missed_deadline(study, fresh))
    broken = [f"{_PREFACE} {claim}" for claim in claims]
    outdated = [f"{_PREFACE} {claim}" for claim in _outdated(saved, fresh)]
    outdated += understated_losses(saved, fresh.playbook)
    if not broken and not outdated and fresh.status != "infeasible":  # no proof rests on whom the rows warn
        fresh = replace(fresh, status=saved.status, bound=saved.bound, gap=saved.gap)
    outdated += _short_warnings(saved, fresh)
    return Review(design=fresh, broken=tuple(broken), outdated=tuple(outdated))


def understated_losses(saved: Design, rows: Sequence[Supply]) -> Iterator[str]:
    """Say which rows lose more than was saved. Earlier releases tried closures on the first day only."""
    saved_loss = {row.sensor: row.unserved for row in saved.playbook}
    for row in rows:
        before = saved_loss[row.sensor]
        if before is not None and row.unserved is not None and row.unserved > before + _SAME_LOSS:
            losses = f"{share(row.unserved)} at worst, and not the {share(round(before, 3))}"
            yield f"The alarm at {row.sensor} loses {losses} that was saved."


def missed_deadline(study: Study, design: Design) -> Iterator[str]:
    """Say which sources of an assessed design miss --max-detection-time, as the end of a sentence."""
    if study.timing.deadline == math.inf:
        return
    undetectable = {events.source for events in design.undetectable}
    late = []
    for source in design.sources:
        seen_late = source.detection_time is not None and source.detection_time > study.timing.deadline
        missed = source.undetected > 0 and source.id not in undetectable
        if seen_late or missed:
            late.append(source.id)
    if late:
        most = duration(study.timing.max_detection_time)
        yield f"some events from {listing(late)} miss the --max-detection-time of {most}."


def _had_default_grid(study: Study) -> bool:
    """With a pulse or a limit, those releases chose a step for the starts, and saved it as if it had been given."""
    timing = study.timing
    if study.dose is None or study.question.measure or timing.every_second:
        return False
    events_per_start = len(study.sources) * len(timing.loadings)
    least_step = timing.start_window * max(events_per_start / _GRID_EVENTS, 1 / MAX_STARTS)
    units = min(math.ceil(least_step / _GRID_UNIT), _MOST_GRID_UNITS)
    if timing.start_window > DAY:  # so that each day's starts fell at other times of day
        while math.gcd(units, DAY // _GRID_UNIT) > 1:
            units += 1
    return timing.start_step == _GRID_UNIT * units


def _broken_protection(study: Study, saved: Design, fresh: Design) -> Iterator[str]:
    """The saved design's promises that fail: consumers called protected, and sources called cordoned."""
    partly_undetectable = set()
    if study.question.detects_all:
        partly_undetectable = {events.source for events in saved.undetectable}
        given_up = {*saved.unavoidable, *saved.exposed}
        lost = [consumer for consumer in (*fresh.unavoidable, *fresh.exposed) if consumer not in given_up]
        if lost:
            yield f"these consumers are not protected: {listing(lost)}."

    sources_of_row = {row.sensor: set(row.sources) for row in saved.playbook}

    def is_still_sealed(before: SourceResult, now: SourceResult) -> bool:
        seals_what_it_sees = before.id in partly_undetectable and bool(now.segments)
        if not (now.cordoned or seals_what_it_sees):
            return False
        if not _cordon_nodes(fresh, now) <= _cordon_nodes(saved, before):
            return False
        return all(before.id in sources_of_row[sensor] for sensor in now.sensors)

    leaking = []
    too_costly = []
    for before, now in _before_and_now(saved, fresh):
        if not before.cordoned or is_still_sealed(before, now):
            continue
        if now.open_for_supply:
            too_costly.append(now.id)
        else:
            leaking.append(now.id)
    if leaking:
        yield f"the saved playbook does not seal in every event from {listing(leaking)}."
    if too_costly:
        yield f"sealing in {listing(too_costly)} breaks --max-unserved."


def _outdated(saved: Design, fresh: Design) -> Iterator[str]:
    """The saved design's figures and lists that have changed, though no promise rests on them."""
    later = []
    for before, now in _before_and_now(saved, fresh):
        if before.detection_time is None:
            continue
        if now.detection_time is None or now.detection_time > before.detection_time + _SAME_TIME:
            later.append(before.id)
    if later:
        yield f"alarms come later than was saved, or never, for {listing(later)}."

    now_avoidable = sorted(set(saved.unavoidable) - set(fresh.unavoidable))
    if now_avoidable:
        yield f"a new design can protect {listing(now_avoidable)}."

    budgeted = saved.baseline_risk is not None and not saved.settings.measure
    if budgeted and saved.risk is not None and fresh.risk is not None and abs(fresh.risk - saved.risk) > _SAME_RISK:
        yield f"the risk is {share(fresh.risk)}, and not {share(saved.risk)}."


def _short_warnings(saved: Design, fresh: Design) -> list[str]:
    warned = {row.sensor: set(row.warn) for row in saved.playbook}
    too_few = [row.sensor for row in fresh.playbook if not warned[row.sensor].issuperset(row.warn)]
    if not too_few:
        return []
    return [f"{_PREFACE} the alarm at {listing(too_few)} must warn more consumers than was saved."]


def _before_and_now(saved: Design, fresh: Design) -> list[tuple[SourceResult, SourceResult]]:
    before = {source.id: source for source in saved.sources}
    return [(before[source.id], source) for source in fresh.sources]


def _cordon_nodes(design: Design, source: SourceResult) -> set[str]:
    return {node for segment in source.segments for node in design.segments[segment]}
