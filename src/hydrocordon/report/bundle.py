"""Every file that describes a result."""

from hydrocordon.formats.design_json import to_json
from hydrocordon.formats.table import csv_text
from hydrocordon.model.design import Design, Frontier
from hydrocordon.model.network import Network
from hydrocordon.model.study import make_study
from hydrocordon.report import tables

_CELL = 32_000  # characters; Excel breaks a row at a cell of 32,767


def result_files(network: Network, result: Design | Frontier, crs: str | None = None) -> dict[str, str]:
    """Of a frontier, the tables and design.json are those of its knee."""
    if isinstance(result, Design):
        return _design_files(network, result)
    files = _design_files(network, result.points[result.knee])
    files |= {"frontier.json": to_json(result), "frontier.csv": sheet_csv(tables.frontier_sheet(result))}
    return files | {f"design-{number}.json": to_json(point) for number, point in enumerate(result.points, 1)}


def _design_files(network: Network, design: Design) -> dict[str, str]:
    study = make_study(network, design.settings)
    sheets = {
        "sensors.csv": tables.sensor_sheet(study, design),
        "valves.csv": tables.valve_sheet(study, design),
        "playbook.csv": tables.playbook_sheet(design),
        "replay.csv": tables.replay_sheet(design.replay.results if design.replay else ()),
    }
    return {"design.json": to_json(design)} | {name: sheet_csv(sheet) for name, sheet in sheets.items()}


def sheet_csv(sheet: tables.Sheet) -> str:
    """A list too long for one cell goes on in further rows, which repeat only the first column."""
    rows = []
    for row in sheet.rows:
        parts = [_cells(cell) if isinstance(cell, tuple) else [cell] for cell in row]
        for at in range(max(map(len, parts))):
            rows.append([parts[0][0], *(its[at] if at < len(its) else None for its in parts[1:])])
    return csv_text(sheet.columns, rows)


def _cells(ids: tuple[str, ...]) -> list[str | float | None]:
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
