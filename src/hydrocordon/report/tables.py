"""A design as tables, shared by the terminal, the page and the CSV files."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hydrocordon.basics.phrases import clock
from hydrocordon.model.design import (
    Alarm,
    Design,
    Frontier,
    SourceResult,
    known,
    repeated_consumers,
    repeated_fallbacks,
)
from hydrocordon.model.fitting import fitting_ends
from hydrocordon.model.names import PlaceNames
from hydrocordon.model.network import LINK_KINDS, NODE_KINDS, Network
from hydrocordon.model.replay import EventResult
from hydrocordon.model.study import Study
from hydrocordon.report import purchases
from hydrocordon.report.sheet import Cell, Sheet
from hydrocordon.wording import verdict_of
from hydrocordon.wording.verdict import Verdict

NO_FALLBACK = "No fallback: no other valves would keep anyone out"
NO_GAP = "Nothing more to shut"
_CONFIRMATION = ("wait_for", "wait_about_min")
_PLAIN_STATES: dict[Cell, str] = {"cordoned": "sealed in", "open": "not sealed in"}
_OUTCOMES_WORST_FIRST = ("leaked", "inconclusive", "contained", "open")


def clutter(study: Study) -> tuple[str, ...]:
    """The columns of the device tables that a reader does not need."""
    has_existing = study.sensors.existing.any() or study.valves.existing.any() or study.hand_valves.any()
    return ("x", "y") if has_existing else ("x", "y", "status")


def _minutes(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds / 60, 1)


def _percent(share: float | None) -> float | None:
    return None if share is None else round(100 * share, 2)


def _place(network: Network, *nodes: int) -> tuple[float | None, float | None]:
    """The coordinates midway between some nodes, if the model has theirs."""
    middle = network.xy[list(nodes)].mean(axis=0)
    if np.isnan(middle).any():
        return None, None
    return float(middle[0]), float(middle[1])


def _with_purchases(sheet: Sheet, verdict: Verdict, in_words: bool = False) -> Sheet:
    """A table of sensors or of valves, with what each adds if the design says so."""
    if not verdict.design.purchases:
        return sheet
    bought = purchases.purchases_of(verdict.design, sheet.columns[0], [row[0] for row in sheet.rows])
    extend = purchases.with_worth_in_words if in_words else purchases.with_worth
    return extend(sheet, bought, verdict)


def sensor_sheet(study: Study, design: Design) -> Sheet:
    """The bill of sensors."""
    return _with_purchases(_sensors(study, design), verdict_of(design))


def shown_sensors(study: Study, design: Design) -> Sheet:
    """The same for a reader."""
    return _with_purchases(_sensors(study, design), verdict_of(design, study), in_words=True).without(*clutter(study))


def _sensors(study: Study, design: Design) -> Sheet:
    network = study.network
    rows = []
    for alarm in design.playbook:
        node = network.node_index[alarm.sensor]
        kind = NODE_KINDS[network.node_kind[node]] if network.model else None
        status = "existing" if study.sensors.existing[node] else "new"
        rows.append(
            (alarm.sensor, kind, status, float(study.sensors.cost[node]), alarm.sources, *_place(network, node))
        )
    return Sheet("Sensors", ("sensor", "on", "status", "cost", "watches", "x", "y"), rows)


def _valve_status(study: Study, link: int) -> str:
    if study.valves.existing[link]:
        return "existing"
    return "actuator" if study.hand_valves[link] else "new"


def _rounded_share(part: float | None) -> float | None:
    return None if part is None else float(f"{part:.6g}")


def shown_valves(study: Study, design: Design) -> Sheet:
    """The bill of valves for a reader, with what each exposes if it sticks in people or as a percentage."""
    verdict = verdict_of(design, study)
    headcount = verdict.headcount
    sheet = _with_purchases(_valves(study, design), verdict, in_words=True).without(*clutter(study))
    return sheet.rewording("if_stuck", lambda part: headcount.part(part) if isinstance(part, float) else part)


def valve_sheet(study: Study, design: Design) -> Sheet:
    """The bill of valves."""
    return _with_purchases(_valves(study, design), verdict_of(design))


def _valves(study: Study, design: Design) -> Sheet:
    network = study.network
    alarms = defaultdict(list)
    for alarm in design.playbook:
        for valve in alarm.valves:
            alarms[valve].append(alarm.sensor)
    fit_at = fitting_ends(network, design)
    names = network.link_ids

    def place(link: int) -> tuple[float | None, float | None]:
        return _place(network, int(network.start[link]), int(network.end[link]))

    columns: dict[str, Callable[[int], Cell]] = {
        "valve": lambda link: names[link],
        "on": lambda link: LINK_KINDS[network.link_kind[link]] if network.model else None,
        "from": lambda link: network.node_ids[network.start[link]],
        "to": lambda link: network.node_ids[network.end[link]],
        "fit_at": lambda link: fit_at[names[link]],
        "diameter_mm": lambda link: round(float(network.diameter[link]) * 1000) or None,
        "status": lambda link: _valve_status(study, link),
        "cost": lambda link: float(study.valves.cost[link]),
        "shut_on_alarm": lambda link: tuple(alarms[names[link]]),
        "x": lambda link: place(link)[0],
        "y": lambda link: place(link)[1],
        "if_stuck": lambda link: _rounded_share(design.if_stuck.get(names[link])),
    }
    return Sheet.of("Valves", [network.link_index[valve] for valve in fit_at], **columns)


def source_sheet(design: Design) -> Sheet:
    """What the design does for each source, the riskiest first."""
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
    return _in_units(Sheet("Entry points", columns, rows), verdict)


def shown_sources(design: Design) -> Sheet:
    """The same in a reader's words."""
    return source_sheet(design).rewording("state", _PLAIN_STATES.get)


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

    def before(source: SourceResult) -> Cell:
        risk = risk_before(design, source)
        return "not saved" if risk is None else verdict.risk_figure(risk)

    sheet = Sheet.of(
        "Entry points, the riskiest first",
        ranked,
        source=lambda source: source.id,
        state=lambda source: "sealed in" if source.cordoned else "not sealed in",
        risk_before_percent=before,
        risk_after_percent=lambda source: verdict.risk_figure(source.risk),
        sensors=lambda source: source.sensors,
        latest_alarm_min=lambda source: _minutes(source.detection_time),
    )
    return _in_units(sheet, verdict)


def unavoidable_sheet(design: Design) -> Sheet:
    """Why each consumer who cannot be protected is lost."""
    rows = [
        (lost.consumer, lost.source, "no valve site" if lost.arrival is None else _minutes(lost.arrival))
        for lost in design.exposures
    ]
    return Sheet("Consumers who cannot be protected", ("consumer", "source", "reached_after_min"), rows)


def _unserved(row: Alarm) -> Cell:
    return "unknown" if row.unserved is None and row.supply_note else _percent(row.unserved)


def _holds_out(row: Alarm) -> Cell:
    return "all day" if row.holds_out is None and row.unserved is not None else _minutes(row.holds_out)


def told_not_to_drink(row: Alarm) -> tuple[str, ...]:
    """The consumers who are sealed in by a row, and those whom its notice warns."""
    return tuple(dict.fromkeys([*row.inside, *row.warn])) if row.warn else row.inside


def playbook_sheet(design: Design) -> Sheet:
    """What to do on each alarm, and what that costs in supply."""
    repeats = {sensor: f"as for alarm {first}" for sensor, first in repeated_consumers(design.playbook).items()}
    sheet = Sheet.of(
        "Playbook",
        design.playbook,
        alarm=lambda row: row.sensor,
        possible_sources=lambda row: row.sources,
        valves_to_shut=lambda row: row.valves,
        consumers_inside=lambda row: repeats.get(row.sensor, row.inside),
        consumers_cut_off=lambda row: repeats.get(row.sensor, row.cut_off),
        unserved_percent=_unserved,
        holds_out_min=_holds_out,
        consumers_short=lambda row: None if row.unserved is None else tuple(row.runs_short),
        supply_note=lambda row: row.supply_note,
        consumers_to_warn=lambda row: row.warn,
        not_first=lambda row: row.not_first or None,
        alarms_to_expect=lambda row: row.expected or None,
        wait_for=lambda row: row.confirmed_by,
        wait_about_min=lambda row: _minutes(row.confirm_within),
    )
    if design.settings.confirm == 1:
        sheet = sheet.dropping(*_CONFIRMATION)
    return sheet.dropping("consumers_to_warn") if design.settings.notice is None else sheet


def fallback_sheet(design: Design) -> Sheet:
    """For each valve of each row: what to shut if it sticks, by hand or remotely, and whom that seals in as well."""
    repeats = repeated_fallbacks(design.playbook)
    remote = set(design.valves)
    rows: list[tuple[Cell, ...]] = []
    for row in design.playbook:
        for valve, fallback in row.fallback.items():
            if fallback is None:
                rows.append((row.sensor, valve, None, None, None, NO_FALLBACK))
                continue
            added: Cell = fallback.adds
            if (row.sensor, valve) in repeats:
                added = "as for alarm {} and valve {}".format(*repeats[row.sensor, valve])
            by_hand = tuple(other for other in fallback.valves if other not in remote)
            remotely = tuple(other for other in fallback.valves if other in remote)
            note = "" if fallback.valves else NO_GAP
            rows.append((row.sensor, valve, by_hand, remotely, added, note))
    columns = ("alarm", "stuck_valve", "shut_by_hand", "shut_remotely", "consumers_added", "note")
    return Sheet("If a valve sticks", columns, rows)


def shown_playbook(design: Design) -> Sheet:
    """For a reader, who needs no columns about valves where there are none."""
    sheet = playbook_sheet(design)
    if verdict_of(design).only_warns:
        return sheet.without(*set(sheet.columns) - {"alarm", "possible_sources", "consumers_to_warn", *_CONFIRMATION})
    return sheet.without("supply_note")


def installed_sheet(design: Design) -> Sheet:
    """A file for --sites, in which the design's devices are there already."""
    rows = [("sensor", sensor, "existing") for sensor in design.sensors]
    rows += [("valve", valve, "existing") for valve in design.valves]
    sheet = Sheet("", ("type", "id", "status"), rows)
    names = PlaceNames(design.settings.names)
    if not names or not rows:
        return sheet
    return sheet.adding("name", [names.name("node" if kind == "sensor" else "link", site) for kind, site, _ in rows])


def frontier_sheet(frontier: Frontier) -> Sheet:
    """Each point's cost, devices and risk."""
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
        sensors_alone_percent=alone,
    )
    if not frontier.sensors_alone:
        sheet = sheet.dropping("sensors_alone_percent")
    return _in_units(sheet, verdict)


def shown_frontier(frontier: Frontier, study: Study) -> Sheet:
    """The same in a reader's words, with money and people."""
    verdict = verdict_of(frontier.points[0], study)
    sheet = frontier_sheet(frontier)
    sheet = sheet.rewording("cost", lambda cost: verdict.money(cost) if isinstance(cost, float) else cost)
    at = sheet.columns.index("knee")
    marked = [(*row[:at], _mark(frontier, position), *row[at + 1 :]) for position, row in enumerate(sheet.rows)]
    sheet = replace(sheet, rows=marked)
    sheet = sheet.rewording("status", lambda status: "proved optimal" if status == "optimal" else "")
    if not study.people or study.settings.measure:
        return sheet
    at_risk = [round(known(point.risk) * study.people) for point in frontier.points]
    at = sheet.columns.index("risk_percent")
    rows = [(*row[:at], people, *row[at:]) for row, people in zip(sheet.rows, at_risk, strict=True)]
    return Sheet(sheet.title, (*sheet.columns[:at], "people_at_risk", *sheet.columns[at:]), rows)


def _mark(frontier: Frontier, position: int) -> str:
    marks = {"your budget": frontier.answer, "best value": frontier.knee}
    return ", ".join(mark for mark, marked in marks.items() if marked == position)


def replay_sheet(results: Sequence[EventResult]) -> Sheet:
    """Each replayed event, those that failed first."""
    return Sheet.of(
        "Replayed events",
        sorted(results, key=lambda result: _OUTCOMES_WORST_FIRST.index(result.outcome)),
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
