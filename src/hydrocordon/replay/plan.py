"""What to replay, and under which terms."""

from collections.abc import Iterator, Sequence

import numpy as np

from hydrocordon.engine.tracer import Rig
from hydrocordon.model.design import Design, SourceResult
from hydrocordon.model.errors import InputError, raise_faults
from hydrocordon.model.limits import MAX_REPLAYS
from hydrocordon.model.network import RESERVOIR, Ints
from hydrocordon.model.problem import has_budget
from hydrocordon.model.replay import ReplayOptions
from hydrocordon.model.select import select_nodes
from hydrocordon.model.study import Study
from hydrocordon.model.words import count, listing
from hydrocordon.replay.judging import Scene, Trial

_DAY = 86_400.0
_USUAL_STARTS, _USUAL_EVENTS = 4, 400  # by default: starts for each source, and sampled events in all
_GOLDEN = 0.6180339887  # steps of this share of a span never fall into a pattern


def make_scene(study: Study, design: Design, options: ReplayOptions, trials: Sequence[Trial]) -> Scene:
    network = study.network
    assert network.model is not None
    playbook = {
        network.node_index[alarm.sensor]: np.array([network.link_index[v] for v in alarm.valves], int)
        for alarm in design.playbook
    }
    rig = Rig(
        model=network.model,
        start=network.start,
        end=network.end,
        volume=network.volume,
        closed=network.closed,
        consumers=study.consumers,
        reservoirs=network.node_kind == RESERVOIR,
        playbook=playbook,
        failures=study.problem.redundancy - 1,
        delay=study.delay if options.delay is None else float(options.delay),
        horizon=float(options.horizon or study.problem.horizon or _DAY),
        quality_step=int(options.quality_step),
        detection_limit=float(options.detection_limit),
    )
    return Scene(rig, network.node_ids, network.link_ids)


def plan_trials(study: Study, design: Design, options: ReplayOptions, notices: list[str], draw: int = 0) -> list[Trial]:
    """Each `draw` samples other start times."""
    sources = _chosen_sources(study, design, options, notices)
    scales = tuple(dict.fromkeys(map(float, options.demand_scale or study.scales)))
    starts = options.starts
    if starts is None:
        starts = (
            0 if options.at else int(np.clip(_USUAL_EVENTS // max(len(sources) * len(scales), 1), 1, _USUAL_STARTS))
        )
    if len(sources) * len(scales) * (starts + len(options.at or ()) + 1) > MAX_REPLAYS:
        raise InputError(f"That is more than the limit of {MAX_REPLAYS:,} events. Lower --starts, or name --sources.")
    trials: dict[tuple[int, int, float], Trial] = {}
    for number, source in enumerate(sources):
        times = [*_sample(study, starts, number + draw * (len(sources) + 1)), *(options.at or ())]
        events = [(time, scale) for scale in scales for time in times]
        if not options.at or options.starts:
            tightest = [source.tightest_scale] if source.tightest_scale in scales else scales
            events += [(source.tightest_start, scale) for scale in tightest]
        for trial in make_trials(study, design, source, events):
            trials[trial.key] = trial
    return [trials[key] for key in sorted(trials)]


def make_trials(
    study: Study, design: Design, source: SourceResult, events: Sequence[tuple[float, float]]
) -> list[Trial]:
    """`events` holds starts and demand scales."""
    index = study.network.node_index
    excused: Ints | None = None
    if not has_budget(study.problem):
        excused = np.array([index[node] for node in design.unavoidable], int)
    elif source.cordoned:
        excused = np.array([index[node] for segment in source.segments for node in design.segments[segment]], int)
    return [Trial(index[source.id], round(time), float(scale), excused) for time, scale in events]


def is_promised(study: Study, source: SourceResult) -> bool:
    """Whether the design promises anything for a source: containment, or at least an alarm in time."""
    return source.cordoned or not has_budget(study.problem) or study.deadline < np.inf


def _chosen_sources(study: Study, design: Design, options: ReplayOptions, notices: list[str]) -> list[SourceResult]:
    if options.sources is not None:
        faults: list[str] = []
        named = set(study.network.node_names(select_nodes(study.network, options.sources, "--sources", faults)))
        chosen = [source for source in design.sources if source.id in named]
        strangers = sorted(named - {source.id for source in chosen})
        if not chosen and not faults:
            faults.append("--sources names none of the design's sources. Name at least one.")
        raise_faults(faults)
        if strangers:
            notices.append(f"Not replayed, because they are not sources of this design: {listing(strangers)}.")
        return chosen
    chosen = [source for source in design.sources if is_promised(study, source)]
    if skipped := len(design.sources) - len(chosen):
        notices.append(
            f"Not replayed: {count(skipped, 'open source')}, for which the design promises nothing. "
            "Use --sources all to measure them too."
        )
    return chosen


def _sample(study: Study, starts: int, number: int) -> Iterator[float]:
    """Times through the day, in turn off and on the design's grid, and different for each source."""
    window, grid = study.problem.start_window or _DAY, study.problem.start_step or 300.0
    phase = (number + 1) * _GOLDEN % 1
    for at in range(starts):
        time = int((at + phase) * window / starts)
        if at % 2 and window / starts >= 2 * grid:
            yield time // grid * grid
        else:
            yield time + (time % grid == 0)
