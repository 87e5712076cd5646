"""report.html: one file that works offline and sends nothing anywhere."""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from hydrocordon.basics import phrases
from hydrocordon.basics.version import __version__
from hydrocordon.model.design import Alarm, Design, Frontier, SourceResult, repeated_consumers, row_area
from hydrocordon.model.names import PlaceNames
from hydrocordon.model.network import Network
from hydrocordon.model.study import Study
from hydrocordon.report import curve, layout, phases, purchases, tables
from hydrocordon.report.naming import labeller
from hydrocordon.report.races import RaceAnimations
from hydrocordon.report.sheet import Cell, Sheet, show
from hydrocordon.wording import frontier as frontier_words
from hydrocordon.wording import replay, verdict_of
from hydrocordon.wording.contaminant import UNITS
from hydrocordon.wording.supply import percent
from hydrocordon.wording.verdict import ASSUMED, WORST

_GRID = 200_000  # steps across the map: finer than any screen at the deepest useful zoom
_HYPHENATED = re.compile(r"(?<!\S)\S{1,12}-\S{1,12}(?!\S)")


class _ShownSupply(NamedTuple):
    text: str
    delivery: tuple[int, ...]  # percent, by hour
    short: tuple[tuple[int, tuple[int, ...]], ...]  # seconds, and the steps between the nodes that run short then


def render_page(study: Study, result: Design | Frontier, races: RaceAnimations) -> str:
    """The page of a design, or of all the designs of a frontier."""
    designs = result.points if isinstance(result, Frontier) else (result,)
    shown = result.shown if isinstance(result, Frontier) else 0
    data = network_data(study) | {"spreads": races.spreads, "shown": shown, "hops": verdict_of(designs[0]).counts_hops}
    supplies: dict[_ShownSupply, int] = {}
    data["designs"] = [
        _design_data(study, design, runs, supplies) for design, runs in zip(designs, races.runs, strict=True)
    ]
    data["supplies"] = [supply._asdict() for supply in supplies]
    return render(
        "report.html",
        ("map.js", "front.js", "supply.js", "budget.js", "page.js"),
        study,
        data,
        designs=designs,
        shown=shown,
        frontier=result if isinstance(result, Frontier) else None,
        curve=curve.chart(result) if isinstance(result, Frontier) else None,
        verdicts=[verdict_of(design, study) for design in designs],
        titles={"worst": WORST, "assumed": ASSUMED},
        replay=replay,
        playbook_sheet=_playbook_sheet,
        plan=phases.phases_of(study, result) if isinstance(result, Frontier) and result.phases else [],
        shown_phases=phases.shown_phases,
        frontier_words=frontier_words,
        purchases=purchases,
    )


def render(template: str, scripts: Sequence[str], study: Study, data: dict[str, Any], **values: object) -> str:
    """Fill a template, with its scripts, its style and their `data` inside the page."""
    return _fill(
        template,
        study,
        style=_asset("report.css"),
        script=Markup("").join(map(_asset, scripts)),
        # No id can end the script element or open a comment, because no "<" is left in the data.
        data=Markup(json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")),
        **values,
    )


def render_for_paper(template: str, study: Study, **values: object) -> str:
    """Fill the template of a page that is made to be printed, and has no script."""
    return _fill(template, study, style=_asset("paper.css"), **values)


@cache
def _environment() -> Environment:
    loader = PackageLoader("hydrocordon.report", "assets")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["unbroken"] = _unbroken
    return environment


def _unbroken(text: str) -> Markup:
    """The text as markup in which no line ends inside an id such as P-282, which could be misread."""
    return Markup(_HYPHENATED.sub(r'<span class="id">\g<0></span>', str(escape(text))))


def _fill(template: str, study: Study, **values: object) -> str:
    network = study.network
    names = PlaceNames(study.settings.names)
    return (
        _environment()
        .get_template(template)
        .render(
            network=network,
            study=study,
            own_coordinates=layout.has_coordinates(network),
            placed=int(np.isnan(network.xy[:, 0]).sum()),
            phrases=phrases,
            tables=tables,
            show=show,
            names=names,
            labeller=partial(labeller, names),
            version=__version__,
            **values,
        )
    )


def _asset(name: str) -> Markup:
    return Markup((files("hydrocordon.report") / "assets" / name).read_text("utf-8"))


def network_data(study: Study) -> dict[str, Any]:
    """What the map's script needs to draw the network."""
    network = study.network
    xy = layout.positions(network)
    corner = xy.min(axis=0)
    size = max(float(np.ptp(xy, axis=0).max()), 1e-12)

    def on_grid(points: Any) -> list[int]:
        steps = np.clip((np.array(points) - corner) * (_GRID / size), -9 * _GRID, 9 * _GRID)
        return steps.round().astype(int).ravel().tolist()

    names = PlaceNames(study.settings.names)
    routes = {link: layout.route(network, xy, link)[1:-1] for link in network.bends}
    return {
        "nodeIds": network.node_ids,
        "linkIds": network.link_ids,
        "nodeLabels": {at: names.node(node) for at, node in enumerate(network.node_ids) if names.name("node", node)},
        "linkLabels": {at: names.link(link) for at, link in enumerate(network.link_ids) if names.name("link", link)},
        "xy": on_grid(xy),
        "nodeKind": network.node_kind.tolist(),
        "linkKind": network.link_kind.tolist(),
        "consumer": study.consumers.astype(int).tolist(),
        "start": network.start.tolist(),
        "end": network.end.tolist(),
        "diameter": (network.diameter * 1000).round().astype(int).tolist(),
        "critical": np.flatnonzero(study.critical).tolist(),
        "handValves": np.flatnonzero(study.hand_valves).tolist(),
        "closed": np.flatnonzero(network.closed).tolist(),
        "bends": {link: on_grid(points) for link, points in routes.items() if points},
        "sources": study.sources.tolist(),
        "delay": study.timing.delay,
    }


def _design_data(
    study: Study, design: Design, runs: Sequence[Any], supplies: dict[_ShownSupply, int]
) -> dict[str, Any]:
    """Adds to `supplies`, so that equal rows share one entry, across a frontier's designs too."""
    network = study.network
    repeats = repeated_consumers(design.playbook)
    measure = design.settings.measure

    def nodes(names: Sequence[str]) -> list[int]:
        return [network.node_index[name] for name in names]

    def links(names: Sequence[str]) -> list[int]:
        return [network.link_index[name] for name in names]

    def row_data(row: Alarm) -> dict[str, Any]:
        data = {
            "sensor": network.node_index[row.sensor],
            "valves": links(row.valves),
            "sources": nodes(row.sources),
            "area": sorted(row_area(design, row)),
            "warn": nodes(row.warn),
            "expected": nodes(row.expected),
            "confirmedBy": nodes(row.confirmed_by),
            "fallback": links(sorted({valve for each in row.fallback.values() if each for valve in each.valves})),
            "supply": supplies.setdefault(_shown_supply(network, row), len(supplies)),
        }
        if row.sensor in repeats:
            return data | {"as": network.node_index[repeats[row.sensor]]}
        return data | {"inside": nodes(row.inside), "cutOff": nodes(row.cut_off)}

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
        "risks": None if design.baseline_risk is None else [_risks(design, source) for source in design.sources],
        "unit": UNITS[measure].sign if measure else None,
        "onlyWarns": verdict_of(design).only_warns,
        "playbook": [row_data(row) for row in design.playbook],
    }


def _risks(design: Design, source: SourceResult) -> list[float | None]:
    """Before and after, in percent or the measure's unit, with the digits that the verdict gives."""
    unit = UNITS[design.settings.measure or "missed"].per_si
    risks = (tables.risk_before(design, source), source.risk)
    return [None if risk is None else float(f"{unit * risk:.3g}") for risk in risks]


def _shown_supply(network: Network, row: Alarm) -> _ShownSupply:
    by_time = defaultdict(list)
    for consumer, time in row.runs_short.items():
        by_time[round(time)].append(network.node_index[consumer])
    short = []
    for time, nodes in sorted(by_time.items()):
        steps = np.diff(sorted(nodes), prepend=0)  # far shorter in the page than the positions themselves
        short.append((time, tuple(steps.tolist())))
    delivery = tuple(round(100 * share) for share in row.delivery)
    return _ShownSupply(_supply_text(row), delivery, tuple(short))


def _supply_text(row: Alarm) -> str:
    if not row.valves:
        return "No valve is shut, so no water is lost."
    if row.unserved is None and row.supply_note:
        return f"The loss is unknown, because the simulation failed. {row.supply_note}"
    if row.unserved is None:
        return "Pressure was not checked, so many more may run short than those cut off. hydrocordon verify checks it."
    loss = f"Consumers lose {percent(row.unserved)} of a day's water"
    if row.unserved and row.worst_closure is not None:
        loss += f" if the valves shut at {phrases.clock(row.worst_closure)} model time, the worst closure tried"
    if row.holds_out is None:
        short = "Outside the sealed area, supply holds out for all 24 h."
    else:
        when = f"after {phrases.duration(row.holds_out)}" if row.holds_out else "at once"
        who = phrases.count(len(row.runs_short), "consumer")
        short = f"Outside the sealed area, {who} can run short, the first {when}."
    return f"{loss}. {short} {row.supply_note}".rstrip()


def _playbook_sheet(design: Design) -> Sheet:
    """The CSV's table with its supply columns in words, where a blank could be taken for no loss."""
    sheet = tables.shown_playbook(design).without("unserved_percent", "holds_out_min", "consumers_short")
    if not any(row.supply_note or (row.valves and row.unserved is not None) for row in design.playbook):
        return sheet
    rows = [(*cells, *_supply_cells(row)) for cells, row in zip(sheet.rows, design.playbook, strict=True)]
    return Sheet(sheet.title, (*sheet.columns, "unserved", "holds_out", "consumers_short"), rows)


def _supply_cells(row: Alarm) -> tuple[Cell, Cell, Cell]:
    if row.unserved is None:
        word = "unknown" if row.supply_note else "not checked"
        return word, word, word
    if row.holds_out is None:
        return percent(row.unserved), "all day", "none"
    return percent(row.unserved), phrases.duration(row.holds_out), tuple(row.runs_short)


def _rounded(seconds: float | None) -> int | None:
    return None if seconds is None else round(seconds)
