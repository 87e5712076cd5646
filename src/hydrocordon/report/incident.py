"""An incident as a page, tables and GIS layers."""

from datetime import datetime, timedelta
from functools import partial
from typing import Any

from hydrocordon.formats.design_json import to_json
from hydrocordon.model.incident import Incident
from hydrocordon.model.names import PlaceNames
from hydrocordon.model.network import LINK_KINDS
from hydrocordon.model.study import Study
from hydrocordon.report import page
from hydrocordon.report.bundle import sheet_csv
from hydrocordon.report.gis import line_layer, point_layer
from hydrocordon.report.naming import with_name_columns
from hydrocordon.report.sheet import Sheet
from hydrocordon.wording.incident import IncidentWords, time_text

_SLIDER_STEP = 300.0
_MOST_SLIDER_STEPS = 600


def incident_files(study: Study, incident: Incident, crs: str | None) -> dict[str, str]:
    """Every file that describes an incident, the page first. Empty ones are written too, so that none is left over."""
    files = {"incident.html": _page(study, incident), "incident.json": to_json(incident)}
    names = PlaceNames(incident.settings.names)
    for name, bare in incident_sheets(study, incident, for_files=True).items():
        sheet = with_name_columns(bare, names)
        layer = line_layer if name == "valves" else point_layer
        files[f"incident-{name}.csv"] = sheet_csv(sheet)
        files[f"incident-{name}.geojson"] = layer(study.network, f"incident-{name}", sheet, crs)
    return files


def incident_sheets(study: Study, incident: Incident, for_files: bool = False) -> dict[str, Sheet]:
    """The tables by name, in the order of what to do. In files, a date has its year."""
    network = study.network
    isolate = incident.isolate
    when = partial(_file_time if for_files else _shown_time, incident)

    def people(consumer: str) -> float | None:
        return round(study.people * float(study.weight[network.node_index[consumer]])) if study.people else None

    def how(link: str) -> str:
        if link not in isolate.valves:
            return "not needed, but round the smallest area"
        if not isolate.valves_known:
            return "no valve is known"
        return "remotely" if link in isolate.remote else "by hand"

    def end(link: str, ends: Any) -> str:
        return network.node_ids[ends[network.link_index[link]]]

    plume = incident.plume
    links = [*isolate.valves, *(pipe for pipe in isolate.pipes if pipe not in set(isolate.valves))]
    lose_water = dict.fromkeys(isolate.inside, "sealed in") | dict.fromkeys(isolate.cut_off, "cut off")
    suspects = range(len(incident.suspects))
    return {
        "warn": Sheet.of(
            "Whom to warn",
            incident.warn,
            consumer=str,
            people=people,
            possibly_reached=lambda node: when(plume[node][0]),
            likely_reached=lambda node: when(plume[node][1]),
        ),
        "valves": Sheet.of(
            "What to shut",
            links,
            valve=str,
            shut=how,
            link_type=lambda link: LINK_KINDS[network.link_kind[network.link_index[link]]],
            **{"from": lambda link: end(link, network.start)},
            to=lambda link: end(link, network.end),
        ),
        "supply": Sheet.of("Who loses their water", lose_water, consumer=str, people=people, why=lose_water.get),
        "samples": Sheet.of(
            "Where to sample", incident.samples, node=str, at=lambda _: when(incident.now + incident.crew_time)
        ),
        "suspects": Sheet.of(
            "Suspects",
            suspects,
            node=incident.suspects.__getitem__,
            probability_percent=lambda at: round(100 * incident.probabilities[at], 2),
            likeliest_start=lambda at: when(incident.starts[at]),
        ),
        "disagree": Sheet.of(
            "Readings that disagree",
            incident.disagree,
            node=lambda misfit: misfit.id,
            result=lambda misfit: "positive" if misfit.positive else "negative",
            readings=lambda misfit: misfit.readings,
            first=lambda misfit: when(misfit.first),
            last=lambda misfit: when(misfit.last),
        ),
        "plume": Sheet.of(
            "The plume",
            plume,
            node=str,
            possibly_reached=lambda node: when(plume[node][0]),
            likely_reached=lambda node: when(plume[node][1]),
            very_likely_reached=lambda node: when(plume[node][2]),
        ),
    }


def _shown_time(incident: Incident, seconds: float | None) -> str | None:
    return None if seconds is None else time_text(incident, seconds)


def _file_time(incident: Incident, seconds: float | None) -> str | None:
    if seconds is not None and isinstance(incident.model_start, datetime):
        return (incident.model_start + timedelta(seconds=seconds)).isoformat(" ", "minutes")
    return _shown_time(incident, seconds)


def incident_data(study: Study, incident: Incident) -> dict[str, Any]:
    """What the map's script needs to draw an incident. Nodes and links are positions."""
    node = study.network.node_index
    link = study.network.link_index
    isolate = incident.isolate
    first = min(incident.starts[0], incident.now)
    step = _SLIDER_STEP * (1 + (incident.plume_until - first) // (_SLIDER_STEP * _MOST_SLIDER_STEPS))
    before = int((incident.now - first) // step) + 1
    after = int((incident.plume_until - incident.now) // step)
    times = [max(incident.now + step * at, 0.0) for at in range(-before, after + 1)]
    nodes = {
        "samples": incident.samples,
        "warn": incident.warn,
        "cutOff": isolate.cut_off,
        "inside": isolate.inside,
        "positive": incident.positive,
        "negative": incident.negative,
        "suspects": incident.suspects,
    }
    return {name: [node[each] for each in ids] for name, ids in nodes.items()} | {
        "probabilities": [round(chance, 5) for chance in incident.probabilities],
        "valves": [link[valve] for valve in isolate.valves],
        "plume": [[node[name], *chances] for name, chances in incident.plume.items()],
        "times": times,
        "timeLabels": [time_text(incident, time) for time in times],
        "now": before,
        "warnBy": incident.now + incident.notice,
    }


def _page(study: Study, incident: Incident) -> str:
    sheets = incident_sheets(study, incident)
    del sheets["plume"]
    return page.render(
        "incident.html",
        ("map.js", "incident_map.js", "incident.js"),
        study,
        page.network_data(study) | {"sources": [], "incident": incident_data(study, incident)},
        incident=incident,
        words=IncidentWords(incident, study),
        sheets=sheets,
    )
