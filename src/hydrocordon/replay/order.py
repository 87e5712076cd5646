"""The order in which a row's valves shut. They never do so in the same second, and the first one changes the flows."""

import functools
from collections import defaultdict
from dataclasses import replace

from hydrocordon.basics.phrases import count, listing
from hydrocordon.basics.progress import tell
from hydrocordon.model.design import Design
from hydrocordon.model.loading import Loading
from hydrocordon.model.replay import Replay, ReplayOptions
from hydrocordon.model.study import Study
from hydrocordon.replay.judging import Trial, judge_order
from hydrocordon.replay.plan import make_scene, make_trials
from hydrocordon.workers.ensemble import Crash, Ensemble


def with_order(replay: Replay, study: Study, design: Design, options: ReplayOptions, ensemble: Ensemble) -> Replay:
    """The replay, with the valves that must not go first marked in its rows.

    Each source's tightest event is run again with one valve shut at the alarm, and the others after the delay.
    What an earlier replay found for a row is kept.
    """
    scene, network = make_scene(study, design, options), study.network
    tasks = _races(replay, study, design) if scene.rig.delay else []
    too_early, unknown = defaultdict(set), set()
    for done, (at, outcome) in enumerate(ensemble.run(functools.partial(judge_order, scene), tasks)):
        tell("Shutting each valve first", done, len(tasks))
        source, valve = network.node_ids[tasks[at][0].source], network.link_ids[tasks[at][1]]
        if outcome != "contained":
            too_early[source].add(valve)
        if isinstance(outcome, Crash) or outcome == "inconclusive":
            unknown.add(valve)
    not_first = {
        row.sensor: set(row.not_first).union(*(too_early[source] for source in row.sources)) for row in design.playbook
    }
    rows = []
    for row in replay.supply:
        valves = tuple(valve for valve in row.valves if valve in not_first[row.sensor])
        rows.append(replace(row, together=bool(valves), not_first=valves))
    notices = list(replay.notices)
    if unknown:
        notices.append(
            f"EPANET could not show that it is safe to shut {count(len(unknown), 'valve')} ahead of the others, "
            f"so the playbook forbids it: {listing(sorted(unknown))}."
        )
    tried = {network.node_ids[trial.source] for trial, _ in tasks}
    untried = [
        row.sensor
        for row in design.playbook
        if len(row.valves) > 1 and row.sensor in {its.sensor for its in rows} and not tried.intersection(row.sources)
    ]
    if untried and scene.rig.delay:
        notices.append(
            f"The order of valves was not tried for the alarm at {listing(untried)}, as no tightest event of its "
            "sources was replayed and contained."
        )
    return replace(replay, supply=tuple(rows), notices=tuple(notices))


def _races(replay: Replay, study: Study, design: Design) -> list[tuple[Trial, int]]:
    """Each tightest event that the replay contained, with each valve of the row that it set off."""
    valves = {row.sensor: row.valves for row in design.playbook}
    sources = {source.id: source for source in design.sources}
    races = []
    for result in replay.results:
        source = sources[result.source]
        tightest = result.start == round(source.tightest_start) and not result.demand_draw
        if tightest and result.outcome == "contained" and result.sensor and len(valves[result.sensor]) > 1:
            (trial,) = make_trials(study, design, source, [(result.start, Loading(result.demand_scale))])
            races += [(trial, study.network.link_index[valve]) for valve in valves[result.sensor]]
    return races
