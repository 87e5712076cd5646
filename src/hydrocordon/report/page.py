"""report.html: one file that works offline and sends nothing anywhere."""

import json
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from hydrocordon.basics import phrases
from hydrocordon.basics.version import __version__
from hydrocordon.model.design import Design, Frontier, repeated_consumers
from hydrocordon.model.study import Study
from hydrocordon.report import layout, tables
from hydrocordon.report.races import Races
from hydrocordon.verdict import replay, verdict_of
from hydrocordon.verdict.sentences import LIMITS

_GRID = 200_000  # steps across the map: finer than any screen at the deepest useful zoom


def render_page(study: Study, result: Design | Frontier, races: Races) -> str:
    network = study.network
    designs = result.points if isinstance(result, Frontier) else (result,)
    shown = result.knee if isinstance(result, Frontier) else 0
    data = _network_data(study) | {"spreads": races.spreads, "shown": shown, "hops": verdict_of(designs[0]).counts_hops}
    data["designs"] = [_design_data(study, design, runs) for design, runs in zip(designs, races.runs, strict=True)]
    loader = PackageLoader("hydrocordon.report", "assets")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template("report.html").render(
        network=network,
        study=study,
        designs=designs,
        shown=shown,
        frontier=result if isinstance(result, Frontier) else None,
        curve=_curve(designs) if isinstance(result, Frontier) else None,
        own_coordinates=layout.has_coordinates(network),
        placed=int(np.isnan(network.xy[:, 0]).sum()),
        verdict_of=verdict_of,
        limits=LIMITS,
        replay=replay,
        phrases=phrases,
        tables=tables,
        version=__version__,
        style=_asset("report.css"),
        script=_asset("map.js") + _asset("page.js"),
        # No id can end the script element or open a comment, because no "<" is left in the data.
        data=Markup(json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")),
    )


def _asset(name: str) -> Markup:
    return Markup((files("hydrocordon.report") / "assets" / name).read_text("utf-8"))


def _network_data(study: Study) -> dict[str, Any]:
    network, xy = study.network, layout.positions(study.network)
    corner, size = xy.min(axis=0), max(float(np.ptp(xy, axis=0).max()), 1e-12)

    def on_grid(points: Any) -> list[int]:
        steps = np.clip((np.array(points) - corner) * (_GRID / size), -9 * _GRID, 9 * _GRID)
        return steps.round().astype(int).ravel().tolist()

    routes = {link: layout.route(network, xy, link)[1:-1] for link in network.bends}
    return {
        "nodeIds": network.node_ids,
        "linkIds": network.link_ids,
        "xy": on_grid(xy),
        "nodeKind": network.node_kind.tolist(),
        "linkKind": network.link_kind.tolist(),
        "consumer": study.consumers.astype(int).tolist(),
        "start": network.start.tolist(),
        "end": network.end.tolist(),
        "diameter": (network.diameter * 1000).round().astype(int).tolist(),
        "closed": np.flatnonzero(network.closed).tolist(),
        "bends": {link: on_grid(points) for link, points in routes.items() if points},
        "sources": study.sources.tolist(),
        "delay": study.timing.delay,
    }


def _design_data(study: Study, design: Design, runs: Sequence[Any]) -> dict[str, Any]:
    network, repeats = study.network, repeated_consumers(design.playbook)

    def nodes(names: Sequence[str]) -> list[int]:
        return [network.node_index[name] for name in names]

    def links(names: Sequence[str]) -> list[int]:
        return [network.link_index[name] for name in names]

    return {
        "sensors": nodes(design.sensors),
        "valves": links(design.valves),
        "unavoidable": nodes(design.unavoidable),
        "exposed": nodes(design.exposed),
        "segments": [nodes(segment) for segment in design.segments],
        "sources": [
            [network.node_index[source.id], source.segments, source.tightest_start, _rounded(source.spare_time), *run]
            for source, run in zip(design.sources, runs, strict=True)
        ],
        "playbook": [
            {"sensor": network.node_index[alarm.sensor], "valves": links(alarm.valves)}
            | {"sources": nodes(alarm.sources)}
            | (
                {"as": network.node_index[repeats[alarm.sensor]]}
                if alarm.sensor in repeats
                else {"inside": nodes(alarm.inside), "cutOff": nodes(alarm.cut_off)}
            )
            for alarm in design.playbook
        ],
    }


def _rounded(seconds: float | None) -> int | None:
    return None if seconds is None else round(seconds)


def _curve(designs: Sequence[Design]) -> dict[str, Any]:
    """The frontier's points and ticks, as shares of the chart's width and height."""
    points = np.array([(design.cost, design.risk) for design in designs], float)
    cost, risk = map(_ticks, points.max(axis=0))
    return {
        "points": (points / (cost[-1], risk[-1])).tolist(),
        "costs": [(tick / cost[-1], phrases.amount(tick)) for tick in cost],
        "risks": [(tick / risk[-1], phrases.share(tick)) for tick in risk],
    }


def _ticks(top: float) -> list[float]:
    top = top or 1.0
    power = 10 ** np.floor(np.log10(top / 5))
    step = float(next(size * power for size in (1, 2, 5, 10) if top <= 5 * size * power * (1 + 1e-9)))
    return [step * at for at in range(int(np.ceil(top / step - 1e-9)) + 1)]
