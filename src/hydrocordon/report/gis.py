"""GeoJSON layers for QGIS."""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.errors import InputError, needs_extra
from hydrocordon.model.design import Design
from hydrocordon.model.network import Network
from hydrocordon.model.study import Study
from hydrocordon.report import layout, tables

Transform = Callable[[Floats], Floats]
Feature = tuple[str, list[Any], dict[str, Any]]  # geometry type, its points or lines, properties
# Without this, a GIS takes any GeoJSON for longitude and latitude.
_LOCAL = 'LOCAL_CS["Local coordinates of the model",UNIT["unknown",1]]'


def to_wgs84(network: Network, crs: str) -> Transform:
    with needs_extra("gis", "--crs"):
        import pyproj
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"--crs: {crs!r} is not a known coordinate system. Write one such as EPSG:32643.") from None

    def transform(points: Floats) -> Floats:
        return np.array([transformer.transform(x, y) for x, y in points.tolist()]).reshape(-1, 2).round(8)

    known = network.xy[np.isfinite(network.xy).all(axis=1)]
    if not len(known):
        raise InputError(f"--crs: {network.name} has no coordinates to transform. Drop --crs.")
    if not (np.abs(transform(np.array([known.min(axis=0), known.max(axis=0)]))) <= (180, 90)).all():
        raise InputError(f"--crs: in {crs}, the coordinates of {network.name} are not on Earth. Name its own system.")
    return transform


def geojson_layers(study: Study, design: Design, crs: str | None) -> dict[str, str]:
    network = study.network
    transform = None if crs is None else to_wgs84(network, crs)
    layers = {
        "sensors": _points(network, tables.sensor_sheet(study, design)),
        "valves": _lines(network, tables.valve_sheet(study, design)),
        "sources": _points(network, tables.source_sheet(design)),
        "unavoidable": _points(network, tables.unavoidable_sheet(design)),
        "cordons": _cordons(network, design),
    }
    return {f"{name}.geojson": _collection(name, features, transform) for name, features in layers.items()}


def point_layer(network: Network, name: str, sheet: tables.Sheet, crs: str | None) -> str:
    """Of a table whose first column holds nodes."""
    return _collection(name, _points(network, sheet), None if crs is None else to_wgs84(network, crs))


def _properties(sheet: tables.Sheet) -> Iterator[tuple[Any, dict[str, Any]]]:
    for row in sheet.rows:
        cells = (", ".join(cell) if isinstance(cell, tuple) else cell for cell in row)
        yield row[0], {name: cell for name, cell in zip(sheet.columns, cells, strict=True) if name not in ("x", "y")}


def _points(network: Network, sheet: tables.Sheet) -> list[Feature]:
    return [("Point", [[network.xy[network.node_index[node]]]], fields) for node, fields in _properties(sheet)]


def _lines(network: Network, sheet: tables.Sheet) -> list[Feature]:
    return [
        ("LineString", [layout.route(network, network.xy, network.link_index[link])], fields)
        for link, fields in _properties(sheet)
    ]


def _cordons(network: Network, design: Design) -> list[Feature]:
    """One feature for each segment: its links, and the valves' links on its rim."""
    segment, sources = np.full(network.nodes, -1), [list[str]() for _ in design.segments]
    for number, nodes in enumerate(design.segments):
        segment[[network.node_index[node] for node in nodes]] = number
    for source in design.sources:
        for number in source.segments:
            sources[number].append(source.id)
    lines: list[list[Any]] = [[] for _ in design.segments]
    for link in np.flatnonzero((segment[network.start] >= 0) | (segment[network.end] >= 0)).tolist():
        for number in {segment[network.start[link]], segment[network.end[link]]} - {-1}:
            lines[number].append(layout.route(network, network.xy, link))
    return [
        (
            "MultiLineString",
            lines[number],
            {"segment": number, "nodes": len(nodes), "sources": ", ".join(sources[number])},
        )
        for number, nodes in enumerate(design.segments)
    ]


def _collection(name: str, features: list[Feature], transform: Transform | None) -> str:
    layer: dict[str, Any] = {"type": "FeatureCollection", "name": name}
    if transform is None:
        layer["name"] = f"{name} (local coordinates)"
        layer["description"] = "Local coordinates of the model, not longitude and latitude. Use --crs for WGS84."
        layer["crs"] = {"type": "name", "properties": {"name": _LOCAL}}
    layer["features"] = [
        {"type": "Feature", "geometry": _geometry(kind, lines, transform), "properties": properties}
        for kind, lines, properties in features
    ]
    return json.dumps(layer, allow_nan=False) + "\n"


def _geometry(kind: str, lines: list[Any], transform: Transform | None) -> dict[str, Any] | None:
    """What has no coordinates in the model has no geometry: an invented place would be taken for real."""
    arrays = (np.array(line, float) for line in lines)
    placed = (transform(line) if transform else line for line in arrays if np.isfinite(line).all())
    known = [line.tolist() for line in placed if np.isfinite(line).all()]
    if not known:
        return None
    return {"type": kind, "coordinates": {"Point": known[0][0], "LineString": known[0]}.get(kind, known)}
