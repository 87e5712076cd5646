"""The commands. Each imports what it needs when it runs, so that help is quick."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hydrocordon import __version__
from hydrocordon.cli.options import problem_options
from hydrocordon.cli.terminal import guarded

app = typer.Typer(
    help="Place contamination sensors and shut-off valves together in a water network.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_FORMS = (
    "IDS is a comma-separated list of ids, reservoirs, tanks, inflows, junctions, all, tag:NAME or @FILE. "
    "TIME reads as 90s, 10min, 2h, 1:30 or 0."
)

Network = Annotated[Path, typer.Argument(metavar="NETWORK", help="An EPANET .inp, or a CSV of directed links.")]
Output = Annotated[Path | None, typer.Option("-o", "--output", metavar="DIR", help="Write the result's files here.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the summary.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="Of input files, where the guess is wrong.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"hydrocordon {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True, help="Show it.")] = False,
) -> None:
    pass


@app.command()
def demo(
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="Where the town and its report go.")
    ] = Path("hydrocordon-demo"),
    as_json: Json = False,
) -> None:
    """Design for a built-in town, and write the town out to experiment with."""
    with guarded():
        from hydrocordon.cli import commands

        commands.demo(output, as_json)


@app.command(epilog=_FORMS)
@problem_options("vulnerable")
def inspect(network: Network, as_json: Json = False, encoding: Encoding = None, **options: Any) -> None:
    """Show what was read from a network, and what looks wrong."""
    with guarded():
        from hydrocordon.cli import commands

        commands.inspect(network, encoding, options["vulnerable"], as_json)


@app.command(epilog=_FORMS)
@problem_options()
def design(
    network: Network, output: Output = None, as_json: Json = False, encoding: Encoding = None, **options: Any
) -> None:
    """Find the cheapest sensors and valves that contain every event, or the best for a budget."""
    with guarded():
        from hydrocordon.cli import commands

        commands.design(network, encoding, options, output, as_json)


def main() -> None:
    # Ids may hold * or ~, which must not be expanded as file names on Windows.
    app(prog_name="hydrocordon", windows_expand_args=False)
