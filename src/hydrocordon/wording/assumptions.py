"""What a design rests on, in plain sentences."""

from collections.abc import Iterator, Sequence

from hydrocordon.basics.phrases import count, duration, share
from hydrocordon.model.design import Design
from hydrocordon.model.loading import DESIGN_DRAWS
from hydrocordon.model.names import PlaceNames
from hydrocordon.model.problem import Problem
from hydrocordon.model.question import Timing
from hydrocordon.model.study import Study
from hydrocordon.wording.contaminant import BY_LIKELIHOOD
from hydrocordon.wording.points import Point, money, sentences

LIMITS = (
    "One event happens at a time, and every sensor and valve works unless redundancy was asked for.",
    "Water mixes fully at junctions, and the contaminant neither decays nor sticks to pipes.",
    "Events are followed for the horizon only.",
    "The design is only as good as the hydraulic model.",
)
NOTICE_LIMIT = "Everyone heeds a notice not to drink, in the time given."
VALVE_LIMITS = (
    "A valve seals its whole link. Fit it at the end away from the sealed area, or at both ends where two are listed.",
    "No guarantee rests on a fallback, because flows change while a crew is on its way.",
    "A shut valve is tight. Surge and fire flow are not assessed.",
)


def entry_points(design: Design, study: Study | None) -> Point:
    """Where contaminant was taken to enter."""
    names: Sequence[str] = [source.id for source in design.sources]
    if not names and study:
        names = study.network.node_names(study.sources)
    places = names or design.settings.vulnerable or ["reservoirs", "tanks"]
    place_names = PlaceNames(design.settings.names)
    most = 2 if place_names else 5  # names are long
    text = f"Contaminant enters at one of: {place_names.nodes(places, most)}."
    return Point("Entry points", sentences(text, BY_LIKELIHOOD if design.settings.likelihoods else ""))


def populations(design: Design, study: Study | None) -> Point:
    """How far the figures of people are estimates."""
    if study is None or not study.people:
        return Point("People", "")
    given = design.settings.weights or {}
    estimated = [consumer for consumer in study.network.node_names(study.consumers) if consumer not in given]
    if not estimated:
        return Point("People", "")
    return Point("People", f"Those at {len(estimated):,} of {design.consumers:,} consumers are estimated from demand.")


def starts_and_demand(design: Design, timing: Timing) -> str:
    """When events start and in which flows: all that "every event" means."""
    if timing.steady:
        return "Flow is steady."
    window = f"the first {duration(timing.start_window)}"
    if design.window_cut_short:
        window += f" (no longer, because {design.window_cut_short})"
    starts = f"at any second of {window}"
    if not timing.every_second:
        starts = f"only every {duration(timing.start_step)} of {window}, with no promise for starts in between"
    scales = ", ".join(f"{scale:g}" for scale in timing.demand_scale)
    demand = "as modelled" if scales == "1" else f"scaled by each of {scales}"
    if timing.demand_noise:
        demand += f", and also off by up to {share(timing.demand_noise)} in {len(DESIGN_DRAWS)} random draws"
    return f"Events start {starts}; demand is {demand}."


def response(timing: Timing) -> Point:
    """How soon valves were taken to shut."""
    return Point(
        "Response",
        f"Valves shut {duration(timing.delay)} after the alarm, and none is still shut from an earlier one.",
        f"The design allows {duration(timing.margin)} more.",
    )


def confirmation(design: Design) -> Point:
    """For how many sensors the operators were taken to wait, and about how long that takes."""
    confirm = design.settings.confirm
    if confirm == 1:
        return Point("Response", "")
    text = f"The alarm counts only once {confirm} different sensors have raised it."
    waits = [row.confirm_within for row in design.playbook if row.confirm_within is not None]
    if waits:
        text += f" After the first, that takes up to about {duration(max(waits))}."
    return Point("Response", text)


def prices(settings: Problem) -> Point:
    """What devices were taken to cost."""
    has_own = any(site.cost is not None for site in settings.sites) or settings.valve_cost_by_diameter
    if not has_own and settings.sensor_cost == settings.valve_cost == 1:
        return Point("Prices", "No prices were given, so each device counts as 1.")
    valve = "by its diameter" if settings.valve_cost_by_diameter else money(settings.valve_cost, settings.currency)
    text = f"A sensor costs {money(settings.sensor_cost, settings.currency)} and a valve {valve}"
    if settings.sites:
        text += f", apart from the terms given for {count(len(settings.sites), 'site')}"
    return Point("Prices", f"{text}.")


def requirements(design: Design, supply_exception: str) -> Point:
    """What the user asked for besides. It is all detail, since the user knows it."""
    return Point("Designed for", "", sentences(*_requirements(design, supply_exception)))


def _requirements(design: Design, supply_exception: str) -> Iterator[str]:
    settings = design.settings
    names = PlaceNames(settings.names)
    limits = []
    if settings.budget is not None:
        limits.append(f"a cost of {money(settings.budget, settings.currency)}")
    for most, device in ((settings.max_sensors, "new sensor"), (settings.max_valves, "new valve")):
        if most is not None:
            limits.append(count(most, device))
    if limits:
        yield f"At most {' and '.join(limits)}."
    if settings.sensors is not None:
        yield "The sensors were given; only the valves were chosen."
    for kind, sites, listed in (
        ("Sensors", settings.sensor_sites, names.nodes),
        ("Valves", settings.valve_sites, names.links),
    ):
        if sites is not None:
            yield f"{kind} may go only at: {listed(site.removeprefix('id:') for site in sites) or 'none'}."
    if settings.redundancy > 1:
        yield f"Any {count(settings.redundancy - 1, 'sensor')} may fail."
    if settings.valve_redundancy > 1:
        yield "Any one valve may stick."
    if settings.max_detection_time is not None:
        yield f"Every event must be detected within {duration(settings.max_detection_time)}."
    if settings.max_unserved is not None:
        yield f"An alarm may lose {share(settings.max_unserved)} of a day's water{supply_exception}."
    if design.critical:
        yield f"These must keep their water: {names.nodes(consumer.id for consumer in design.critical)}."
    if design.observations:
        yield f"It also holds for {count(len(design.observations), 'event')} as EPANET carried them."
