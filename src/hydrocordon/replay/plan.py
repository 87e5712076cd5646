"""What to replay, and under which terms."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hydrocordon.basics.arrays import Ints
from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.limits import MAX_REPLAYS
from hydrocordon.basics.phrases import count, listing
from hydrocordon.epanet.tracer import Rig
from hydrocordon.model.contaminant import Contaminant, Dose, dose_of, named
from hydrocordon.model.design import Design, SourceResult, known
from hydrocordon.model.loading import REPAIR_DRAWS, VERIFY_DRAWS, Loading, make_loadings
from hydrocordon.model.network import RESERVOIR, TANK
from hydrocordon.model.replay import ReplayOptions, own_limit
from hydrocordon.model.select import select_nodes
from hydrocordon.model.study import Study
from hydrocordon.replay.judging import Scene, Trial

_USUAL_STARTS, _USUAL_EVENTS = 4, 400  # by default: starts for each source, and sampled events in all
_OPEN_STARTS = 12  # only some hours of the day take an open source past its estimate
_GOLDEN = 0.6180339887  # steps of this share of a span never fall into a pattern


def replayed_dose(study: Study, options: ReplayOptions) -> tuple[Dose, Contaminant | None]:
    """The design's own, as far as the options give no other."""
    settings, limit = study.settings, own_limit(options)
    contaminant = named(options.contaminant or (None if limit else settings.contaminant))
    injection = options.injection or (study.dose.seconds if study.dose and not options.contaminant else None)
    return dose_of(study.network, injection, limit or settings.detection_limit, contaminant), contaminant


def make_scene(study: Study, design: Design, options: ReplayOptions) -> Scene:
    network, (dose, _) = study.network, replayed_dose(study, options)
    assert network.model is not None
    index = network.node_index
    playbook = {
        index[alarm.sensor]: np.array([network.link_index[v] for v in alarm.valves], int) for alarm in design.playbook
    }
    rig = Rig(
        model=network.model,
        start=network.start,
        end=network.end,
        volume=network.volume,
        closed=network.closed,
        consumers=study.consumers,
        reservoirs=network.node_kind == RESERVOIR,
        tanks=network.node_kind == TANK,
        playbook=playbook,
        expected={index[row.sensor]: [index[sensor] for sensor in row.expected] for row in design.playbook},
        failures=study.redundancy - 1,
        delay=study.timing.delay if options.delay is None else float(options.delay),
        horizon=float(options.horizon or study.timing.horizon),
        quality_step=int(options.quality_step),
        detection_limit=dose.limit,
        injection=dose.seconds,
        dosing=dose.flow,
    )
    return Scene(rig, network.node_ids, network.link_ids)


def plan_trials(
    study: Study, design: Design, options: ReplayOptions, notices: list[str], turn: int | None = None
) -> list[Trial]:
    """Each `turn` of a design's repair samples other starts and other noise than the last, and than `verify`."""
    sources, sampled = _chosen_sources(study, design, options, notices)
    scales = tuple(dict.fromkeys(map(float, options.demand_scale or study.timing.demand_scale)))
    noise = study.timing.demand_noise if options.demand_noise is None else options.demand_noise
    draws = VERIFY_DRAWS if turn is None else REPAIR_DRAWS[2 * turn :][:2]
    loadings = make_loadings(scales, noise, study.timing.seed, draws)
    starts = options.starts
    if starts is None:
        usual = _USUAL_EVENTS // max(len(sources) * len(loadings), 1)
        starts = 0 if options.at else int(np.clip(usual, 1, _USUAL_STARTS))
    if len(sources) * len(loadings) * (starts + len(options.at or ()) + 1) > MAX_REPLAYS:
        raise InputError(f"That is more than the limit of {MAX_REPLAYS:,} events. Lower --starts, or name --sources.")
    trials, first = list[Trial](), (turn or 0) * (len(sources) + 1)
    for number, source in enumerate(sources, first):
        times = [*_sample(study, starts, number), *(options.at or ())]
        events = [(time, loading) for loading in loadings for time in times]
        if not options.at or options.starts:
            tightest = [source.tightest_scale] if source.tightest_scale in scales else scales
            events += [(source.tightest_start, Loading(scale)) for scale in tightest]
        trials += make_trials(study, design, source, events)
    each = _OPEN_STARTS if options.starts is None and not options.at else starts
    each = min(each, _open_events(study) // max(len(sampled), 1))
    for number, source in enumerate(sampled):
        times = [*_sample(study, each, number), *(options.at or ())]
        trials += make_trials(study, design, source, [(time, Loading(scales[number % len(scales)])) for time in times])
    return sorted({trial.key: trial for trial in trials}.values(), key=lambda trial: trial.key)


def make_trials(
    study: Study, design: Design, source: SourceResult, events: Sequence[tuple[float, Loading]]
) -> list[Trial]:
    node, spared = study.network.node_index[source.id], excused(study, design, source)
    trials = []
    for start, loading in events:
        # Under a loading that the design does not know, only a start that none of its own can detect is let off.
        loadings = [loading] if loading in study.timing.loadings else study.timing.loadings
        undetectable = all(_is_undetectable(study, design, source.id, round(start), its) for its in loadings)
        deadline = math.inf if undetectable else study.timing.deadline
        trials.append(Trial(node, round(start), loading, spared, deadline, must_alarm=study.question.detects_all))
    return trials


def _is_undetectable(study: Study, design: Design, source: str, start: int, loading: Loading) -> bool:
    return any(
        first <= start <= last
        for events in design.undetectable
        if (events.source, events.demand_scale, events.demand_draw) == (source, loading.scale, loading.draw)
        for first, last in events.spans or [_around(study, its) for its in events.starts]
    )


def _around(study: Study, start: float) -> tuple[float, float]:
    """The starts for which one on a grid stands."""
    return start - study.timing.start_step + 1, start + study.timing.start_step - 1


def excused(study: Study, design: Design, source: SourceResult) -> Ints | None:
    """The consumers whose exposure is no leak. None for an open source, for which nothing is."""
    names = study.question.excused(design, source)
    return None if names is None else np.array([study.network.node_index[node] for node in names], int)


def is_promised(study: Study, source: SourceResult) -> bool:
    """Whether the design promises anything for a source: containment, or at least an alarm in time."""
    return source.cordoned or study.must_detect


def _open_events(study: Study) -> int:
    """An event that is never sealed in runs to the horizon, which is slow on a large network."""
    return int(np.clip(40_000 // study.network.nodes, 10, 200))


def _chosen_sources(
    study: Study, design: Design, options: ReplayOptions, notices: list[str]
) -> tuple[list[SourceResult], list[SourceResult]]:
    """Those to replay in full, and a sample of the open ones that can have valves shut."""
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
        return chosen, []
    chosen = [source for source in design.sources if is_promised(study, source)]
    shuts = any(alarm.valves for alarm in design.playbook)  # if not on an event's first alarm, then on a later one
    sampled = [source for source in design.sources if not is_promised(study, source) and source.sensors and shuts]
    sampled = sorted(sampled, key=lambda source: known(source.risk))[:: -(-len(sampled) // _open_events(study)) or 1]
    if skipped := len(design.sources) - len(chosen) - len(sampled):
        notices.append(
            f"Not replayed: {count(skipped, 'open source')}, for which the design promises nothing. "
            "Use --sources all to measure them too."
        )
    return chosen, sampled


def _sample(study: Study, starts: int, number: int) -> Iterator[float]:
    """Times all over the window, different for each source. With a grid, they are off and on it in turn."""
    window, grid = study.timing.start_window, 0 if study.timing.every_second else study.timing.start_step
    for at in range(starts):
        # Each share of the window has its own phase, or shares of whole days would all start at one hour.
        time = int((at + (number + 1 + at * at) * _GOLDEN % 1) * window / starts)
        if grid and at % 2 and window / starts >= 2 * grid:
            yield time // grid * grid
        else:
            yield time + bool(grid and time % grid == 0)
