"""Standard output: results for an engineer at a terminal."""

import sys
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hydrocordon.basics.phrases import count, listing
from hydrocordon.checks.checkup import Inspection
from hydrocordon.cli.terminal import harmless
from hydrocordon.model.design import Design, Frontier, with_replay
from hydrocordon.model.impact import Impact
from hydrocordon.model.network import Network
from hydrocordon.model.replay import Replay
from hydrocordon.model.study import make_study
from hydrocordon.report import tables
from hydrocordon.wording import verdict_of
from hydrocordon.wording.contaminant import impact_headline, impact_terms, valve_terms
from hydrocordon.wording.replay import failure, replay_terms, replay_verdict
from hydrocordon.wording.supply import critical_verdict, supply_verdict

_MOST_ROWS = 100
_MOST_DETAIL = 15
_RISKIEST = 10


class _Page:
    def __init__(self) -> None:
        self.console = Console(highlight=False, width=None if sys.stdout.isatty() else 110)

    def line(self, text: str, style: str = "") -> None:
        self.console.print(Text(harmless(text), style), soft_wrap=not sys.stdout.isatty())

    def heading(self, text: str, style: str = "bold") -> None:
        self.console.print()
        self.line(text, style)

    def section(self, title: str, lines: Iterable[str]) -> None:
        if every := list(lines):
            self.heading(title)
            for line in every:
                self.line(f"  {line}")

    def sheet(self, sheet: tables.Sheet, most: int = _MOST_ROWS, whole: str = "") -> None:
        """`whole` names a column whose lists are never shortened."""
        if not sheet.rows:
            return
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, header_style="", collapse_padding=True)
        for heading in sheet.headings:
            table.add_column(heading, overflow="fold")
        for row in sheet.rows[:most]:
            cells = zip(row, sheet.columns, strict=True)
            table.add_row(*(Text(harmless(tables.show(cell, 10**6 if name == whole else 4))) for cell, name in cells))
        self.heading(sheet.title)
        self.console.print(table)
        if len(sheet.rows) > most:
            self.line(f"  ... and {len(sheet.rows) - most:,} more; -o DIR and --json give them all.")


def print_design(network: Network, design: Design) -> None:
    page, study, verdict = _Page(), make_study(network, design.settings), verdict_of(design)
    page.line(f"{network.name}: {count(network.nodes, 'node')}, {count(network.links, 'link')}", "bold")
    page.section("Assumed", verdict.assumptions())
    page.sheet(tables.sensor_sheet(study, design).without(*tables.clutter(study)))
    page.sheet(tables.valve_sheet(study, design).without(*tables.clutter(study)))
    if design.baseline_risk is None:
        sources = tables.source_sheet(design).without(*verdict.idle_columns)
        page.sheet(sources, _MOST_DETAIL if len(design.sources) > _MOST_ROWS else _MOST_ROWS)
    else:
        page.sheet(tables.riskiest_sheet(design).without(*verdict.idle_columns), _RISKIEST)
    if design.dirty_side:
        sides = (("Dirty", design.dirty_side), ("Clean", design.clean_side))
        page.section("The cut", (f"{name} side, {count(len(ids), 'node')}: {listing(ids, 30)}" for name, ids in sides))
    if not verdict.only_warns:
        page.sheet(tables.unavoidable_sheet(design), _MOST_DETAIL if len(design.exposures) > _MOST_ROWS else _MOST_ROWS)
    page.sheet(tables.shown_playbook(design), whole="valves_to_shut")
    if design.replay:
        _failures(page, design.replay)
    page.heading(verdict.headline(), "bold green" if verdict.is_sound else "bold red")
    for topic, text in verdict.lines():
        page.line(f"  {topic}: {text}")


def print_frontier(network: Network, frontier: Frontier) -> None:
    page, knee = _Page(), frontier.points[frontier.knee]
    page.line(f"{network.name}: {count(network.nodes, 'node')}, {count(network.links, 'link')}", "bold")
    page.section("Assumed", verdict_of(frontier.points[-1]).assumptions())
    page.sheet(tables.frontier_sheet(frontier))
    page.heading(f"At the knee, point {frontier.knee + 1}. {verdict_of(knee).headline()}", "bold green")
    for topic, text in (
        ("Sensors", listing(knee.sensors, 60)),
        ("Valves", listing(knee.valves, 60)),
        *verdict_of(knee).lines(),
    ):
        page.line(f"  {topic}: {text or 'none'}")


def print_impact(network: Network, found: Impact) -> None:
    from hydrocordon.report.impact import measure_sheet, valve_sheet

    page = _Page()
    page.line(f"{network.name}: {count(network.nodes, 'node')}, {count(network.links, 'link')}", "bold")
    page.section("Assumed", impact_terms(found))
    page.sheet(measure_sheet(found).without())
    if found.valves:
        page.sheet(valve_sheet(found))
        page.line(f"  {valve_terms(found.valves)}")
    page.heading(impact_headline(found), "bold green")


def _failures(page: _Page, replay: Replay) -> None:
    failed = [result for result in replay.results if result.outcome in ("leaked", "inconclusive")]
    rest = [f"... and {len(failed) - _MOST_DETAIL:,} more."] * (len(failed) > _MOST_DETAIL)
    page.section("Events that did not hold", [*map(failure, failed[:_MOST_DETAIL]), *rest])


def print_replay(design: Design, replay: Replay) -> None:
    page = _Page()
    page.line(replay_terms(replay))
    scaled = any(result.demand_scale != 1 for result in replay.results)
    page.sheet(tables.replay_sheet(replay.results).without("note", *(() if scaled else ("demand_scale",))), 40)
    rows = tables.playbook_sheet(with_replay(design, replay))
    page.sheet(rows.without("possible_sources", "consumers_inside", "consumers_cut_off", "supply_note"))
    _failures(page, replay)
    page.heading(replay_verdict(replay), "bold green" if replay.holds else "bold red")
    verdict = verdict_of(with_replay(design, replay))
    for topic, text in (
        ("The design assumed", verdict.terms()),
        ("Supply", supply_verdict(verdict.design)),
        ("Critical", critical_verdict(verdict.design)),
        *verdict.findings(),
    ):
        if text:
            page.line(f"  {topic}: {text}")


def print_inspection(found: Inspection) -> None:
    page = _Page()
    page.line(found.network_name + (f": {found.title}" if found.title else ""), "bold")
    nodes = ", ".join(count(getattr(found, kind + "s"), kind) for kind in ("junction", "reservoir", "tank"))
    links = ", ".join(count(getattr(found, kind + "s"), kind) for kind in ("pipe", "pump", "valve"))
    lines = [f"{count(found.nodes, 'node')} and {count(found.links, 'link')}, with steady flow."]
    if found.consumed_m3 is not None:
        lines = [
            f"{count(found.nodes, 'node')}: {nodes}",
            f"{count(found.links, 'link')}: {links}",
            f"{count(found.consumers, 'consumer')}; {found.consumed_m3:,.0f} m3 delivered in the first 24 h",
            f"Flow units {found.flow_units}; {count(found.hydraulic_steps, 'hydraulic step')} in 48 h",
        ]
    lines += [f"{name}: {listing(ids, 20)}" for name, ids in (("Sources", found.sources), ("Tags", found.tags)) if ids]
    page.section("Read", lines)
    page.section("Repaired, assumed or left out", found.notices)
    page.section("Check-up", [finding.message for finding in found.findings] or ["Nothing looks wrong."])
