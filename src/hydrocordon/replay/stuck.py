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
from hydrocordon.replay.plan import excusing_single_barriers, make_scene, with_single_barriers_named
from hydrocordon.workers.ensemble import Crash, Ensemble


def with_each_valve_stuck(
    replay: Replay, study: Study, design: Design, options: ReplayOptions, ensemble: Ensemble
) -> Replay:
    """The replay, with a broken promise if a source's tightest event is not contained once one valve stays open."""
    if study.barriers == 1 or options.stuck is not None:
        return replay
    network = study.network
    events = tightest_events_by_valve(replay, study, design, least_valves=1)
    tasks = [(excusing_single_barriers(study, design, [trial], [link])[0], link) for trial, link in events]
    task = functools.partial(judge_stuck, make_scene(study, design, options))
    failed = []
    held = 0
    for done, (position, result) in enumerate(ensemble.run(task, tasks)):
        tell("Leaving each valve open", done, len(tasks))
        if isinstance(result, Crash) or result.outcome != "contained":
            failed.append(position)
        elif with_single_barriers_named(design, result).outcome == "contained":
            held += 1
    if not failed:
        return replace(replay, held_when_stuck=held)
    cases = [f"{network.link_ids[tasks[at][1]]} for {network.node_ids[tasks[at][0].source]}" for at in sorted(failed)]
    cure = "Add the second barriers that are missing." if design.status == "infeasible" else "Try a larger --margin."
    claim = (
        f"With one valve left open, {len(failed):,} of {count(len(tasks), 'event')} leaked or were inconclusive: "
        f"{listing(cases)}. verify --stuck shows how. {cure}"
    )
    return replace(replay, held_when_stuck=held, broken=(*replay.broken, claim))
