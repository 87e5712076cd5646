"""What each command's summary says: the answer, the worst that can still happen, what was assumed, and the files."""

from dataclasses import replace

from hydrocordon.cli.screen import Screen
from hydrocordon.model.design import Design, Frontier
from hydrocordon.model.impact import Impact
from hydrocordon.model.incident import Incident
from hydrocordon.model.inspection import Inspection
from hydrocordon.model.network import Network
from hydrocordon.model.replay import Replay
from hydrocordon.model.study import Study, make_study
from hydrocordon.report import phases, purchases, tables
from hydrocordon.wording import verdict_of
from hydrocordon.wording.contaminant import impact_headline, impact_terms, impact_worst, valve_terms
from hydrocordon.wording.frontier import NESTING, point_title, unfinished, whose_files
from hydrocordon.wording.incident import IncidentWords
from hydrocordon.wording.inspection import what_was_read
from hydrocordon.wording.points import Point, sentences
from hydrocordon.wording.replay import replay_terms, replay_verdict
from hydrocordon.wording.verdict import ASSUMED, WORST

_MOST_POINTS = 11  # of a frontier
_MOST_SITES = 3  # of each kind in a phase
_MOST_NOTICES = 8


def of_design(screen: Screen, network: Network, design: Design) -> None:
    """The summary of `design` and `demo`."""
    study = make_study(network, design.settings)
    verdict = verdict_of(design, study)
    screen.headline(verdict.headline(), verdict.answer(), verdict.is_sound)
    screen.section(WORST, verdict.worst())
    screen.section(ASSUMED, verdict.assumed())
    if screen.verbose:
        _long_lists(screen, study, design)
    screen.files()


def of_frontier(screen: Screen, network: Network, frontier: Frontier) -> None:
    """The design for the user's budget, or else that of best value, and the others beside it. Or a plan's phases."""
    design = frontier.points[frontier.shown]
    study = make_study(network, design.settings)
    verdict = verdict_of(design, study)
    answer = [point for point in verdict.answer() if point.topic not in ("Sensors at", "Valves on")]
    title = point_title(frontier, frontier.shown)
    screen.headline(f"{title}: {verdict.headline()}", [unfinished(frontier), *answer], verdict.is_sound)
    if frontier.phases:
        _phases(screen, study, frontier)
    else:
        _points(screen, study, frontier)
    where = f"after phase {frontier.shown + 1}" if frontier.phases else "at that point"
    screen.section(f"{WORST}, {where}", verdict.worst())
    screen.section(ASSUMED, verdict.assumed())
    if screen.verbose:
        _long_lists(screen, study, design)
    screen.files(whose_files(frontier, frontier.shown))


def _phases(screen: Screen, study: Study, frontier: Frontier) -> None:
    plan = phases.phases_of(study, frontier)
    sheet = phases.shown_phases(plan).dropping("total", "at_risk", "harm_avoided")
    screen.table(replace(sheet, title="Phases: phases.csv lists what to buy in each"), keep=("Today", "Phase"))
    sites = []
    for phase in plan:
        names = phase.verdict.names
        most = len(phase.sensors) + len(phase.valves) if screen.verbose else _MOST_SITES
        sensors = f"Sensors at {names.nodes(phase.sensors, most)}." if phase.sensors else ""
        valves = f"Valves on {names.links(phase.valves, most)}." if phase.valves else ""
        sites.append(sentences(f"Phase {phase.number}:", sensors, valves) if sensors or valves else "")
    # As one point, so that a short screen shows the sites of every phase or of none.
    where = Point("Where", "", sentences(*sites))
    terms = Point("The table", "", sentences(NESTING, plan[0].verdict.standing_terms()))
    screen.section("What to buy", [where, terms])


def _points(screen: Screen, study: Study, frontier: Frontier) -> None:
    sheet = tables.shown_frontier(frontier, study).without("cordoned_sources", "status")
    if not screen.verbose and len(sheet.rows) > _MOST_POINTS:
        last = len(sheet.rows) - 1
        spread = {round(at * last / (_MOST_POINTS - 2)) for at in range(_MOST_POINTS - 1)}
        rows = [sheet.rows[at] for at in sorted({*spread, frontier.knee, frontier.shown})]
        sheet = replace(sheet, title=f"{sheet.title}: {len(rows)} of {len(sheet.rows)} points", rows=rows)
    screen.table(sheet, keep=("your budget", "best value"))


def of_impact(screen: Screen, impact: Impact) -> None:
    """The harm that events do."""
    from hydrocordon.report.impact import mean_sheet, measure_sheet, source_sheet, valve_sheet

    screen.headline(impact_headline(impact))
    screen.table(measure_sheet(impact).without() if screen.verbose else mean_sheet(impact))
    terms = list(impact_terms(impact))
    if impact.valves:
        screen.table(valve_sheet(impact))
        terms.append(Point("Valves", valve_terms(impact.valves)))
    screen.section(WORST, impact_worst(impact))
    screen.section(ASSUMED, terms)
    if screen.verbose:
        screen.table(source_sheet(impact))
    screen.files()


def of_incident(screen: Screen, network: Network, incident: Incident) -> None:
    """What to do, where it came from, and on what that rests."""
    from hydrocordon.report.incident import incident_sheets

    study = make_study(network, incident.settings)
    words = IncidentWords(incident, study)
    screen.headline(words.headline(), words.steps(), is_good=False)
    screen.section("Where it came from", words.origin())
    screen.section(ASSUMED, words.assumed())
    if screen.verbose:
        screen.names = words.names
        for name, sheet in incident_sheets(study, incident).items():
            if name != "plume":
                screen.table(sheet.without())
    screen.files()


def of_replay(screen: Screen, network: Network, design: Design, replay: Replay) -> None:
    """Whether a design held in EPANET. `design` has what the replay found out about its rows."""
    verdict = verdict_of(design, make_study(network, design.settings))
    screen.headline(replay_verdict(replay, verdict.names), is_good=replay.holds)
    unpromised = [] if design.status == "infeasible" else [*verdict.exposure(), verdict.blind_spots()]
    screen.section(WORST, [*verdict.findings(), *unpromised, *verdict.supply()])
    screen.section("What the design assumed", verdict.terms())
    screen.section("What the replay assumed", [Point("", replay_terms(replay))])
    if screen.verbose:
        screen.names = verdict.names
        idle = ["note"]
        if all(result.demand_scale == 1 for result in replay.results):
            idle.append("demand_scale")
        screen.table(tables.replay_sheet(replay.results).without(*idle))
        screen.table(tables.shown_playbook(design), whole="valves_to_shut")
    screen.files()


def of_inspection(screen: Screen, found: Inspection) -> None:
    """What looks wrong in a model, and what was read."""
    name = f"{found.network_name}: {found.title}" if found.title else found.network_name
    findings = [Point("", finding.message) for finding in found.findings] or [Point("", "Nothing looks wrong.")]
    screen.headline(f"Check-up of {name}", findings)

    most = max(len(found.sources), len(found.tags)) if screen.verbose else 20
    screen.section("What was read", what_was_read(found, most))

    notices = list(found.notices)
    if not screen.verbose and len(notices) > _MOST_NOTICES:
        notices[_MOST_NOTICES:] = [f"There are {len(notices) - _MOST_NOTICES:,} more, which --verbose prints."]
    screen.section("Repaired, assumed or left out", [Point("", notice) for notice in notices])


def _long_lists(screen: Screen, study: Study, design: Design) -> None:
    verdict = verdict_of(design, study)
    screen.names = verdict.names
    screen.table(tables.shown_sensors(study, design))
    screen.table(tables.shown_valves(study, design))
    if design.purchases:
        screen.section("In these tables", [Point("", purchases.EXPLANATION)])
    sources = tables.shown_sources(design) if design.baseline_risk is None else tables.riskiest_sheet(design)
    screen.table(sources.without(*verdict.idle_columns))
    sides = {"Dirty side": design.dirty_side, "Clean side": design.clean_side}
    screen.section("The cut", [Point(side, verdict.names.nodes(nodes, len(nodes))) for side, nodes in sides.items()])
    if not verdict.only_warns:
        screen.table(tables.unavoidable_sheet(design))
    screen.table(tables.shown_playbook(design), whole="valves_to_shut")
    screen.table(tables.fallback_sheet(design).without())
    screen.section("Limits", [Point("", limit) for limit in verdict.limits()])
