"""Trying a design with two barriers as it is meant to be tried: with each valve in turn left open."""

import functools
from dataclasses import replace

from hydrocordon.basics.phrases import count, listing
from hydrocordon.basics.progress import tell
from hydrocordon.model.design import Design
from hydrocordon.model.replay import Replay, ReplayOptions
from hydrocordon.model.study import Study
from hydrocordon.replay.judging import judge_stuck
from hydrocordon.replay.order import tightest_events_by_valve
from hydrocordon.replay.plan import excusing_single_barriers, make_scene
from hydrocordon.workers.ensemble import Ensemble


def with_each_valve_stuck(
    replay: Replay, study: Study, design: Design, options: ReplayOptions, ensemble: Ensemble
) -> Replay:
    """The replay, with a broken promise if a source's tightest event is not contained once one valve stays open."""
    if study.barriers == 1 or options.stuck is not None:
        return replay
    network = study.network
    events = tightest_events_by_valve(replay, study, design, least_valves=1)
    tasks = [(excusing_single_barriers(study, design, trial), link) for trial, link in events]
    task = functools.partial(judge_stuck, make_scene(study, design, options))
    failed = []
    for done, (position, outcome) in enumerate(ensemble.run(task, tasks)):
        tell("Leaving each valve open", done, len(tasks))
        if outcome != "contained":
            failed.append(position)
    if not failed:
        return replace(replay, held_when_stuck=len(tasks))
    cases = [f"{network.link_ids[tasks[at][1]]} for {network.node_ids[tasks[at][0].source]}" for at in sorted(failed)]
    claim = (
        f"With one valve left open, {len(failed):,} of {count(len(tasks), 'event')} leaked or were inconclusive: "
        f"{listing(cases)}. verify --stuck shows how. Try a larger --margin."
    )
    return replace(replay, held_when_stuck=len(tasks) - len(failed), broken=(*replay.broken, claim))
