"""GeoJSON layers for QGIS."""

import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.errors import InputError, needs_extra
from hydrocordon.model.design import Design
from hydrocordon.model.names import PlaceNames
from hydrocordon.model.network import Network
from hydrocordon.model.study import Study
from hydrocordon.report import layout, tables
from hydrocordon.report.naming import with_name_columns
from hydrocordon.report.sheet import Sheet

Transform = Callable[[Floats], Floats]  # of an array of (x, y) points
# Without this, a GIS takes any GeoJSON for longitude and latitude.
_LOCAL = 'LOCAL_CS["Local coordinates of the model",UNIT["unknown",1]]'
_DEGREE_DECIMALS = 8  # about a millimetre
_NO_SEGMENT = -1


class _Feature(NamedTuple):
    kind: str  # of GeoJSON geometry
    lines: list[Any]  # each a list of points; a Point is one line of one point
    properties: dict[str, Any]


def to_wgs84(network: Network, crs: str) -> Transform:
    """Make the transform from `crs` to longitude and latitude. Raises InputError if the model does not fit `crs`."""
    with needs_extra("gis", "--crs"):
        import pyproj
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"--crs: {crs!r} is not a known coordinate system. Write one such as EPSG:32643.") from None

    def transform(points: Floats) -> Floats:
        degrees = np.array([transformer.transform(x, y) for x, y in points.tolist()])
        return degrees.reshape(-1, 2).round(_DEGREE_DECIMALS)

    known = layout.known_points(network)
    if not len(known):
        raise InputError(f"--crs: {network.name} has no coordinates to transform. Drop --crs.")
    corners = transform(np.array([known.min(axis=0), known.max(axis=0)]))
    if not (np.abs(corners) <= (180, 90)).all():
        raise InputError(f"--crs: in {crs}, the coordinates of {network.name} are not on Earth. Name its own system.")
    return transform


def geojson_layers(study: Study, design: Design, crs: str | None) -> dict[str, str]:
    """The text of a design's layers, by file name. Without a `crs` they keep the model's own coordinates."""
    network = study.network
    transform = None if crs is None else to_wgs84(network, crs)
    names = PlaceNames(design.settings.names)
    layers = {
        "sensors": _points(network, with_name_columns(tables.sensor_sheet(study, design), names)),
        "valves": _lines(network, with_name_columns(tables.valve_sheet(study, design), names)),
        "sources": _points(network, with_name_columns(tables.source_sheet(design), names)),
        "unavoidable": _points(network, with_name_columns(tables.unavoidable_sheet(design), names)),
        "cordons": _cordons(network, design),
    }
    files = {f"{name}.geojson": _collection(name, features, transform) for name, features in layers.items()}
    return files | {"warnings.geojson": _warning_layer(network, design, names, transform)}


def point_layer(network: Network, name: str, sheet: Sheet, crs: str | None) -> str:
    """The text of a layer with a point for each row of a table whose first column holds nodes."""
    features = _points(network, sheet)
    transform = None if crs is None else to_wgs84(network, crs)
    return _collection(name, features, transform)


def line_layer(network: Network, name: str, sheet: Sheet, crs: str | None) -> str:
    """The same with a line for each row of a table whose first column holds links."""
    return _collection(name, _lines(network, sheet), None if crs is None else to_wgs84(network, crs))


def _properties(sheet: Sheet) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Each row's id, and its cells but for the coordinates, which the geometry holds."""
    for row in sheet.rows:
        properties = {}
        for column, cell in zip(sheet.columns, row, strict=True):
            if column not in ("x", "y"):
                properties[column] = ", ".join(cell) if isinstance(cell, tuple) else cell
        yield row[0], properties


def _points(network: Network, sheet: Sheet) -> list[_Feature]:
    features = []
    for node, properties in _properties(sheet):
        point = network.xy[network.node_index[node]]
        features.append(_Feature("Point", [[point]], properties))
    return features


def _lines(network: Network, sheet: Sheet) -> list[_Feature]:
    features = []
    for link, properties in _properties(sheet):
        line = layout.route(network, network.xy, network.link_index[link])
        features.append(_Feature("LineString", [line], properties))
    return features


def _cordons(network: Network, design: Design) -> list[_Feature]:
    """One feature for each segment: its links, and the valves' links on its rim."""
    segment_of = np.full(network.nodes, _NO_SEGMENT)
    for number, nodes in enumerate(design.segments):
        segment_of[[network.node_index[node] for node in nodes]] = number

    sources: list[list[str]] = [[] for _ in design.segments]
    for source in design.sources:
        for number in source.segments:
            sources[number].append(source.id)

    lines: list[list[Any]] = [[] for _ in design.segments]
    at_start = segment_of[network.start]
    at_end = segment_of[network.end]
    for link in np.flatnonzero((at_start != _NO_SEGMENT) | (at_end != _NO_SEGMENT)).tolist():
        for number in {at_start[link], at_end[link]} - {_NO_SEGMENT}:
            lines[number].append(layout.route(network, network.xy, link))

    features = []
    for number, nodes in enumerate(design.segments):
        properties = {"segment": number, "nodes": len(nodes), "sources": ", ".join(sources[number])}
        features.append(_Feature("MultiLineString", lines[number], properties))
    return features


def _warning_layer(network: Network, design: Design, names: PlaceNames, transform: Transform | None) -> str:
    """For each alarm and each kind of warning, the consumers' points. An outline would take in others' customers."""
    xy = network.xy.copy()
    is_placed = np.isfinite(xy).all(axis=1)
    if transform:
        xy[is_placed] = transform(xy[is_placed])
        is_placed = np.isfinite(xy).all(axis=1)
    point_of = dict(zip(network.node_names(np.flatnonzero(is_placed)), xy[is_placed].tolist(), strict=True))
    features = []
    for row in design.playbook:
        warned = {"do not drink": tables.told_not_to_drink(row), "cut off": row.cut_off, "runs short": row.runs_short}
        for warning, consumers in warned.items():
            if not consumers:
                continue
            points = [point_of[consumer] for consumer in consumers if consumer in point_of]
            properties = {"alarm": row.sensor, "warning": warning, "consumers": len(consumers), "placed": len(points)}
            if names:
                properties["alarm_name"] = names.name("node", row.sensor)
            geometry = {"type": "MultiPoint", "coordinates": points} if points else None
            features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    # It can hold a million points, which the standard library takes seconds to write.
    return msgspec.json.encode(_empty_layer("warnings", transform) | {"features": features}).decode() + "\n"


def _empty_layer(name: str, transform: Transform | None) -> dict[str, Any]:
    layer: dict[str, Any] = {"type": "FeatureCollection", "name": name}
    if transform is None:
        layer["name"] = f"{name} (local coordinates)"
        layer["description"] = "Local coordinates of the model, not longitude and latitude. Use --crs for WGS84."
        layer["crs"] = {"type": "name", "properties": {"name": _LOCAL}}
    return layer


def _collection(name: str, features: list[_Feature], transform: Transform | None) -> str:
    layer = _empty_layer(name, transform)
    layer["features"] = [
        {"type": "Feature", "geometry": _geometry(feature, transform), "properties": feature.properties}
        for feature in features
    ]
    return json.dumps(layer, allow_nan=False) + "\n"


def _geometry(feature: _Feature, transform: Transform | None) -> dict[str, Any] | None:
    """What has no coordinates in the model has no geometry: an invented place would be taken for real."""
    placed = []
    for line in feature.lines:
        points = np.array(line, float)
        if transform and np.isfinite(points).all():
            points = transform(points)  # which gives infinity where it fails
        if np.isfinite(points).all():
            placed.append(points.tolist())
    if not placed:
        return None
    if feature.kind == "Point":
        coordinates = placed[0][0]
    elif feature.kind == "LineString":
        coordinates = placed[0]
    else:
        coordinates = placed
    return {"type": feature.kind, "coordinates": coordinates}
