"""A design as tables, shared by the terminal, the page and the CSV files."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from hydrocordon.basics.phrases import amount, clock, listing
from hydrocordon.model.design import Design, Frontier, SourceResult, known, repeated_consumers
from hydrocordon.model.network import LINK_KINDS, NODE_KINDS, Network
from hydrocordon.model.replay import EventResult
from hydrocordon.model.study import Study
from hydrocordon.wording import verdict_of
from hydrocordon.wording.sentences import Verdict

Cell = str | float | tuple[str, ...] | None
Item = TypeVar("Item")


@dataclass(frozen=True)
class Sheet:
    title: str
    columns: tuple[str, ...]
    rows: Sequence[tuple[Cell, ...]]

    @classmethod
    def of(cls, title: str, items: Iterable[Item], **columns: Callable[[Item], Cell]) -> "Sheet":
        """A row for each item, with each column's name beside what it shows."""
        return cls(title, tuple(columns), [tuple(cell(item) for cell in columns.values()) for item in items])

    @property
    def headings(self) -> list[str]:
        units = {"percent": "(%)"} | {unit: f"({unit})" for unit in ("min", "mm", "m", "m3", "kg", "people")}
        return [" ".join(units.get(word, word) for word in name.split("_")).capitalize() for name in self.columns]

    def without(self, *names: str) -> "Sheet":
        """Less these columns, and any that is empty throughout."""
        keep = [
            at
            for at, name in enumerate(self.columns)
            if name not in names and any(row[at] not in (None, "") for row in self.rows)
        ]
        rows = [tuple(row[at] for at in keep) for row in self.rows]
        return Sheet(self.title, tuple(self.columns[at] for at in keep), rows)


def show(cell: Cell, most: int) -> str:
    if isinstance(cell, tuple):
        return listing(cell, most) or "none"
    return "-" if cell is None else cell if isinstance(cell, str) else amount(cell)


def clutter(study: Study) -> tuple[str, ...]:
    """The columns of the device tables that a reader does not need."""
    return ("x", "y") if study.sensors.existing.any() or study.valves.existing.any() else ("x", "y", "status")


def _minutes(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds / 60, 1)


def _percent(share: float | None) -> float | None:
    return None if share is None else round(100 * share, 2)


def _place(network: Network, *nodes: int) -> tuple[float | None, float | None]:
    x, y = network.xy[list(nodes)].mean(axis=0).tolist()
    return (x, y) if x == x and y == y else (None, None)


def sensor_sheet(study: Study, design: Design) -> Sheet:
    network, rows = study.network, []
    for alarm in design.playbook:
        node = network.node_index[alarm.sensor]
        kind = NODE_KINDS[network.node_kind[node]] if network.model else None
        status = "existing" if study.sensors.existing[node] else "new"
        rows.append(
            (alarm.sensor, kind, status, float(study.sensors.cost[node]), alarm.sources, *_place(network, node))
        )
    return Sheet("Sensors", ("sensor", "on", "status", "cost", "watches", "x", "y"), rows)


def fitting_ends(network: Network, design: Design) -> dict[str, tuple[str, ...]]:
    """Where on its link each valve belongs: away from the cordon, since the front may be inside the link."""
    segment = {node: number for number, nodes in enumerate(design.segments) for node in nodes}
    cordons = defaultdict(list)
    for cordon in {frozenset(source.segments) for source in design.sources}:
        for number in cordon:
            cordons[number].append(cordon)
    ends = {}
    for valve in design.valves:
        link = network.link_index[valve]
        start, end = network.node_ids[network.start[link]], network.node_ids[network.end[link]]
        outer = [
            far
            for near, far in ((end, start), (start, end))
            if any(segment.get(far) not in cordon for cordon in cordons[segment.get(near, -1)])
        ]
        ends[valve] = tuple(outer) or (end,)
    return ends


def valve_sheet(study: Study, design: Design) -> Sheet:
    network, rows, alarms = study.network, [], defaultdict(list)
    for alarm in design.playbook:
        for valve in alarm.valves:
            alarms[valve].append(alarm.sensor)
    for valve, fit_at in fitting_ends(network, design).items():
        link = network.link_index[valve]
        ends = int(network.start[link]), int(network.end[link])
        kind = LINK_KINDS[network.link_kind[link]] if network.model else None
        pipe = (*(network.node_ids[end] for end in ends), fit_at, round(float(network.diameter[link]) * 1000) or None)
        terms = "existing" if study.valves.existing[link] else "new", float(study.valves.cost[link])
        rows.append((valve, kind, *pipe, *terms, tuple(alarms[valve]), *_place(network, *ends)))
    columns = ("valve", "on", "from", "to", "fit_at", "diameter_mm", "status", "cost", "shut_on_alarm", "x", "y")
    return Sheet("Valves", columns, rows)


def source_sheet(design: Design) -> Sheet:
    verdict = verdict_of(design)
    cells: dict[str, Callable[[SourceResult], Cell]] = {
        "source": lambda source: source.id,
        "state": lambda source: "cordoned" if source.cordoned else "open",
        "sensors": lambda source: source.sensors,
        "hops_to_sense": lambda source: source.detection_time,
        "latest_alarm_min": lambda source: _minutes(source.detection_time),
        "spare_min": lambda source: _minutes(source.spare_time),
        "unseen_events": lambda source: source.undetected or None,
        "risk_percent": lambda source: verdict.risk_figure(source.risk),
    }
    columns = verdict.source_columns
    by_risk = sorted(design.sources, key=lambda source: 0 if source.risk is None else -source.risk)
    rows = [tuple(cells[name](source) for name in columns) for source in by_risk]
    return _in_units(Sheet("Sources", columns, rows), verdict)


def _in_units(sheet: Sheet, verdict: Verdict) -> Sheet:
    """The columns of risk are named for what the design's risk counts."""
    return replace(sheet, columns=tuple(name.replace("_percent", f"_{verdict.risk_unit}") for name in sheet.columns))


def risk_before(design: Design, source: SourceResult) -> float | None:
    """Older files lack it, but without a notice an open source's risk is that with nothing shut."""
    same = source.baseline_risk is None and not source.cordoned and design.settings.notice is None
    return source.risk if same else source.baseline_risk


def riskiest_sheet(design: Design) -> Sheet:
    """The sources that a budget leaves with most risk."""
    ranked = sorted(design.sources, key=lambda source: (-(source.risk or 0), -(risk_before(design, source) or 0)))
    verdict = verdict_of(design)
    sheet = Sheet.of(
        "Sources of highest risk",
        ranked,
        source=lambda source: source.id,
        state=lambda source: "cordoned" if source.cordoned else "open",
        risk_before_percent=lambda source: (
            "not saved" if (risk := risk_before(design, source)) is None else verdict.risk_figure(risk)
        ),
        risk_after_percent=lambda source: verdict.risk_figure(source.risk),
        sensors=lambda source: source.sensors,
        latest_alarm_min=lambda source: _minutes(source.detection_time),
    )
    return _in_units(sheet, verdict)


def unavoidable_sheet(design: Design) -> Sheet:
    rows = [
        (lost.consumer, lost.source, "no valve site" if lost.arrival is None else _minutes(lost.arrival))
        for lost in design.exposures
    ]
    return Sheet("Consumers who cannot be protected", ("consumer", "source", "reached_after_min"), rows)


def playbook_sheet(design: Design) -> Sheet:
    repeats = {sensor: f"as for alarm {first}" for sensor, first in repeated_consumers(design.playbook).items()}
    sheet = Sheet.of(
        "Playbook",
        design.playbook,
        alarm=lambda row: row.sensor,
        possible_sources=lambda row: row.sources,
        valves_to_shut=lambda row: row.valves,
        consumers_inside=lambda row: repeats.get(row.sensor, row.inside),
        consumers_cut_off=lambda row: repeats.get(row.sensor, row.cut_off),
        unserved_percent=lambda row: "unknown" if row.unserved is None and row.supply_note else _percent(row.unserved),
        holds_out_min=lambda row: (
            "all day" if row.holds_out is None and row.unserved is not None else _minutes(row.holds_out)
        ),
        consumers_short=lambda row: None if row.unserved is None else tuple(row.runs_short),
        supply_note=lambda row: row.supply_note,
        consumers_to_warn=lambda row: row.warn,
        not_first=lambda row: row.not_first or None,
        alarms_to_expect=lambda row: row.expected or None,
    )
    if design.settings.notice is not None:
        return sheet
    warn = sheet.columns.index("consumers_to_warn")
    columns = sheet.columns[:warn] + sheet.columns[warn + 1 :]
    return Sheet(sheet.title, columns, [row[:warn] + row[warn + 1 :] for row in sheet.rows])


def shown_playbook(design: Design) -> Sheet:
    """For a reader, who needs no columns about valves where there are none."""
    sheet = playbook_sheet(design)
    if verdict_of(design).only_warns:
        return sheet.without(*set(sheet.columns) - {"alarm", "possible_sources", "consumers_to_warn"})
    return sheet.without("supply_note")


def installed_sheet(design: Design) -> Sheet:
    """A file for --sites, in which the design's devices are there already."""
    kinds = ("sensor", design.sensors), ("valve", design.valves)
    return Sheet("", ("type", "id", "status"), [(kind, name, "existing") for kind, names in kinds for name in names])


def frontier_sheet(frontier: Frontier) -> Sheet:
    verdict = verdict_of(frontier.points[0])

    def alone(point: Design) -> float | None:
        within = [known(other.risk) for other in frontier.sensors_alone if known(other.cost) <= known(point.cost)]
        return verdict.risk_figure(min(within, default=None))

    sheet = Sheet.of(
        f"{verdict.risk_name} against cost",
        frontier.points,
        point=lambda point: frontier.points.index(point) + 1,
        cost=lambda point: point.cost,
        sensors=lambda point: len(point.sensors),
        valves=lambda point: len(point.valves),
        risk_percent=lambda point: verdict.risk_figure(point.risk),
        bound_percent=lambda point: verdict.risk_figure(point.bound),
        cordoned_sources=lambda point: sum(source.cordoned for source in point.sources),
        status=lambda point: point.status,
        knee=lambda point: "knee" if point is frontier.points[frontier.knee] else "",
        **({"sensors_alone_percent": alone} if frontier.sensors_alone else {}),
    )
    return _in_units(sheet, verdict)


def replay_sheet(results: Sequence[EventResult]) -> Sheet:
    return Sheet.of(
        "Replayed events",
        sorted(results, key=lambda result: ("leaked", "inconclusive", "contained", "open").index(result.outcome)),
        source=lambda result: result.source,
        start=lambda result: clock(result.start),
        demand_scale=lambda result: result.demand_scale,
        outcome=lambda result: result.outcome,
        alarm=lambda result: result.sensor,
        alarm_min=lambda result: _minutes(result.alarm),
        exposed=lambda result: tuple(result.exposed),
        drunk_m3=lambda result: round(result.drunk_m3, 2),
        unserved_m3=lambda result: round(result.unserved_m3, 1),
        note=lambda result: result.note,
        demand_draw=lambda result: result.demand_draw or None,
    )
