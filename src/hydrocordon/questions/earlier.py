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

_SAME_TIME = 300  # seconds; a latest alarm was only ever given this closely
_SAME_RISK = 1e-6
_SAME_LOSS = 0.02
_PREFACE = "By the present rules, which follow real water over the whole window,"


@dataclass(frozen=True)
class Review:
    design: Design  # the same devices, assessed afresh
    broken: tuple[str, ...]  # promises of protection that do not hold
    outdated: tuple[str, ...]  # figures and lists that are no longer right


def is_earlier(study: Study, design: Design) -> bool:
    """Whether the design was judged by rules that have since changed for its question."""
    return design.rules < RULES and design.cost is not None and study.question.timed


def review(study: Study, saved: Design) -> Review:
    if _had_default_grid(study):
        study = study.changed(start_step=None)
    fresh = solver_for(study, saved.observations).evaluate(devices_of(study.network, saved))
    fresh = replace(fresh, window_cut_short=saved.window_cut_short)
    broken = (*_broken_protection(study, saved, fresh), *missed_deadline(study, fresh))
    return Review(
        design=fresh,
        broken=tuple(f"{_PREFACE} {claim}" for claim in broken),
        outdated=(
            *(f"{_PREFACE} {claim}" for claim in _outdated(saved, fresh)),
            *understated_losses(saved, fresh.playbook),
        ),
    )


def understated_losses(saved: Design, rows: Sequence[Supply]) -> Iterator[str]:
    """Earlier releases tried closures on the first day only."""
    said = {row.sensor: row.unserved for row in saved.playbook}
    for row in rows:
        before = said[row.sensor]
        if before is not None and row.unserved is not None and row.unserved > before + _SAME_LOSS:
            losses = f"{share(row.unserved)} at worst, and not the {share(round(before, 3))}"
            yield f"The alarm at {row.sensor} loses {losses} that was saved."


def missed_deadline(study: Study, design: Design) -> Iterator[str]:
    """What the assessment of every event says against --max-detection-time."""
    if study.timing.deadline == math.inf:
        return
    undetectable = {events.source for events in design.undetectable}
    late = [
        source.id
        for source in design.sources
        if (source.detection_time or 0) > study.timing.deadline or (source.undetected and source.id not in undetectable)
    ]
    if late:
        most = duration(study.timing.max_detection_time)
        yield f"some events from {listing(late)} miss the --max-detection-time of {most}."


def _had_default_grid(study: Study) -> bool:
    """With a pulse or a limit, those releases chose this step for the starts, and saved it as if it had been given."""
    timing = study.timing
    if study.dose is None or study.question.measure or timing.every_second:
        return False
    wanted = timing.start_window * max(len(study.sources) * len(timing.loadings) / 100_000, 1 / MAX_STARTS)
    steps = min(math.ceil(wanted / 300), 24)
    while timing.start_window > DAY and math.gcd(steps, DAY // 300) > 1:
        steps += 1
    return timing.start_step == 300 * steps


def _broken_protection(study: Study, saved: Design, fresh: Design) -> Iterator[str]:
    given_up = {*saved.unavoidable, *saved.exposed}
    lost = [consumer for consumer in (*fresh.unavoidable, *fresh.exposed) if consumer not in given_up]
    if lost and study.question.detects_all:
        yield f"these consumers are not protected: {listing(lost)}."
    rows = {row.sensor: set(row.sources) for row in saved.playbook}
    unseen = {events.source for events in saved.undetectable if study.question.detects_all}

    def is_sealed(before: SourceResult, now: SourceResult) -> bool:
        has_cordon = now.cordoned or (before.id in unseen and bool(now.segments))
        within = _nodes(fresh, now) <= _nodes(saved, before)
        return has_cordon and within and all(before.id in rows[sensor] for sensor in now.sensors)

    loose = [now for before, now in _pairs(saved, fresh) if before.cordoned and not is_sealed(before, now)]
    if leaking := [source.id for source in loose if not source.open_for_supply]:
        yield f"the saved playbook does not seal in every event from {listing(leaking)}."
    if costly := [source.id for source in loose if source.open_for_supply]:
        yield f"sealing in {listing(costly)} breaks --max-unserved."


def _outdated(saved: Design, fresh: Design) -> Iterator[str]:
    later = [
        before.id
        for before, now in _pairs(saved, fresh)
        if before.detection_time is not None
        and (now.detection_time is None or now.detection_time > before.detection_time + _SAME_TIME)
    ]
    if later:
        yield f"alarms come later than was saved, or never, for {listing(later)}."
    if gained := sorted(set(saved.unavoidable) - set(fresh.unavoidable)):
        yield f"a new design can protect {listing(gained)}."
    budgeted = saved.baseline_risk is not None and not saved.settings.measure
    if budgeted and saved.risk is not None and fresh.risk is not None and abs(fresh.risk - saved.risk) > _SAME_RISK:
        yield f"the risk is {share(fresh.risk)}, and not {share(saved.risk)}."
    warned = {row.sensor: set(row.warn) for row in saved.playbook}
    if short := [row.sensor for row in fresh.playbook if not warned[row.sensor].issuperset(row.warn)]:
        yield f"the alarm at {listing(short)} must warn more consumers than was saved."


def _pairs(saved: Design, fresh: Design) -> Iterator[tuple[SourceResult, SourceResult]]:
    before = {source.id: source for source in saved.sources}
    return ((before[source.id], source) for source in fresh.sources)


def _nodes(design: Design, source: SourceResult) -> set[str]:
    return {node for segment in source.segments for node in design.segments[segment]}
