"""A replay in plain sentences."""

from collections.abc import Iterator

from hydrocordon.basics.phrases import amount, clock, count, duration, share
from hydrocordon.model.loading import describe_loading
from hydrocordon.model.names import PlaceNames
from hydrocordon.model.replay import EventResult, Replay, Stress
from hydrocordon.model.supply import Supply
from hydrocordon.wording.points import Point

_FAILURES_ALWAYS_GIVEN = 2
_MOST_FAILURES = 15
_LONGEST_PATH = 12  # nodes, past which the middle of a leak's path is left out
_IDS_ONLY = PlaceNames()


def replay_verdict(replay: Replay | None, names: PlaceNames = _IDS_ONLY) -> str:
    """How many events held in EPANET, and how many did not."""
    if replay is None:
        return "None was run. Check the design in EPANET with hydrocordon verify before you rely on it."
    if not replay.events:
        return "Nothing was verified: the design seals in no entry point, so no event was replayed."
    counts = f"{replay.contained:,} contained, {replay.leaked:,} leaked, {replay.inconclusive:,} inconclusive"
    unpromised = f", and {replay.open:,} for which nothing was promised" if replay.open else ""
    stuck = f" with {names.links(replay.stuck)} left open" if replay.stuck else ""
    waiting = f", waiting for {replay.confirm} sensors" if replay.confirm > 1 else ""
    text = f"EPANET carried a tracer through {count(replay.events, 'event')}{stuck}{waiting}: {counts}{unpromised}."
    if replay.stuck:
        reached = {node: None for result in replay.results if result.outcome == "open" for node in result.exposed}
        if reached:
            text += f" Those reached {names.nodes(reached)}."
    if replay.held_when_stuck:
        text += f" {replay.held_when_stuck:,} more were contained with one valve left open."
    if replay.late:
        sources = names.nodes(dict.fromkeys(result.source for result in replay.results if result.late))
        text += f" {count(replay.late, 'event')} missed --max-detection-time, from {sources}."
    if replay.broken:
        text += " But the design does not keep all its promises."
    return text


def order_of(row: Supply, names: PlaceNames) -> str:
    """What an operator must know of a row whose valves are to shut together."""
    if len(row.not_first) < len(row.valves):
        return f"shut the valves together: {names.links(row.not_first, len(row.not_first))} must not go first"
    return f"shut the valves together: {'neither valve' if len(row.valves) == 2 else 'no valve'} may go first"


def failures(replay: Replay, names: PlaceNames) -> Iterator[Point]:
    """The first of the events that leaked or were inconclusive."""
    failed = [result for result in replay.results if result.outcome in ("leaked", "inconclusive")]
    for result in failed[:_FAILURES_ALWAYS_GIVEN]:
        yield Point("Did not hold", failure(result, names, replay.confirm))
    for result in failed[_FAILURES_ALWAYS_GIVEN:_MOST_FAILURES]:
        yield Point("Did not hold", "", failure(result, names, replay.confirm))


def replay_findings(replay: Replay, names: PlaceNames, cure: str, compared: bool) -> Iterator[Point]:
    """What the replay showed besides its outcome. `cure` is what a design needs to cover the stress."""
    for claim in replay.broken:
        yield Point("No longer holds", claim)
    if replay.underestimates:
        cases = "; ".join(
            f"{names.node(case.source)} at {clock(case.start)} "
            f"exposed {share(case.measured)}, not {share(case.estimate)}"
            for case in replay.underestimates[:3]
        )
        entries = count(len(replay.underestimates), "entry point")
        yield Point("Estimates", f"In EPANET they were too low for {entries}, most of all: {cases}.")
    elif replay.open and compared:
        yield Point("Estimates", "", "No replayed event exposed more than its entry point's estimate. Others may.")
    if replay.stress:
        text = f"At {replay.stress.demand_scale:g} times the demand, {_stress(replay.stress, cure)}"
        is_news = replay.stress.failure or replay.stress.escaped
        yield Point("Higher demand", text) if is_news else Point("Higher demand", "", text)


def _stress(stress: Stress, cure: str) -> str:
    if stress.failure:
        return f"the result is unknown. {stress.failure}"
    sampled = count(stress.events, "sampled event")
    if not stress.escaped:
        return f"in the model and with the design's delay, none of {sampled} escapes."
    consumers = count(len(stress.consumers), "protected consumer")
    return (
        f"in the model, {stress.escaped:,} of {sampled} escape, and put {consumers} at risk. A design with {cure} "
        "protects them then too, or lists those whom nothing can."
    )


def replay_terms(replay: Replay) -> str:
    """The terms on which a replay ran, which may not be the design's."""
    limit = f"{replay.detection_limit:g} of the injected strength"
    injection = f"the injection {duration(replay.injection)} long, " if replay.injection else ""
    contaminant = replay.contaminant
    if contaminant:
        limit = f"{contaminant.sensor_limit_mg_l:g} mg/L of {amount(contaminant.mass_rate_mg_min)} mg/min"
    after = f" after {replay.confirm} sensors had alarmed" if replay.confirm > 1 else ""
    return (
        f"The delay was {duration(replay.delay)}{after}, {injection}the detection limit {limit}, and the quality step "
        f"{duration(replay.quality_step)}."
    )


def _event_name(result: EventResult, names: PlaceNames) -> str:
    name = f"{names.node(result.source)} at {clock(result.start)}"
    loading = describe_loading(result.demand_scale, result.demand_draw)
    return f"{name} ({loading})" if loading else name


def failure(result: EventResult, names: PlaceNames = _IDS_ONLY, confirm: int = 1) -> str:
    """A leak's path and timing, or why an event is inconclusive."""
    if result.leak is None:
        return f"{_event_name(result, names)} is inconclusive: {result.note}"
    alarm = "no sensor alarmed" if confirm == 1 else f"fewer than {confirm} sensors alarmed"
    if result.alarm is not None:
        alarm = f"{names.node(str(result.sensor))} alarmed after {duration(result.alarm)}"
    shut = "no valve was shut" if result.shut is None else f"valves shut after {duration(result.shut)}"
    reached = zip(result.leak.nodes, result.leak.times, strict=True)
    steps = [f"{names.node(node)} ({duration(time)})" for node, time in reached]
    path = steps if len(steps) <= _LONGEST_PATH else [*steps[:6], "...", *steps[-5:]]
    return (
        f"{_event_name(result, names)} leaked to {count(result.leak.consumers, 'protected consumer')}; "
        f"{alarm} and {shut}. Path to the first: {' > '.join(path)}."
    )
