"""The order in which a row's valves shut. They never do so in the same second, and the first one changes the flows."""

import functools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from hydrocordon.basics.phrases import count, listing
from hydrocordon.basics.progress import tell
from hydrocordon.model.design import Design
from hydrocordon.model.loading import Loading
from hydrocordon.model.replay import Replay, ReplayOptions
from hydrocordon.model.study import Study
from hydrocordon.model.supply import Supply
from hydrocordon.replay.judging import judge_order
from hydrocordon.replay.plan import make_scene, make_trials
from hydrocordon.replay.trial import ReplayTrial
from hydrocordon.workers.ensemble import Crash, Ensemble


def with_order(replay: Replay, study: Study, design: Design, options: ReplayOptions, ensemble: Ensemble) -> Replay:
    """The replay, with the valves that must not go first marked in its rows.

    Each source's tightest event is run again with one valve shut at the alarm, and the others after the delay.
    What an earlier replay found for a row is kept.
    """
    network = study.network
    scene = make_scene(study, design, options)
    # Without a delay there is no time to go first, and with a stuck valve the rows are not the design's.
    has_order = scene.setup.delay > 0 and options.stuck is None
    tasks = tightest_events_by_valve(replay, study, design, least_valves=2) if has_order else []
    not_first: dict[str, set[str]] = defaultdict(set)  # by source
    unknown = set()
    for done, (position, outcome) in enumerate(ensemble.run(functools.partial(judge_order, scene), tasks)):
        tell("Shutting each valve first", done, len(tasks))
        trial, link = tasks[position]
        valve = network.link_ids[link]
        if outcome != "contained":
            not_first[network.node_ids[trial.source]].add(valve)
        if isinstance(outcome, Crash) or outcome == "inconclusive":
            unknown.add(valve)

    notices = list(replay.notices)
    if unknown:
        notices.append(
            f"EPANET could not show that it is safe to shut {count(len(unknown), 'valve')} ahead of the others, "
            f"so the playbook forbids it: {listing(sorted(unknown))}."
        )
    untried = _untried_rows(replay, design, {network.node_ids[trial.source] for trial, _ in tasks})
    if untried and has_order:
        notices.append(
            f"The order of valves was not tried for the alarm at {listing(untried)}, as no closest race of its "
            "entry points was replayed and contained."
        )
    return replace(replay, supply=_marked_rows(replay, design, not_first), notices=tuple(notices))


def tightest_events_by_valve(
    replay: Replay, study: Study, design: Design, least_valves: int
) -> list[tuple[ReplayTrial, int]]:
    """Each tightest event that the replay contained, with each valve of the rows that it set off first.

    An event that has fewer than `least_valves` shut is left out.
    """
    valves = {row.sensor: row.valves for row in design.playbook}
    sources = {source.id: source for source in design.sources}
    tasks = []
    for result in replay.results:
        source = sources[result.source]
        is_tightest = result.start == round(source.tightest_start) and not result.demand_draw
        if not (is_tightest and result.outcome == "contained" and result.sensor):
            continue
        first_rows = (result.sensor, *result.later_sensors)[: replay.confirm]
        shut = dict.fromkeys(valve for sensor in first_rows for valve in valves[sensor])
        if len(shut) >= least_valves:
            (trial,) = make_trials(study, design, source, [(result.start, Loading(result.demand_scale))])
            tasks += [(trial, study.network.link_index[valve]) for valve in shut]
    return tasks


def _marked_rows(replay: Replay, design: Design, not_first: Mapping[str, set[str]]) -> tuple[Supply, ...]:
    """The replay's rows, with the valves that must not go first for any of their sources."""
    playbook = {row.sensor: row for row in design.playbook}
    rows = []
    for row in replay.supply:
        forbidden = set(playbook[row.sensor].not_first)
        for source in playbook[row.sensor].sources:
            forbidden.update(not_first.get(source, ()))
        valves = tuple(valve for valve in row.valves if valve in forbidden)
        rows.append(replace(row, together=bool(valves), not_first=valves))
    return tuple(rows)


def _untried_rows(replay: Replay, design: Design, tried_sources: set[str]) -> list[str]:
    """The sensors of the replayed rows that have several valves, and none of whose sources was tried."""
    replayed = {row.sensor for row in replay.supply}
    return [
        row.sensor
        for row in design.playbook
        if len(row.valves) > 1 and row.sensor in replayed and tried_sources.isdisjoint(row.sources)
    ]
