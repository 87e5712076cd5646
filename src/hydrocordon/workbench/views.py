"""What the page shows of a model, a study, a design and an incident. Nodes and links are positions."""

from collections.abc import Iterable
from typing import Any

from hydrocordon.model.design import Design
from hydrocordon.model.incident import Incident
from hydrocordon.model.inspection import Inspection
from hydrocordon.model.names import PlaceNames
from hydrocordon.model.network import Network
from hydrocordon.model.problem import Problem
from hydrocordon.model.study import Study, make_study
from hydrocordon.report.incident import incident_data
from hydrocordon.report.page import network_data
from hydrocordon.wording import verdict_of
from hydrocordon.wording.incident import IncidentWords
from hydrocordon.wording.inspection import what_was_read
from hydrocordon.wording.points import Point
from hydrocordon.wording.verdict import ASSUMED, WORST


def _said(points: Iterable[Point]) -> list[list[str]]:
    return [[point.topic, point.in_full] for point in points if point.in_full]


def model_view(network: Network) -> dict[str, Any]:
    """The pipes to draw."""
    return network_data(make_study(network, Problem(vulnerable="ALL", protect="ALL"))) | {"sources": []}


def checkup_view(network: Network, found: Inspection) -> dict[str, Any]:
    """The findings, each with the places that it is about."""
    findings = []
    for finding in found.findings:
        of_links = finding.kind in ("reversing", "placeholders")
        index = network.link_index if of_links else network.node_index
        findings.append({"text": finding.message, "links" if of_links else "nodes": [index[i] for i in finding.ids]})
    return {"findings": findings, "read": _said(what_was_read(found, most=20)), "notices": found.notices}


def study_view(study: Study) -> dict[str, Any]:
    """The marks that a study puts on the map, and the sites as its table has them."""
    network = study.network
    names = PlaceNames(study.settings.names)
    data = network_data(study)
    sites: dict[tuple[str, str], dict[str, Any]] = {}
    for site in study.settings.sites:
        row = sites.setdefault((site.kind, site.id), {"type": site.kind, "id": site.id})
        given: dict[str, Any] = {"cost": site.cost, "status": site.status}
        given["name"] = names.name("node" if site.kind == "sensor" else "link", site.id)
        row |= {column: value for column, value in given.items() if value is not None}
    return {key: data[key] for key in ("nodeLabels", "linkLabels", "consumer", "sources", "critical", "handValves")} | {
        "sites": list(sites.values()),
        "currency": study.settings.currency,
        "lists": {
            "vulnerable": network.node_names(study.sources),
            "critical": network.node_names(study.critical),
        },
        "hasCustomers": network.node_names((network.demand > 0) | study.consumers),
    }


def design_view(study: Study, design: Design) -> dict[str, Any]:
    """A design's verdict and devices."""
    index = study.network.node_index
    verdict = verdict_of(design, study)
    sealed = {segment for source in design.sources for segment in source.segments}
    return {
        "headline": verdict.headline(),
        "isSound": verdict.is_sound,
        "hasDevices": design.cost is not None,
        "tiles": [list(tile) for tile in verdict.tiles()],
        "answer": _said(verdict.answer()),
        "sections": [[WORST, _said(verdict.worst())], [ASSUMED, _said(verdict.assumed())]],
        "notices": design.notices,
        "sensors": design.sensors,
        "valves": design.valves,
        "sources": study.sources.tolist(),
        "area": [index[node] for segment in sealed for node in design.segments[segment]],
        "unavoidable": [index[node] for node in design.unavoidable] if len(study.sources) <= 40 else [],
    }


def incident_view(network: Network, incident: Incident) -> dict[str, Any]:
    """What to do, and what the report's map needs."""
    study = make_study(network, incident.settings)
    words = IncidentWords(incident, study)
    return {
        "headline": words.headline(),
        "isSound": incident.explained,
        "points": _said([*words.steps(), *words.origin()]),
        "assumed": _said(words.assumed()),
        "notices": incident.notices,
        "map": incident_data(study, incident),
    }
