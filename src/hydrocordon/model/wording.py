"""A design in plain sentences. The terminal, the page and the notebook all say these."""

from collections.abc import Iterator
from html import escape

from hydrocordon.model.design import Design
from hydrocordon.model.loading import DESIGN_DRAWS, describe
from hydrocordon.model.problem import Problem, has_budget
from hydrocordon.model.replay import EventResult, Replay, Stress
from hydrocordon.model.words import amount, clock, count, duration, listing

_CASES = {1: "shutdown", 2: "all sources at once", 3: "sources one at a time"}
OPEN_SOURCES = (
    "The others are open: their figures are estimates with nothing shut. Their events can still set off an alarm, "
    "and the valves that it shuts may then send the contaminant to more consumers than estimated."
)
LIMITS = (
    "One event happens at a time, and every sensor and valve works unless redundancy was asked for.",
    "Water mixes fully at junctions, and the contaminant neither decays nor sticks to pipes.",
    "Events are followed for the horizon only.",
    "A valve seals its whole link. Fit it at the end away from the cordon, or at both ends where two are listed.",
    "A shut valve is tight. Surge, fire flow and pressure in the cut-off area are not assessed.",
    "The design is only as good as the hydraulic model.",
)


def share(risk: float) -> str:
    return f"{100 * risk:.3g}%"


def existing(design: Design, kind: str) -> set[str]:
    return {site.id for site in design.settings.sites if site.kind == kind and site.status == "existing"}


def headline(design: Design) -> str:
    if design.cost is None:
        return "No design meets these requirements."
    sensors, valves = (
        set(design.sensors) - existing(design, "sensor"),
        set(design.valves) - existing(design, "valve"),
    )
    devices = f"{count(len(sensors), 'sensor')} and {count(len(valves), 'valve')}"
    if design.status == "infeasible":
        return f"Not safe: {devices}, at a cost of {amount(design.cost)}, do not meet the requirements."
    held = len(design.sensors) + len(design.valves) - len(sensors) - len(valves)
    besides = f", beside {count(held, 'existing device')}" if held else ""
    if design.replay and not design.replay.holds:
        return f"Not shown to be safe: {devices}, at a cost of {amount(design.cost)}, failed the replay."
    return f"Install {devices}{besides}, at a cost of {amount(design.cost)}."


def is_sound(design: Design) -> bool:
    return design.status != "infeasible" and (design.replay is None or design.replay.holds)


def figures(design: Design) -> Iterator[tuple[str, str, bool]]:
    """The verdict at a glance, as (value, what it is, whether it is as one would wish)."""
    if design.cost is None or design.status == "infeasible":
        return
    if has_budget(design.settings):
        yield share(design.risk or 0), f"risk, down from {share(design.baseline_risk or 0)}", True
        cordoned = sum(source.cordoned for source in design.sources)
        yield f"{cordoned:,} of {len(design.sources):,}", "sources cordoned", cordoned == len(design.sources)
    elif design.settings.paper_case:
        yield f"Case {design.settings.paper_case}", "of the paper: hops, not travel times", False
    else:
        safe, sound = design.consumers - len(design.unavoidable), is_sound(design)
        yield f"{safe:,} of {design.consumers:,}", "consumers protected" + " in the model" * (not sound), sound
        yield f"{len(design.unavoidable):,}", "cannot be protected", not design.unavoidable
    if design.status == "optimal":
        yield "Optimal", "proved by the solver", True
    else:
        yield "Not proved", "to be optimal", False
    if replay := design.replay:
        yield f"{replay.contained:,} of {replay.events - replay.open:,}", "events contained in EPANET", replay.holds
    else:
        yield "No replay", "not yet checked in EPANET", False


def verdict(design: Design) -> Iterator[tuple[str, str]]:
    """What someone deciding must know, as (topic, sentences)."""
    if design.status == "infeasible":
        yield from (("Why", reason) for reason in design.reasons[:20])
        if len(design.reasons) > 20:
            yield "Why", f"... and {len(design.reasons) - 20:,} more reasons, in design.json."
    else:
        yield "Protection", _protection(design)
        if not design.settings.paper_case:
            yield "Assumed", terms(design)
        if design.unavoidable and len(design.unavoidable) < design.consumers:
            yield "Beyond any budget" if has_budget(design.settings) else "Cannot be protected", _unavoidable(design)
        if design.undetectable:
            yield "Undetectable", _undetectable(design)
        worst = max(design.playbook, key=lambda alarm: len(alarm.cut_off), default=None)
        if worst and worst.cut_off:
            cut_off = count(len(worst.cut_off), "consumer")
            yield "Supply", f"At worst an alarm, at {worst.sensor}, leaves {cut_off} without any path to clean water."
        yield "Optimality", _optimality(design)
        if not _is_priced(design.settings):
            yield "Cost", "No prices were given, so each device counts as 1."
    if design.cost is not None:
        yield "Replay", replay_verdict(design.replay)
    if design.replay:
        yield from replay_findings(design.replay, design.settings)
    if design.status != "infeasible":
        yield from (("Why", reason) for reason in design.reasons)


def _is_priced(problem: Problem) -> bool:
    own = any(site.cost is not None for site in problem.sites)
    return own or bool(problem.valve_cost_by_diameter) or (problem.sensor_cost, problem.valve_cost) != (1, 1)


def _protection(design: Design) -> str:
    problem = design.settings
    if has_budget(problem):
        cordoned = sum(source.cordoned for source in design.sources)
        whose = "the worst source" if problem.objective == "worst" else "an average source"
        what = "consumers' weight" if problem.weights else "demand"
        text = (
            f"Risk falls from {share(design.baseline_risk or 0)} to {share(design.risk or 0)}: the share of {what} "
            f"that {whose} can expose. Cordoned sources, with a guarantee: {cordoned:,} of {len(design.sources):,}."
        )
        if cordoned < len(design.sources):
            text += f" {OPEN_SOURCES}"
        return text
    safe = design.consumers - len(design.unavoidable)
    if problem.paper_case == 1:
        return (
            f"Every source reaches a sensor, and the valves part the sources from all {safe:,} consumers. "
            "Case 1 does not ask that the alarm comes before a consumer is reached."
        )
    if problem.paper_case:
        return f"Under the paper's assumptions, the valves shut before any of {count(safe, 'consumer')} is reached."
    if not safe:
        return "No consumer can be protected from every source. Use --budget to limit how far each event spreads."
    events = "every detectable event" if design.undetectable else "every event"
    return (
        f"In the model, {events} from {count(len(design.sources), 'source')} is detected and sealed in, on the terms "
        "below. "
        f"Protected consumers: {safe:,} of {design.consumers:,}."
    )


def terms(design: Design) -> str:
    """All that "every event" rests on."""
    problem = design.settings
    if problem.start_window is None:
        return "Flow is steady; a sensor sees the first trace; the injection never stops."
    window = f"the first {duration(problem.start_window)}"
    starts = f"at any second of {window}"
    if problem.start_step:
        starts = f"only every {duration(problem.start_step)} of {window}, with no promise for starts in between"
    why = f" (no longer, because {design.window_cut_short})" if design.window_cut_short else ""
    return f"Events start {starts}{why}; {_demand(problem)}; a sensor sees the first trace; the injection never stops."


def _demand(problem: Problem) -> str:
    scales = tuple(problem.demand_scale or (1,))
    demand = "as modelled" if scales == (1,) else f"scaled by each of {', '.join(f'{scale:g}' for scale in scales)}"
    if problem.demand_noise:
        demand += f", and also off by up to {share(problem.demand_noise)} in {len(DESIGN_DRAWS)} random draws"
    return f"demand is {demand}"


def _undetectable(design: Design) -> str:
    sources = listing(dict.fromkeys(unseen.source for unseen in design.undetectable))
    spans = [last - first + 1 for unseen in design.undetectable for first, last in unseen.spans]
    if spans:
        return (
            f"Events from {sources} pass too few permitted sensor sites, for {duration(sum(spans))} of starts in all."
        )
    events = sum(len(unseen.starts) for unseen in design.undetectable)
    return f"{count(events, 'event')} from {sources} pass too few permitted sensor sites."


def _unavoidable(design: Design) -> str:
    return (
        f"{count(len(design.unavoidable), 'consumer')} would be inside a cordon even with every permitted "
        f"site equipped: {listing(design.unavoidable)}."
    )


def _optimality(design: Design) -> str:
    budgeted = has_budget(design.settings)
    if design.status == "optimal":
        return "Proved optimal: " + (
            "no design within the budget has less risk." if budgeted else "nothing cheaper would do."
        )
    if design.bound is None:
        return "These devices were given, not optimised."
    floor = f"a risk below {share(design.bound)}" if budgeted else f"a cost below {amount(design.bound)}"
    how = "Sensors were chosen first, then valves. " * design.settings.sequential
    return f"{how}Not proved optimal. No design has {floor}; the gap is {share(design.gap or 0)}."


def replay_verdict(replay: Replay | None) -> str:
    if replay is None:
        return "None was run. Check the design in EPANET with hydrocordon verify before you rely on it."
    if not replay.events:
        return "Nothing was verified: the design cordons no source, so no event was replayed."
    counts = f"{replay.contained:,} contained, {replay.leaked:,} leaked, {replay.inconclusive:,} inconclusive"
    unpromised = f", and {replay.open:,} from open sources, which nothing contains" if replay.open else ""
    return f"EPANET carried a tracer through {count(replay.events, 'event')}: {counts}{unpromised}."


def replay_findings(replay: Replay, problem: Problem) -> Iterator[tuple[str, str]]:
    """What the replay showed besides its outcome."""
    if low := replay.underestimates:
        cases = "; ".join(
            f"{its.source} at {clock(its.start)} exposed {share(its.measured)}, not {share(its.estimate)}"
            for its in low[:3]
        )
        yield "Open sources", f"The estimate was too low for {count(len(low), 'source')}, most of all: {cases}."
    elif replay.open:
        yield "Open sources", "None of their replayed events exposed more than its estimate. Others may."
    if replay.stress:
        yield "Stress", f"At {replay.stress.demand_scale:g} times the demand, {_stress(replay.stress, problem)}"


def _stress(stress: Stress, problem: Problem) -> str:
    if stress.failure:
        return f"the result is unknown. {stress.failure}"
    sampled = count(stress.events, "sampled event")
    if not stress.escaped:
        return f"by the front, none of {sampled} escapes."
    scales = ",".join(f"{scale:g}" for scale in sorted({*(problem.demand_scale or [1]), stress.demand_scale}))
    cure = "no --paper-case and " * bool(problem.paper_case) + f"--demand-scale {scales}"
    consumers = count(len(stress.consumers), "protected consumer")
    return (
        f"by the front, {stress.escaped:,} of {sampled} escape, and can reach {consumers}. A design with {cure} "
        "covers that."
    )


def replay_terms(replay: Replay) -> str:
    return (
        f"The delay was {duration(replay.delay)}, the detection limit {replay.detection_limit:g} of the injected "
        f"strength, and the quality step {duration(replay.quality_step)}."
    )


def as_html(design: Design) -> str:
    """For a notebook."""
    devices = (("Sensors", listing(design.sensors, 60)), ("Valves", listing(design.valves, 60)))
    cell = '<td style="text-align:left;vertical-align:top">'
    rows = "".join(
        f"<tr>{cell}<b>{topic}</b></td>{cell}{escape(text)}</td></tr>"
        for topic, text in (*devices, *verdict(design), *(("Note", notice) for notice in design.notices))
        if text
    )
    return f"<p><b>{escape(design.network_name)}: {escape(headline(design))}</b></p><table>{rows}</table>"


def event_name(result: EventResult) -> str:
    loading = describe(result.demand_scale, result.demand_draw)
    return f"{result.source} at {clock(result.start)}" + (f" ({loading})" if loading else "")


def failure(result: EventResult) -> str:
    """A leak's path and timing, or why an event is inconclusive."""
    if result.leak is None:
        return f"{event_name(result)} is inconclusive: {result.note}"
    alarm = "no sensor alarmed" if result.alarm is None else f"{result.sensor} alarmed after {duration(result.alarm)}"
    shut = "no valve was shut" if result.shut is None else f"valves shut after {duration(result.shut)}"
    steps = [f"{node} ({duration(time)})" for node, time in zip(result.leak.nodes, result.leak.times, strict=True)]
    path = steps if len(steps) <= 12 else [*steps[:6], "...", *steps[-5:]]
    return (
        f"{event_name(result)} leaked to {count(result.leak.consumers, 'protected consumer')}; {alarm} and {shut}. "
        f"Path to the first: {' > '.join(path)}."
    )


def assumptions(design: Design) -> Iterator[str]:
    problem = design.settings
    sources = listing(source.id for source in design.sources) or listing(problem.vulnerable or ["reservoirs", "tanks"])
    yield f"Sources: {sources}. Consumers: {design.consumers:,}."
    if problem.paper_case:
        yield (
            f"The paper's case {problem.paper_case}, {_CASES[problem.paper_case]}, with a {problem.cut} cut: flow "
            "directions at time 0, every flowing link one hop, and valves that shut at the moment of the alarm."
        )
    else:
        yield f"Each event is followed for {duration(problem.horizon or 0)}."
        yield (
            f"Valves are shut {duration(problem.delay or 0)} after the alarm; the design allows "
            f"{duration(problem.margin or 0)} more."
        )
    yield from _requirements(problem)
    if design.observations:
        yield f"It also holds for {count(len(design.observations), 'event')} as EPANET carried them."


def _requirements(problem: Problem) -> Iterator[str]:
    limits = (
        ("cost", problem.budget),
        ("new sensors", problem.max_sensors),
        ("new valves", problem.max_valves),
    )
    if given := [f"{name} at most {amount(most)}" for name, most in limits if most is not None]:
        yield f"Budget: {', '.join(given)}."
    prices = f"A sensor costs {amount(problem.sensor_cost)} and a valve "
    prices += "by its diameter" if problem.valve_cost_by_diameter else amount(problem.valve_cost)
    yield prices + (f", apart from the terms given for {count(len(problem.sites), 'site')}." if problem.sites else ".")
    if problem.sensors is not None:
        yield "The sensors were given; only the valves were chosen."
    for kind, sites in (("Sensors", problem.sensor_sites), ("Valves", problem.valve_sites)):
        if sites is not None:
            yield f"{kind} may go only at: {listing(site.removeprefix('id:') for site in sites) or 'none'}."
    if problem.redundancy > 1:
        yield f"Any {count(problem.redundancy - 1, 'sensor')} may fail."
    if problem.max_detection_time is not None:
        yield f"Every event must be detected within {duration(problem.max_detection_time)}."
    if problem.identify:
        yield "Each source must reach its own set of sensors."
