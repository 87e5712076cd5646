"""The commands. Each imports what it needs when it runs, so that help is quick."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from hydrocordon.basics.version import __version__
from hydrocordon.cli.options import GROUPS, PROBLEM, REPLAY, WORKERS, with_options
from hydrocordon.cli.terminal import guarded, leave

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
Folder = Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="Where the files go.")]
Crs = Annotated[
    str | None,
    typer.Option(metavar="SYSTEM", help="Of the coordinates, for GeoJSON: EPSG:32643.", rich_help_panel="Files"),
]
Json = Annotated[
    bool,
    typer.Option("--json", metavar="", help="Print one JSON object instead of the summary.", rich_help_panel="Files"),
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="Of input files, where the guess is wrong.", rich_help_panel="Files")
]


@contextmanager
def _commands() -> Iterator[Any]:
    with guarded():
        from hydrocordon.cli import commands

        yield commands


def _version(asked: bool) -> None:
    if asked:
        print(f"hydrocordon {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", metavar="", callback=_version, is_eager=True, help="Show it.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(output: Folder = Path("hydrocordon-demo"), as_json: Json = False) -> None:
    """Design for a built-in town, and write the town out to experiment with."""
    with _commands() as commands:
        commands.demo(output, as_json)


@app.command(epilog=_FORMS)
@with_options("vulnerable")
def inspect(network: Network, as_json: Json = False, encoding: Encoding = None, **options: Any) -> None:
    """Show what was read from a network, and what looks wrong."""
    with _commands() as commands:
        commands.inspect(network, encoding, options["vulnerable"], as_json)


@app.command(epilog=_FORMS)
@with_options(*PROBLEM, *REPLAY, first=("vulnerable", "delay", "max_unserved", "budget", "max_sensors", "max_valves"))
def design(
    network: Network,
    verify: Annotated[
        bool, typer.Option("--verify", metavar="", help="Replay in EPANET, and solve again until it holds.")
    ] = False,
    output: Output = None,
    crs: Crs = None,
    as_json: Json = False,
    encoding: Encoding = None,
    **options: Any,
) -> None:
    """Find the cheapest sensors and valves that contain every event, or the best for a budget."""
    with _commands() as commands:
        commands.design(commands.Request(network, encoding, output, crs, as_json), options, verify)


@app.command(epilog=_FORMS)
@with_options(
    "vulnerable", "protect", "delay", "horizon", "demand_scale", "demand_noise", "redundancy", *REPLAY,
    "injection", "detection_limit", "contaminant",
    detection_limit="A sensor alarms above this share of the injected strength. Default: the design's, or 0.001.",
    injection="How long the injection lasts. Default: as designed.",
)  # fmt: skip
def verify(
    network: Network,
    saved: Annotated[Path | None, typer.Argument(metavar="[DESIGN.json]", help="A saved design.")] = None,
    sensors: Annotated[str | None, typer.Option(metavar="IDS", help="Your own sensors, with no DESIGN.json.")] = None,
    valves: Annotated[str | None, typer.Option(metavar="IDS", help="Your own valves, with no DESIGN.json.")] = None,
    allow_other_network: Annotated[
        bool,
        typer.Option(
            "--allow-other-network", metavar="", help="The design was made for another file, and this is meant."
        ),
    ] = False,
    output: Output = None,
    crs: Crs = None,
    as_json: Json = False,
    encoding: Encoding = None,
    **options: Any,
) -> None:
    """Carry a tracer through a design in EPANET. With -o DIR, an interrupted run resumes."""
    with _commands() as commands:
        request = commands.Request(network, encoding, output, crs, as_json)
        commands.verify(request, saved, sensors, valves, allow_other_network, options)


@app.command(epilog=_FORMS)
@with_options(*PROBLEM, *WORKERS, but=("strict", *GROUPS["The paper's cases"]))
def frontier(
    network: Network,
    points: Annotated[int, typer.Option(metavar="N", help="How many budgets to try.")] = 11,
    output: Output = None,
    crs: Crs = None,
    as_json: Json = False,
    encoding: Encoding = None,
    **options: Any,
) -> None:
    """Risk against cost, from nothing up to full containment or --budget. --time-limit is for all points."""
    with _commands() as commands:
        commands.frontier(commands.Request(network, encoding, output, crs, as_json), options, points)


@app.command(epilog=_FORMS)
@with_options(
    "vulnerable", "protect", "horizon", "start_step", "start_window", "demand_scale", "injection", "contaminant",
    "until", "notice", "weights", "likelihoods", "seed", *WORKERS,
    first=("vulnerable", "contaminant", "notice", "weights", "likelihoods", "seed"),
    contaminant="A TOML file of mass rate, limits and toxicity. Default: the design's, or bwsn, the Battle's.",
    injection="How long the injection lasts, in place of the contaminant's own time.",
    start_step="Between the starts of events. Default: the design's, or 5min.",
    notice="From an alarm until nobody drinks. Default: 0.",
    weights="CSV of node,weight: the population at each consumer.",
    seed="For the sample that is replayed with the valves. Default: 0.",
    workers="Threads, and processes for the replay. Default: one for each core.",
)  # fmt: skip
def impact(
    network: Network,
    saved: Annotated[Path | None, typer.Argument(metavar="[DESIGN.json]", help="A saved design.")] = None,
    sensors: Annotated[str | None, typer.Option(metavar="IDS", help="Any sensors, with no DESIGN.json.")] = None,
    output: Output = None,
    crs: Crs = None,
    as_json: Json = False,
    encoding: Encoding = None,
    **options: Any,
) -> None:
    """Measure the harm that events do, with a design or sensors and without."""
    with _commands() as commands:
        commands.impact(commands.Request(network, encoding, output, crs, as_json), saved, sensors, options)


@app.command()
def report(
    network: Network,
    saved: Annotated[Path, typer.Argument(metavar="DESIGN.json", help="A saved design, or a frontier.json.")],
    output: Folder,
    replay: Annotated[Path | None, typer.Option(metavar="FILE", help="The verify.json of this design.")] = None,
    crs: Crs = None,
    encoding: Encoding = None,
) -> None:
    """Write the page, the tables and the GIS layers of a saved design."""
    with _commands() as commands:
        commands.report(commands.Request(network, encoding, output, crs, as_json=False), saved, replay)


def main() -> None:
    # Imports and reading make millions of objects and no garbage. Searching them takes a fifth of a short run.
    gc.set_threshold(500_000, 20, 50)
    # Ids may hold * or ~, which must not be expanded as file names on Windows.
    try:
        app(prog_name="hydrocordon", windows_expand_args=False)
    except SystemExit as end:
        gc.freeze()  # nor need they be searched at exit
        leave(int(end.code or 0))
