"""What each command does: read the inputs, make one call to the library, and print or write the result."""

from collections.abc import Mapping
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import typer

import hydrocordon
from hydrocordon.cli import summary
from hydrocordon.cli.inputs import Inputs
from hydrocordon.cli.terminal import FAILED, say, warn, working
from hydrocordon.formats.design_json import to_json
from hydrocordon.formats.output import write_files

_DEMO_SOURCES = "reservoirs,tanks,tag:hydrant"


def demo(output: Path, as_json: bool) -> None:
    with as_file(files("hydrocordon") / "data" / "town.inp") as town:
        copy, text = output / town.name, town.read_text("ascii")
        if not copy.exists():
            write_files(output, {town.name: text})
        elif copy.read_text("latin-1") != text:
            warn([f"{copy} has been changed, so it is left as it is. The demo uses its own town."])
        design(town, None, {"vulnerable": _DEMO_SOURCES}, output, as_json)
    say(f'Try next: hydrocordon design "{copy}" --vulnerable {_DEMO_SOURCES} --delay 20min')


def inspect(path: Path, encoding: str | None, vulnerable: str | None, as_json: bool) -> None:
    with working():
        inputs = Inputs.open(path, encoding)
        found = hydrocordon.inspect(inputs.network, vulnerable=None if vulnerable is None else inputs.ids(vulnerable))
    if as_json:
        warn([*inputs.notices, *found.notices])
        print(to_json(found), end="")
    else:
        warn(inputs.notices)
        summary.print_inspection(found)


def design(path: Path, encoding: str | None, options: Mapping[str, Any], output: Path | None, as_json: bool) -> None:
    with working():
        inputs = Inputs.open(path, encoding)
        result = inputs.noted(hydrocordon.design(inputs.network, inputs.problem(options)))
    warn(result.notices)
    if as_json:
        print(to_json(result), end="")
    else:
        summary.print_design(inputs.network, result)
    if output:
        write_files(output, {"design.json": to_json(result)}, inputs.files)
    if result.status == "infeasible":
        raise typer.Exit(FAILED)
