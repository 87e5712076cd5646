"""The options that state a problem or a replay. One table serves every command that takes them."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer


class Option(NamedTuple):
    kind: type
    metavar: str
    help: str


def _ids(text: str) -> Option:
    return Option(str, "IDS", text)


def _time(text: str) -> Option:
    return Option(str, "TIME", text)


def _flag(text: str) -> Option:
    return Option(bool, "", text)  # with no metavar, help shows a flag as if it took a value


GROUPS: dict[str, dict[str, Option]] = {
    "Threat": {
        "vulnerable": _ids("Where contaminant may enter. Default: reservoirs,tanks."),
        "protect": _ids("The consumers. Default: junctions with positive base demand."),
        "delay": _time("From alarm to valves shut. Default: 10min."),
        "margin": _time("Added to the delay when designing. Default: 60s."),
        "horizon": _time("How long an event is followed. Default: 24h."),
        "start_step": _time("Count only starts this far apart. Default: every second."),
        "start_window": _time("Events start within this time. Default: the model's span, a week if it can."),
        "demand_scale": Option(str, "FACTORS", "Loadings that must all hold, such as 0.7,1,1.3."),
        "demand_noise": Option(str, "SHARE", "Add loadings with each demand off by up to this, such as 20%."),
    },
    "Contaminant": {
        "injection": _time("How long the injection lasts. Default: it never stops."),
        "detection_limit": Option(str, "SHARE", "A sensor alarms above this share of the injected strength."),
        "contaminant": Option(str, "FILE|bwsn", "A TOML file of mass rate, limits and toxicity, or the Battle's."),
        "until": _time("For measures of harm: every event ends at this model time."),
    },
    "Requirements": {
        "strict": _flag("Unavoidable consumers make the problem infeasible."),
        "redundancy": Option(int, "K", "Hold when any K-1 sensors fail."),
        "max_unserved": Option(str, "SHARE", "No alarm may lose more of a day's water, such as 10%."),
        "critical": Option(
            list[str], "IDS", "Consumers that must keep their water on every alarm, such as a hospital."
        ),
        "max_detection_time": _time("Every event must be detected within this time."),
    },
    "Budget": {
        "budget": Option(str, "COST", "Minimise risk for at most this cost."),
        "max_sensors": Option(int, "N", "Minimise risk with at most N new sensors."),
        "max_valves": Option(int, "N", "Minimise risk with at most N new valves."),
        "notice": _time("From an alarm until nobody drinks. It gives sensors a worth without valves."),
        "measure": Option(str, "NAME", "With --max-valves 0, minimise time, missed, length, mass, volume or people."),
        "objective": Option(str, "mean|worst|cvar", "Of sources, or of events for a --measure. Default: mean."),
        "weights": Option(str, "FILE", "CSV of node,weight: what each consumer counts for."),
        "likelihoods": Option(str, "FILE", "CSV of node,likelihood: how likely each source is."),
    },
    "Sites and prices": {
        "sites": Option(str, "FILE", "CSV of type,id,cost,status (existing, required, forbidden)."),
        "sensors": _ids("Take these sensors as given, and place only valves."),
        "sensor_sites": _ids("Nodes where a sensor may go. Default: all."),
        "valve_sites": _ids("Links where a valve may go. Default: all."),
        "sensor_cost": Option(str, "COST", "Price of a sensor. Default: 1."),
        "valve_cost": Option(str, "COST", "Price of a valve. Default: 1."),
        "valve_cost_by_diameter": Option(str, "BANDS", "Prices up to each diameter: 150mm=4,300mm=9 or 6in=4."),
    },
    "Search": {
        "sequential": _flag("The baseline: choose sensors first, then valves."),
        "time_limit": _time("For the search. Default: 60s under a budget, otherwise none."),
        "gap": Option(str, "SHARE", "Under a budget, stop this near to the bound, such as 5%."),
        "seed": Option(int, "N", "For the search under a budget, and for --demand-noise. Default: 0."),
    },
    "The paper's cases": {
        "paper_case": Option(int, "1|2|3", "1 shutdown, 2 all sources at once, 3 one at a time."),
        "cut": Option(str, "one-way|both-ways", "Default: both-ways in case 2, otherwise one-way."),
        "buffer": _ids("Further nodes on the dirty side."),
        "buffer_hops": Option(int, "N", "Nodes within N hops of a source are dirty too, but for consumers."),
        "identify": _flag("Each source must reach its own set of sensors."),
        "formulation": Option(str, "compact|big-m", "big-m is the paper's own matrices. Default: compact."),
    },
}
REPLAY: dict[str, Option] = {
    "sources": _ids("Replay only these sources. Default: all, but only a sample of open ones."),
    "starts": Option(int, "N", "Start times for each source, besides its tightest. Default: 4."),
    "at": Option(str, "TIMES", "Replay these start times instead, such as 6:30,14:07."),
    "quality_step": _time("While the race is on. Default: 10s."),
    "workers": Option(int, "N", "Processes. Default: one for each core."),
    "scheduler": Option(str, "ADDRESS", "Run on this Dask cluster."),
}
_LAST = ("as_json", "crs", "encoding")  # of a command's own options, those that few users need
WORKERS = ("workers", "scheduler")
PROBLEM = tuple(name for group in GROUPS.values() for name in group)
GROUPS["Replay"] = REPLAY
OPTIONS = {name: option for group in GROUPS.values() for name, option in group.items()}


def with_options(
    *names: str, but: tuple[str, ...] = (), first: tuple[str, ...] = (), **texts: str
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a command these options in place of its `**options`. Those in `first` open its help; `texts` reword some."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        signature = inspect.signature(command)
        own = [parameter for parameter in signature.parameters.values() if parameter.name not in ("options", *_LAST)]
        last = [
            signature.parameters[name].replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name in _LAST
            if name in signature.parameters
        ]
        added = [
            _parameter(name, option._replace(help=texts.get(name, option.help)), None if name in first else group)
            for group, options in GROUPS.items()
            for name, option in options.items()
            if name in names and name not in but
        ]
        command.__signature__ = signature.replace(parameters=own + added + last)  # type: ignore[attr-defined]
        return command

    return decorate


def _parameter(name: str, option: Option, group: str | None) -> inspect.Parameter:
    flag = "--" + name.replace("_", "-")
    info = typer.Option(flag, metavar=option.metavar, help=option.help, rich_help_panel=group, show_default=False)
    annotation = Annotated[option.kind | None, info]  # type: ignore[name-defined]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
