"""An impact as tables, a GIS layer and a page."""

from typing import Any

from hydrocordon.basics.phrases import share
from hydrocordon.formats.design_json import to_json
from hydrocordon.model.impact import EXCEEDED, Estimate, Impact
from hydrocordon.model.study import Study
from hydrocordon.report import curve, page
from hydrocordon.report.bundle import sheet_csv
from hydrocordon.report.gis import point_layer
from hydrocordon.report.sheet import Cell, Sheet
from hydrocordon.wording import contaminant as words
from hydrocordon.wording.contaminant import MEASURE_NAMES, UNITS, harm_text, in_units


def measure_sheet(impact: Impact) -> Sheet:
    """Each measure's statistics, with the sensors and without."""
    rows: list[tuple[Cell, ...]] = []
    for name in impact.measures:
        cases = {"no devices": impact.without_devices[name]}
        if impact.sensors:
            cases = {"sensors": impact.measures[name], **cases}
        title = MEASURE_NAMES[name].capitalize()
        for case, statistics in cases.items():
            figures = (None if value is None else harm_text(name, value) for value in vars(statistics).values())
            rows.append((title, case, *figures))
            title = ""
    return Sheet("Harm", ("measure", "with", "mean", "mean_if_detected", "worst", "worst_5%_(cvar)"), rows)


def mean_sheet(impact: Impact) -> Sheet:
    """The same in one row for each measure, people first."""
    sheet = Sheet.of(
        "Harm",
        list(impact.measures)[::-1],
        measure=lambda name: MEASURE_NAMES[name].capitalize(),
        mean=lambda name: harm_text(name, impact.measures[name].mean),
        worst=lambda name: harm_text(name, impact.measures[name].worst),
        mean_with_no_devices=lambda name: harm_text(name, impact.without_devices[name].mean),
    )
    return sheet if impact.sensors else sheet.dropping("mean_with_no_devices")


def valve_sheet(impact: Impact) -> Sheet:
    """The sampled means with the valves and without, each with its confidence interval."""

    def text(name: str, estimate: Estimate) -> str:
        low, high = (harm_text(name, end).removesuffix(UNITS[name].sign) for end in (estimate.low, estimate.high))
        return f"{harm_text(name, estimate.mean)} ({low} to {high})"

    rows = []
    sample = impact.valves
    if sample:
        for name in reversed(list(sample.sensors_alone)):
            estimates = (sample.sensors_alone[name], sample.with_valves[name], sample.saved[name])
            rows.append((MEASURE_NAMES[name].capitalize(), *(text(name, estimate) for estimate in estimates)))
    return Sheet("What the valves are worth", ("measure", "sensors_alone", "with_valves", "saved"), rows)


def source_sheet(impact: Impact) -> Sheet:
    """Means over each source's events."""
    names = [name for name in impact.measures if name != "missed"]
    columns = [name if name == "people" else f"{name}_{UNITS[name].column}" for name in names]
    rows: list[tuple[Any, ...]] = [
        (
            source.id,
            in_units("missed", source.detected),
            *(in_units(name, means[name]) for means in (source.measures, source.without_devices) for name in names),
        )
        for source in impact.sources
    ]
    without_devices = [f"no_devices_{name}" for name in columns]
    return Sheet("Entry points", ("source", "detected_percent", *columns, *without_devices), rows)


def impact_files(study: Study, impact: Impact, crs: str | None) -> dict[str, str]:
    """Every file that describes an impact, the page first."""
    sources = source_sheet(impact)
    return {
        "impact.html": _page(study, impact),
        "impact.json": to_json(impact),
        "impact.csv": sheet_csv(sources),
        "impact.geojson": point_layer(study.network, "impact", sources, crs),
    }


def _page(study: Study, impact: Impact) -> str:
    index = study.network.node_index
    means = {
        name: [
            [in_units(name, source.without_devices[name]) for source in impact.sources],
            [in_units(name, source.measures[name]) for source in impact.sources],
        ]
        for name in impact.measures
    }
    data = page.network_data(study) | {
        "sources": [index[source.id] for source in impact.sources],
        "sensors": [index[name] for name in impact.sensors],
        "means": means,
        "units": {name: UNITS[name].sign for name in impact.measures},
    }
    return page.render(
        "impact.html",
        ("map.js", "impact.js"),
        study,
        data,
        impact=impact,
        words=words,
        measures=measure_sheet(impact),
        valves=valve_sheet(impact),
        charts={name: _chart(impact, name) for name in impact.measures},
        first=words.main_measure(impact),
    )


def _chart(impact: Impact, name: str) -> dict[str, Any]:
    """The share of events that do more than each harm, as shares of the chart's width and height."""
    lines = [impact.distribution_without_devices[name]]
    if impact.sensors:
        lines.append(impact.distribution[name])
    ticks = curve.ticks(max(line[0] for line in lines) * UNITS[name].per_si)
    scale = UNITS[name].per_si / ticks[-1]
    points = []
    for line in lines:
        corners = [f"{harm * scale:.4f},{1 - part:.3f}" for harm, part in zip(line, EXCEEDED, strict=True)]
        points.append(" ".join(["0,0", *reversed(corners)]))
    return {
        "lines": points,
        "harms": [(tick / ticks[-1], harm_text(name, tick / UNITS[name].per_si)) for tick in ticks],
        "shares": [(at / 4, share(at / 4)) for at in range(5)],
    }
