"""What to replay, and under which terms."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Ints, mask_of
from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.limits import MAX_REPLAYS
from hydrocordon.basics.phrases import count, listing
from hydrocordon.checks.segments import find_segments
from hydrocordon.epanet.event import TracerSetup
from hydrocordon.model.contaminant import Contaminant, Dose, as_contaminant, dose_of
from hydrocordon.model.design import Design, SourceResult, known
from hydrocordon.model.loading import REPAIR_DRAWS, VERIFY_DRAWS, Loading, make_loadings
from hydrocordon.model.network import RESERVOIR, TANK
from hydrocordon.model.problem import Ids
from hydrocordon.model.replay import EventResult, ReplayOptions, own_limit
from hydrocordon.model.saved import devices_of
from hydrocordon.model.select import select_links, select_nodes
from hydrocordon.model.study import Study
from hydrocordon.replay.trial import ReplayTrial, Scene

_USUAL_STARTS = 4  # for each source, by default
_USUAL_EVENTS = 400  # sampled in all, by default
_OPEN_STARTS = 12  # only some hours of the day take an open source past its estimate
# An event that is never sealed in runs to the horizon, which is slow on a large network.
_OPEN_WORK = 40_000  # events of open sources x nodes
_FEWEST_OPEN_EVENTS = 10
_MOST_OPEN_EVENTS = 200
_DRAWS_A_TURN = 2  # of noise, in each turn of a repair
_GOLDEN = 0.6180339887  # steps of this share of a span never fall into a pattern


def replayed_dose(study: Study, options: ReplayOptions) -> tuple[Dose, Contaminant | None]:
    """The injection and the contaminant of a replay: the design's own, as far as the options give no other."""
    limit = own_limit(options)
    contaminant = options.contaminant
    if not contaminant and not limit:
        contaminant = study.settings.contaminant
    contaminant = as_contaminant(contaminant)
    injection = options.injection
    if not injection and not options.contaminant and study.dose:
        injection = study.dose.seconds
    if not limit:
        limit = study.settings.detection_limit
    return dose_of(study.network, injection, limit, contaminant), contaminant


def stuck_valves(study: Study, design: Design, options: ReplayOptions) -> tuple[str, ...]:
    """The valves that are to stay open. Each must be the design's, or leaving it open would show nothing."""
    if options.stuck is None:
        return ()
    faults: list[str] = []
    stuck = study.network.link_names(select_links(study.network, options.stuck, "--stuck", faults))
    strangers = [link for link in stuck if link not in design.valves]
    if strangers or not (stuck or faults):
        wrong = f"The design has no valve on {listing(strangers)}." if strangers else "It names no link."
        faults.append(f"--stuck: {wrong} Name some of its valves: {listing(design.valves, 20) or 'it has none'}.")
    raise_faults(faults)
    return stuck


def excusing_single_barriers(
    study: Study, design: Design, trials: Iterable[ReplayTrial], stuck: Iterable[int]
) -> list[ReplayTrial]:
    """The trials with these valves stuck. Nothing is promised to the consumers whose only barrier is one of them."""
    if not design.single_barrier:
        return list(trials)
    network = study.network
    index = network.node_index
    single = mask_of([index[node] for node in design.single_barrier], network.nodes)
    pieces = find_segments(network, devices_of(network, design).valves & ~mask_of(list(stuck), network.links))
    segments_of = {index[source.id]: source.segments for source in design.sources}

    def excusing(trial: ReplayTrial) -> ReplayTrial:
        if trial.excused is None:
            return trial
        cordon = [index[node] for segment in segments_of[trial.source] for node in design.segments[segment]]
        joined = pieces.joined_to(np.array(cordon, int))
        return replace(trial, excused=np.union1d(trial.excused, np.flatnonzero(joined & single)))

    return list(map(excusing, trials))


def with_single_barriers_named(design: Design, result: EventResult) -> EventResult:
    """An event that reached a consumer past its only barrier broke no promise, but it was not contained."""
    reached = [consumer for consumer in design.single_barrier if consumer in result.exposed]
    if result.outcome != "contained" or not reached:
        return result
    return replace(result, outcome="open", note=f"It reached {listing(reached)}, whose only barrier was stuck.")


def make_scene(study: Study, design: Design, options: ReplayOptions) -> Scene:
    """Gather what all events of a replay share, in the form that travels to workers."""
    network = study.network
    assert network.model is not None
    dose, _ = replayed_dose(study, options)
    stuck = stuck_valves(study, design, options)
    playbook = {}
    expected = {}
    for row in design.playbook:
        sensor = network.node_index[row.sensor]
        playbook[sensor] = np.array([network.link_index[valve] for valve in row.valves if valve not in stuck], int)
        expected[sensor] = [network.node_index[later] for later in row.expected]
    setup = TracerSetup(
        model=network.model,
        start=network.start,
        end=network.end,
        volume=network.volume,
        closed=network.closed,
        consumers=study.consumers,
        reservoirs=network.node_kind == RESERVOIR,
        tanks=network.node_kind == TANK,
        playbook=playbook,
        expected=expected,
        failures=study.settings.redundancy - 1,
        confirm=options.confirm or study.settings.confirm,
        delay=study.timing.delay if options.delay is None else float(options.delay),
        horizon=float(study.timing.horizon if options.horizon is None else options.horizon),
        quality_step=int(options.quality_step),
        detection_limit=dose.limit,
        injection=dose.seconds,
        dosing=dose.flow,
    )
    return Scene(setup, network.node_ids, network.link_ids)


def plan_trials(
    study: Study, design: Design, options: ReplayOptions, notices: list[str], turn: int | None = None
) -> list[ReplayTrial]:
    """Choose the events to replay, and add to `notices` which sources are left out.

    Each `turn` of a design's repair samples other starts and other noise than the last, and than `verify`.
    """
    if options.sources is None:
        sources, open_sources = _default_sources(study, design, notices)
    else:
        sources = _named_sources(study, design, options.sources, notices)
        open_sources = []
    scales = tuple(dict.fromkeys(map(float, options.demand_scale or study.timing.demand_scale)))
    loadings = _loadings(study, options, scales, turn)
    given_times = options.at or ()
    starts = _starts_each(options, len(sources) * len(loadings))
    if len(sources) * len(loadings) * (starts + len(given_times) + 1) > MAX_REPLAYS:
        raise InputError(f"That is more than the limit of {MAX_REPLAYS:,} events. Lower --starts, or name --sources.")

    trials = []
    first_phase = 0 if turn is None else turn * (len(sources) + 1)
    for phase, source in enumerate(sources, first_phase):
        times = [*_sample_starts(study, starts, phase), *given_times]
        events = [(time, loading) for loading in loadings for time in times]
        if not given_times or options.starts:
            tightest_scales = [source.tightest_scale] if source.tightest_scale in scales else scales
            events += [(source.tightest_start, Loading(scale)) for scale in tightest_scales]
        trials += make_trials(study, design, source, events)

    open_starts = _OPEN_STARTS if options.starts is None and not given_times else starts
    open_starts = min(open_starts, _open_events(study) // max(len(open_sources), 1))
    for phase, source in enumerate(open_sources):
        loading = Loading(scales[phase % len(scales)])
        times = [*_sample_starts(study, open_starts, phase), *given_times]
        trials += make_trials(study, design, source, [(time, loading) for time in times])
    stuck = [study.network.link_index[valve] for valve in stuck_valves(study, design, options)]
    if stuck:
        trials = excusing_single_barriers(study, design, trials, stuck)
    return in_order(trials)


def without_repeats(trials: Iterable[ReplayTrial]) -> list[ReplayTrial]:
    """One trial for each event: the last that is given, in the place of the first."""
    return list({trial.key: trial for trial in trials}.values())


def in_order(trials: Iterable[ReplayTrial]) -> list[ReplayTrial]:
    """One trial for each event, by source, start and loading."""
    return sorted(without_repeats(trials), key=lambda trial: trial.key)


def make_trials(
    study: Study, design: Design, source: SourceResult, events: Sequence[tuple[float, Loading]]
) -> list[ReplayTrial]:
    """Give each start and loading of one source the promises that the design makes for it."""
    excused = excused_consumers(study, design, source)
    trials = []
    for time, loading in events:
        start = round(time)
        # Under a loading that the design does not know, only a start that none of its own can detect is let off.
        loadings = [loading] if loading in study.timing.loadings else study.timing.loadings
        undetectable = all(_is_undetectable(study, design, source.id, start, own) for own in loadings)
        trial = ReplayTrial(
            source=study.network.node_index[source.id],
            start=start,
            loading=loading,
            excused=excused,
            deadline=math.inf if undetectable else study.timing.deadline,
            must_alarm=study.question.detects_all,
        )
        trials.append(trial)
    return trials


def excused_consumers(study: Study, design: Design, source: SourceResult) -> Ints | None:
    """The consumers whose exposure is no leak. None for an open source, for which nothing is."""
    names = study.question.excused(design, source)
    return None if names is None else np.array([study.network.node_index[node] for node in names], int)


def _is_undetectable(study: Study, design: Design, source: str, start: int, loading: Loading) -> bool:
    for events in design.undetectable:
        if (events.source, events.demand_scale, events.demand_draw) != (source, loading.scale, loading.draw):
            continue
        spans: Sequence[tuple[float, float]] = events.spans
        if not spans:  # a start on a grid stands for all those up to its neighbours
            step = study.timing.start_step
            spans = [(on_grid - step + 1, on_grid + step - 1) for on_grid in events.starts]
        if any(first <= start <= last for first, last in spans):
            return True
    return False


def _loadings(study: Study, options: ReplayOptions, scales: tuple[float, ...], turn: int | None) -> Sequence[Loading]:
    noise = study.timing.demand_noise if options.demand_noise is None else options.demand_noise
    draws = VERIFY_DRAWS if turn is None else REPAIR_DRAWS[_DRAWS_A_TURN * turn : _DRAWS_A_TURN * (turn + 1)]
    return make_loadings(scales, noise, study.timing.seed, draws)


def _starts_each(options: ReplayOptions, cases: int) -> int:
    """How many starts to sample for each of so many pairs of a source and a loading."""
    if options.starts is not None:
        return options.starts
    if options.at:
        return 0
    return int(np.clip(_USUAL_EVENTS // max(cases, 1), 1, _USUAL_STARTS))


def _open_events(study: Study) -> int:
    """How many events of open sources a replay can afford."""
    return int(np.clip(_OPEN_WORK // study.network.nodes, _FEWEST_OPEN_EVENTS, _MOST_OPEN_EVENTS))


def _named_sources(study: Study, design: Design, wanted: Ids, notices: list[str]) -> list[SourceResult]:
    faults: list[str] = []
    names = set(study.network.node_names(select_nodes(study.network, wanted, "--sources", faults)))
    chosen = [source for source in design.sources if source.id in names]
    if not chosen and not faults:
        faults.append("--sources names none of the design's entry points. Name at least one.")
    raise_faults(faults)
    strangers = sorted(names - {source.id for source in chosen})
    if strangers:
        notices.append(f"Not replayed, because they are not entry points of this design: {listing(strangers)}.")
    return chosen


def _default_sources(study: Study, design: Design, notices: list[str]) -> tuple[list[SourceResult], list[SourceResult]]:
    """The sources to replay in full, and a sample of the open ones that can have valves shut."""
    shuts_valves = any(row.valves for row in design.playbook)  # if not on an event's first alarm, then on a later one
    promised = []
    alarming = []
    for source in design.sources:
        if source.cordoned or study.must_detect:  # the design promises containment, or at least an alarm in time
            promised.append(source)
        elif source.sensors and shuts_valves:
            alarming.append(source)
    alarming.sort(key=lambda source: known(source.risk))
    stride = max(math.ceil(len(alarming) / _open_events(study)), 1)
    sampled = alarming[::stride]
    skipped = len(design.sources) - len(promised) - len(sampled)
    if skipped:
        notices.append(
            f"Not replayed: {count(skipped, 'unsealed entry point')}, for which the design promises nothing. "
            "Use --sources all to measure them too."
        )
    return promised, sampled


def _sample_starts(study: Study, starts: int, phase: int) -> Iterator[float]:
    """One time in each of so many shares of the window, and other times for each `phase`.

    With a grid of starts, they are off and on it in turn.
    """
    window = study.timing.start_window
    grid = study.timing.start_step
    for share in range(starts):
        # Each share has its own offset, or shares of whole days would all start at one hour.
        offset = (phase + 1 + share * share) * _GOLDEN % 1
        time = int((share + offset) * window / starts)
        if study.timing.every_second:
            yield time
        elif share % 2 and window / starts >= 2 * grid:
            yield time // grid * grid
        elif time % grid == 0:
            yield time + 1
        else:
            yield time
