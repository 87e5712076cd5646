"""Every file that describes a result."""

from hydrocordon.formats.design_json import to_json
from hydrocordon.formats.tables.rows import csv_text
from hydrocordon.model.design import Design, Frontier
from hydrocordon.model.names import PlaceNames
from hydrocordon.model.study import Study
from hydrocordon.report import tables
from hydrocordon.report.board import render_board
from hydrocordon.report.cards import card_files
from hydrocordon.report.gis import geojson_layers
from hydrocordon.report.naming import with_name_columns
from hydrocordon.report.page import render_page
from hydrocordon.report.paper_map import PaperMaps
from hydrocordon.report.phases import phase_sheet, phases_of
from hydrocordon.report.races import RaceAnimations
from hydrocordon.report.sheet import Sheet
from hydrocordon.wording import verdict_of
from hydrocordon.wording.frontier import point_title

_CELL = 32_000  # characters; Excel breaks a row at a cell of 32,767


def result_files(study: Study, result: Design | Frontier, races: RaceAnimations, crs: str | None) -> dict[str, str]:
    """Of a frontier, design.json, the tables and the layers are its knee's. What is printed is its shown point's."""
    design = result.points[result.knee] if isinstance(result, Frontier) else result
    files = {"report.html": render_page(study, result, races), "design.json": to_json(design)}
    # Empty tables are written too, so that none is left over from an earlier run in the same folder.
    sheets = {
        "sensors.csv": tables.sensor_sheet(study, design),
        "valves.csv": tables.valve_sheet(study, design),
        "installed.csv": tables.installed_sheet(design),
        "playbook.csv": tables.playbook_sheet(design),
        "fallback.csv": tables.fallback_sheet(design),
        "sources.csv": tables.source_sheet(design),
        "unavoidable.csv": tables.unavoidable_sheet(design),
        "replay.csv": tables.replay_sheet(design.replay.results if design.replay else ()),
    }
    if isinstance(result, Frontier):
        sheets["frontier.csv"] = tables.frontier_sheet(result)
        phases = phases_of(study, result) if result.phases else []
        sheets["phases.csv"] = phase_sheet(study, phases, verdict_of(design))
        files["frontier.json"] = to_json(result)
        files |= {f"design-{number}.json": to_json(point) for number, point in enumerate(result.points, 1)}
        files |= {f"sensors-alone-{at}.json": to_json(point) for at, point in enumerate(result.sensors_alone, 1)}
    names = PlaceNames(design.settings.names)
    for name, sheet in sheets.items():
        files[name] = sheet_csv(sheet if name == "phases.csv" else with_name_columns(sheet, names))
    return files | _files_for_paper(study, result) | geojson_layers(study, design, crs)


def _files_for_paper(study: Study, result: Design | Frontier) -> dict[str, str]:
    """The board's page, and the cards."""
    maps = PaperMaps(study.network)
    files = {"board.html": render_board(study, result, maps)}
    if isinstance(result, Design):
        return files | card_files(study, result, maps, "cards", subtitle="")
    if not result.phases:
        return files | card_files(study, result.points[result.shown], maps, "cards", point_title(result, result.shown))
    for number, design in enumerate(result.points, 1):
        subtitle = f"After phase {number} of {len(result.points)}"
        files |= card_files(study, design, maps, f"cards-{number}", subtitle)
    files["cards.html"] = files[f"cards-{result.shown + 1}.html"]
    files["cards.csv"] = files[f"cards-{result.shown + 1}.csv"]
    return files


def sheet_csv(sheet: Sheet) -> str:
    """A list too long for one cell goes on in further rows, which repeat only the first column."""
    rows = []
    for row in sheet.rows:
        parts = [_cells(cell) if isinstance(cell, tuple) else [cell] for cell in row]
        for at in range(max(map(len, parts))):
            rows.append([parts[0][0], *(cells[at] if at < len(cells) else None for cells in parts[1:])])
    return csv_text(sheet.columns, rows)


def _cells(ids: tuple[str, ...]) -> list[str | float | None]:
    """A list of ids, in as many cells as it needs."""
    # The space keeps a spreadsheet from reading "1,2" as a number.
    groups: list[list[str]] = [[]]
    used = 0
    for name in ids:
        used += len(name) + 2
        if used > _CELL and groups[-1]:
            groups.append([])
            used = len(name) + 2
        groups[-1].append(name)
    return [", ".join(group) for group in groups]
