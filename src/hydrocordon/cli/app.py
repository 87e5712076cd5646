"""The commands. Each imports what it needs when it runs, so that help is quick."""

import gc
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from hydrocordon.basics.version import __version__
from hydrocordon.cli.options import (
    FILE_OPTIONS,
    FRONTIER_TERMS,
    INCIDENT_TERMS,
    REPLAY_TERMS,
    WORKER_OPTIONS,
    with_options,
)
from hydrocordon.cli.terminal import guarded, leave
from hydrocordon.model.problem import DOSE, PROBLEM_OPTIONS
from hydrocordon.model.replay import REPLAY_OPTIONS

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
_AS_DESIGNED = {"default_text": "as designed"}

NetworkPath = Annotated[
    Path, typer.Argument(metavar="NETWORK", help="An EPANET .inp, a study.toml, or a CSV of directed links.")
]
SavedDesign = Annotated[Path | None, typer.Argument(metavar="[DESIGN.json]", help="A saved design.")]
Output = Annotated[Path | None, typer.Option("-o", "--output", metavar="DIR", help="Write the result's files here.")]
Folder = Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="Where the files go.")]
Json = Annotated[
    bool,
    typer.Option("--json", metavar="", help="Print one JSON object instead of the summary.", rich_help_panel="Files"),
]
Verbose = Annotated[
    bool,
    typer.Option("--verbose", metavar="", help="Print the long lists, and every note.", rich_help_panel="Files"),
]


def _run(command: str, network: Path, options: dict[str, Any], verbose: bool, **delivery: Any) -> None:
    """Carry out the function of this name in cli/commands.py."""
    with guarded(verbose):
        from hydrocordon.cli.request import make_request

        request = make_request(command, network, options, verbose=verbose, **delivery)
        with request.placing_faults():
            getattr(import_module("hydrocordon.cli.commands"), command)(request)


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
def demo(output: Folder = Path("hydrocordon-demo"), as_json: Json = False, verbose: Verbose = False) -> None:
    """Design for a built-in town, and write the town out to experiment with."""
    with guarded(verbose):
        from hydrocordon.cli import commands

        commands.demo(output, as_json, verbose)


@app.command(epilog=_FORMS)
@with_options("vulnerable", "encoding")
def inspect(network: NetworkPath, *, as_json: Json = False, verbose: Verbose = False, **options: Any) -> None:
    """Show what was read from a network, and what looks wrong."""
    _run("inspect", network, options, verbose, as_json=as_json)


@app.command(epilog=_FORMS)
@with_options(*PROBLEM_OPTIONS, "verify", *REPLAY_TERMS, *WORKER_OPTIONS, *FILE_OPTIONS)
def design(
    network: NetworkPath, *, output: Output = None, as_json: Json = False, verbose: Verbose = False, **options: Any
) -> None:
    """Find the cheapest sensors and valves that contain every event, or the best for a budget."""
    _run("design", network, options, verbose, output=output, as_json=as_json)


@app.command(epilog=_FORMS)
@with_options(
    *("vulnerable", "protect", "delay", "horizon", "demand_scale", "demand_noise", "redundancy", "sensors", "valves"),
    *("confirm", "valve_redundancy", "manual_valves"),
    *DOSE,
    *REPLAY_OPTIONS,
    *WORKER_OPTIONS,
    *FILE_OPTIONS,
    first=("sensors", "allow_other_network"),
    sensors={"help": "Your own sensors to verify, with no DESIGN.json."},
    detection_limit={"default_text": "as designed, or 0.001"},
    **dict.fromkeys(("delay", "horizon", "demand_scale", "injection", "contaminant", "confirm"), _AS_DESIGNED),
)
def verify(
    network: NetworkPath,
    saved: SavedDesign = None,
    *,
    output: Output = None,
    as_json: Json = False,
    verbose: Verbose = False,
    **options: Any,
) -> None:
    """Carry a tracer through a design in EPANET. With -o DIR, an interrupted run resumes."""
    _run("verify", network, options | {"design": saved}, verbose, output=output, as_json=as_json)


@app.command(epilog=_FORMS)
@with_options(
    *FRONTIER_TERMS,
    "points",
    "phases",
    *WORKER_OPTIONS,
    *FILE_OPTIONS,
    time_limit={"default_text": "100s, or 75s for --phases"},
)
def frontier(
    network: NetworkPath, *, output: Output = None, as_json: Json = False, verbose: Verbose = False, **options: Any
) -> None:
    """Risk against cost, up to full containment or --budget; or a plan in --phases. --time-limit is for all points."""
    _run("frontier", network, options, verbose, output=output, as_json=as_json)


@app.command(epilog=_FORMS)
@with_options(
    *("vulnerable", "protect", "horizon", "start_step", "start_window", "demand_scale", "injection", "contaminant"),
    *("until", "notice", "weights", "likelihoods", "seed", "sensors", "confirm"),
    *WORKER_OPTIONS,
    *FILE_OPTIONS,
    first=("sensors", "contaminant", "notice", "likelihoods", "seed"),
    sensors={"help": "Any sensors, with no DESIGN.json."},
    contaminant={"default_text": "as designed, or bwsn"},
    injection={"default_text": "as designed, or the contaminant's own"},
    start_step={"help": "Between the starts of events.", "default_text": "as designed, or 5min"},
    notice={"help": "From an alarm until nobody drinks.", "default_text": "0"},
    weights={"help": "A table of node and population.", "default_text": "people from each consumer's demand"},
    seed={"help": "For the sample that is replayed with the valves."},
    workers={"help": "How many threads to use, and processes for the replay."},
)
def impact(
    network: NetworkPath,
    saved: SavedDesign = None,
    *,
    output: Output = None,
    as_json: Json = False,
    verbose: Verbose = False,
    **options: Any,
) -> None:
    """Measure the harm that events do, with a design or sensors and without."""
    _run("impact", network, options | {"design": saved}, verbose, output=output, as_json=as_json)


@app.command(epilog=_FORMS)
@with_options(
    *INCIDENT_TERMS,
    "horizon",
    *FILE_OPTIONS,
    first=("notice", "manual_valves"),
    log={"help": "A table of time, id and result: positive or negative."},
    notice={"help": "Until a warning has reached everyone.", "default_text": "as designed, or the crew time"},
    horizon={"help": "The injection began at most this long before the alarm.", "default_text": "48h"},
    manual_valves={"help": "The links with a hand valve."},
    sites={"help": "A table of type, id and status. An existing valve is remote, and a manual one is shut by hand."},
    stuck={"help": "The valves that cannot be shut."},
    weights={"help": "A table of node and population."},
)
def incident(
    network: NetworkPath,
    saved: SavedDesign = None,
    *,
    output: Output = None,
    as_json: Json = False,
    verbose: Verbose = False,
    **options: Any,
) -> None:
    """From a log of readings: whom to warn, what to shut, where to sample, and where it came from."""
    _run("incident", network, options | {"design": saved}, verbose, output=output, as_json=as_json)


@app.command()
@with_options(*FILE_OPTIONS)
def report(
    network: NetworkPath,
    saved: Annotated[Path, typer.Argument(metavar="DESIGN.json", help="A saved design, or a frontier.json.")],
    *,
    output: Folder,
    replay: Annotated[Path | None, typer.Option(metavar="FILE", help="The verify.json of this design.")] = None,
    verbose: Verbose = False,
    **options: Any,
) -> None:
    """Write the page, the tables and the GIS layers of a saved design."""
    _run("report", network, options | {"design": saved, "replay": replay}, verbose, output=output)


@app.command()
def serve(
    opened: Annotated[
        Path | None, typer.Argument(metavar="[MODEL | study.toml]", help="Without it, choose one in the browser.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", metavar="", help="Only print the address.")] = False,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65_535, help="Default: any free one.", show_default=False)
    ] = 0,
) -> None:
    """Open the workbench in the browser: set up a study on the map, design, and ask what if."""
    with guarded():
        import_module("hydrocordon.workbench.server").serve(opened, port, opens_browser=not no_browser)


def main() -> None:
    """The `hydrocordon` command."""
    # Imports and reading make millions of objects and no garbage. Searching them takes a fifth of a short run.
    gc.set_threshold(500_000, 20, 50)
    try:
        # Ids may hold * or ~, which must not be expanded as file names on Windows.
        app(prog_name="hydrocordon", windows_expand_args=False)
    except SystemExit as end:
        gc.freeze()  # nor need those objects be searched at exit
        leave(int(end.code or 0))
