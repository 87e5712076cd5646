"""From a log to all that an incident says."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Mask, mask_of
from hydrocordon.basics.limits import HOUR
from hydrocordon.basics.phrases import duration
from hydrocordon.checks.checkup import check_up
from hydrocordon.epanet.hydraulics import HydraulicsError, simulate
from hydrocordon.incidents.cordon import check_cordon, response_to
from hydrocordon.incidents.disagreement import Clash, compare
from hydrocordon.incidents.explaining import explain
from hydrocordon.incidents.isolation import isolate
from hydrocordon.incidents.plumes import earliest_arrivals, sample_plumes, suspects_reach
from hydrocordon.incidents.sampling import choose_samples
from hydrocordon.incidents.series import Series, by_node, is_believed, start_window
from hydrocordon.incidents.suspects import START_STEP
from hydrocordon.model.design import Design
from hydrocordon.model.incident import PLUME_CHANCES, WARNING_CHANCE, Incident, Log, Misfit
from hydrocordon.model.loading import AS_MODELLED, Loading
from hydrocordon.model.network import Network
from hydrocordon.model.study import Study
from hydrocordon.spread.timeline import Timeline

# The real demands are not known. Noise turns the weak flows, whose direction the model cannot be trusted with.
_OTHER_LOADINGS = (Loading(0.85, 0.2, 1), Loading(0.95, 0.2, 2), Loading(1.05, 0.2, 3), Loading(1.15, 0.2, 4))
_LOOK_AHEAD = 6.0 * HOUR  # the least time after now for which the plume is given
_FOLLOWED_ON = 0.25  # of the time that is looked at: fronts are followed for longer, since they may come early
_DOUBTS_THAT_DO_NOT_BEAR = ("reversing", "inflows")


@dataclass(frozen=True, kw_only=True)
class Situation:
    """What is known besides the log. Times are seconds."""

    study: Study
    design: Design | None
    remote: Mask  # by link
    stuck: Mask
    crew_time: float
    notice: float
    horizon: float


def advise(log: Log, situation: Situation) -> Incident:
    """Find the suspects, and from them where to sample, whom to warn and what to shut."""
    study = situation.study
    network = study.network
    whole_log = by_node(network, log.readings)
    since, latest_start = start_window(whole_log, situation.horizon)
    since -= since % START_STEP
    recent = [series.since(since) for series in whole_log if series.times[-1] >= since]
    crew_ready = log.now + situation.crew_time
    warned = log.now + situation.notice
    plume_until = max(crew_ready, warned, log.now + _LOOK_AHEAD)
    notices: list[str] = []
    timelines = _timelines(study, since, plume_until + _FOLLOWED_ON * min(plume_until - since, 48 * HOUR), notices)

    design = situation.design
    response = response_to(network, design, recent) if design else None
    closure = response.shut if response and any(row.valves for row in response.rows) else None
    events = explain(recent, timelines, latest_start, closure)
    posterior = events[0]
    plumes = sample_plumes(posterior, timelines)
    clashes, explained = compare(whole_log, posterior, timelines, closure)

    # Whatever the source, contaminant that was really seen goes on from there.
    seen = _arrivals_from_sightings(recent, clashes, timelines, plume_until)
    times = np.stack([plumes.time_of_chance(chance) for chance in PLUME_CHANCES])
    for other in events[1:]:
        its_plumes = sample_plumes(other, timelines)
        times = np.minimum(times, [its_plumes.time_of_chance(chance) for chance in PLUME_CHANCES])
    possible = times[PLUME_CHANCES.index(WARNING_CHANCE)]
    np.minimum(possible, seen, out=possible)
    to_warn = np.flatnonzero(study.consumers & (possible <= warned))
    reached = seen <= crew_ready
    for event in events:
        reached |= suspects_reach(event, timelines, crew_ready)

    suspects, probabilities = posterior.suspects()
    read = mask_of([series.node for series in whole_log], network.nodes)
    positive = mask_of([series.node for series in whole_log if series.streaks], network.nodes)
    return Incident(
        explained=explained and len(events) == 1,
        events=len(events),
        suspects=network.node_names(suspects),
        probabilities=tuple(probabilities.clip(max=1).tolist()),
        starts=tuple(posterior.start_quantiles(suspects, 0.5).tolist()),
        samples=network.node_names(choose_samples(plumes, crew_ready)),
        warn=network.node_names(to_warn[np.argsort(possible[to_warn], kind="stable")]),
        isolate=isolate(study, reached, situation.remote, situation.stuck),
        cordon=check_cordon(study, design, response, recent, plumes, situation.stuck) if design else None,
        disagree=tuple(_disagreements(network, clashes)),
        positive=network.node_names(positive),
        negative=network.node_names(read & ~positive),
        readings=len(log.readings),
        now=log.now,
        crew_time=situation.crew_time,
        notice=situation.notice,
        earliest_start=since,
        plume_until=plume_until,
        model_start=log.model_start,
        stuck=network.link_names(situation.stuck),
        notices=tuple(dict.fromkeys([*log.notices, *network.notices, *study.notices, *notices])),
        network_name=network.name,
        network_hash=network.digest,
        settings=study.settings,
        plume=_plume(network, times, since, plume_until),
    )


def _timelines(study: Study, since: float, until: float, notices: list[str]) -> list[Timeline]:
    """The flows of each loading that EPANET can run. It must be able to run the model's own."""
    network = study.network
    flows = simulate(network, until, AS_MODELLED)
    findings = check_up(network, flows, np.zeros(network.nodes, bool), study.consumers)
    notices += [finding.message for finding in findings if finding.kind not in _DOUBTS_THAT_DO_NOT_BEAR]
    if until > network.duration > 0:
        notices.append(
            f"{network.name} lasts {duration(network.duration)}. It was run on to {duration(until)}, with its "
            "patterns repeating."
        )
    timelines = [Timeline(network, flows, since, until)]
    for loading in _OTHER_LOADINGS:
        try:
            timelines.append(Timeline(network, simulate(network, until, loading), since, until))
        except HydraulicsError as error:
            notices.append(f"Demands of {loading.scale:g} times the model's were not allowed for: {error.brief}.")
    return timelines


def _arrivals_from_sightings(
    log: Sequence[Series], clashes: Sequence[Clash], timelines: Sequence[Timeline], by: float
) -> Floats:
    """By node: the earliest arrival from the positive readings that are believed, or that the event explains."""
    unexplained = {(clash.series.node, clash.series.times[clash.span.first]) for clash in clashes}
    nodes = []
    times = []
    for series in log:
        for streak in series.streaks:
            time = series.times[streak.first]
            if is_believed(series, streak) or (series.node, time) not in unexplained:
                nodes.append(series.node)
                times.append(time)
                break
    return earliest_arrivals(timelines, np.array(nodes, int), np.array(times), by)


def _disagreements(network: Network, clashes: Sequence[Clash]) -> Iterator[Misfit]:
    """The longest runs first, and positive ones before negative ones."""
    for clash in sorted(clashes, key=lambda clash: (not clash.positive, -clash.span.length)):
        series, span = clash
        yield Misfit(
            id=network.node_ids[series.node],
            positive=clash.positive,
            first=float(series.times[span.first]),
            last=float(series.times[span.stop - 1]),
            readings=span.length,
        )


def _plume(network: Network, times: Floats, since: float, until: float) -> dict[str, tuple[float | None, ...]]:
    """By node that may be reached: the time of each chance, in whole seconds."""
    nodes = np.flatnonzero(times[0] <= until)
    rows = times.T[nodes].clip(since).tolist()
    return {
        node: tuple(float(round(time)) if time <= until else None for time in row)
        for node, row in zip(network.node_names(nodes), rows, strict=True)
    }
