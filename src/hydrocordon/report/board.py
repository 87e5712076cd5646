"""board.html: the plan on one printed page, for those who decide on the money."""

from collections.abc import Sequence

from hydrocordon.model.design import Design, Frontier
from hydrocordon.model.study import Study
from hydrocordon.report.page import render_for_paper
from hydrocordon.report.paper_map import Marks, PaperMaps
from hydrocordon.report.phases import Phase, phases_of, standing_sheet
from hydrocordon.wording import board as words
from hydrocordon.wording import frontier as frontier_words
from hydrocordon.wording.points import Point

_ROOM_FOR_SITES = 620  # characters, in all phases together. Longer lists would push the page onto a second
_MOST_LABELS = 80  # of devices with their phase
_MAP_HEIGHT = 420  # with one phase
_ROW_HEIGHT = 30  # that each further phase takes from the map
_LEAST_MAP_HEIGHT = 200


def render_board(study: Study, result: Design | Frontier, maps: PaperMaps) -> str:
    """The page of a design, of a frontier's shown point, or of all the phases of a plan."""
    phases = phases_of(study, result)
    verdict = phases[-1].verdict
    design = verdict.design
    title = verdict.headline()
    remarks = []
    where = "sensors.csv and valves.csv list the sites."
    if isinstance(result, Frontier):
        remarks.append(frontier_words.unfinished(result))
        if result.phases:
            title = f"{frontier_words.point_title(result, len(phases) - 1)}: {title}"
            where = "phases.csv lists the sites of each phase."
        elif result.shown != result.knee:
            where = "report.html lists the sites."

    crowds, marks = _marks(phases)
    segments = {segment for source in design.sources for segment in source.segments}
    if sum(len(design.segments[segment]) for segment in segments) > study.network.nodes / 2:
        segments = set()  # shading nearly everything would only hide the blind spots
    height = max(_MAP_HEIGHT - _ROW_HEIGHT * (len(phases) - 1), _LEAST_MAP_HEIGHT)
    legend = [each.symbol for each in (*marks[::-1], *crowds) if each.nodes or each.links]
    if segments:
        legend.append("sealable")
    return render_for_paper(
        "board.html",
        study,
        verdict=verdict,
        title=title,
        remarks=[remark for remark in remarks if remark.text],
        phases=phases,
        standing=standing_sheet(phases),
        sites=_sites(phases) or [Point("Where", where)],
        definitions=maps.definitions(design),
        map=maps.draw(height, segments=segments, crowds=crowds, marks=marks),
        legend=legend,
        words=words,
    )


def _sites(phases: Sequence[Phase]) -> list[Point]:
    """Where each phase's devices go: all of them, or else its sensors alone, or else nothing, whichever fits."""
    for with_valves in (True, False):
        points = [_sites_of(phase, len(phases), with_valves) for phase in phases if phase.sensors or phase.valves]
        # Each begins a line of its own.
        if sum(max(len(point.text), _ROOM_FOR_SITES / 5) for point in points) <= _ROOM_FOR_SITES:
            return points
    return []


def _sites_of(phase: Phase, phases: int, with_valves: bool) -> Point:
    names = phase.verdict.names
    said = []
    if phase.sensors:
        said.append(f"Sensors at {names.nodes(phase.sensors, len(phase.sensors))}.")
    if phase.valves and with_valves:
        said.append(f"Valves on {names.links(phase.valves, len(phase.valves))}.")
    elif phase.valves:
        said.append(f"The valves are in {'phases.csv' if phases > 1 else 'report.html'}.")
    return Point(f"Phase {phase.number}" if phases > 1 else "Where", " ".join(said))


def _marks(phases: Sequence[Phase]) -> tuple[list[Marks], list[Marks]]:
    """The crowds of places, and the symbols above them."""
    verdict = phases[-1].verdict
    design = verdict.design
    sensors = {sensor: phase.number for phase in phases for sensor in phase.sensors}
    valves = {valve: phase.number for phase in phases for valve in phase.valves}
    is_labelled = len(phases) > 1 and len(sensors) + len(valves) <= _MOST_LABELS
    crowds = [Marks("blind", nodes=verdict.blind_entry_points())]
    if len(design.unavoidable) < design.consumers / 2 and not verdict.only_warns:  # more would hide all else
        crowds.append(Marks("lost", nodes=design.unavoidable))
    marks = [
        Marks("old-valve", links=[valve for valve in design.valves if valve not in valves]),
        Marks("old-sensor", nodes=[sensor for sensor in design.sensors if sensor not in sensors]),
    ]
    if is_labelled:
        marks.append(Marks("phase-sensor", nodes=list(sensors), labels=list(sensors.values())))
        marks.append(Marks("phase-valve", links=list(valves), labels=list(valves.values())))
    else:
        marks += [Marks("valve", links=list(valves)), Marks("sensor", nodes=list(sensors))]
    return crowds, marks
