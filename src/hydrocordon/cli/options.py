"""The commands' options, made from their declarations. Those that only the command line has are declared here."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Annotated, Any

import typer

from hydrocordon.basics.phrases import amount, duration
from hydrocordon.model.incident import INCIDENT_OPTIONS
from hydrocordon.model.option import Kind, Needs, Option, flag_of, options_of
from hydrocordon.model.option_groups import GROUPS
from hydrocordon.model.problem import PROBLEM_OPTIONS
from hydrocordon.model.replay import REPLAY_OPTIONS

Command = Callable[..., Any]

WORKER_OPTIONS = {
    "workers": Option(Kind.COUNT, "How many processes to use.", default_text="one for each core", least=1),
    "scheduler": Option(Kind.TEXT, "Run on this Dask cluster instead.", placeholder="ADDRESS"),
}
FILE_OPTIONS = {
    "crs": Option(Kind.TEXT, "The system of the coordinates, for GeoJSON: EPSG:32643.", placeholder="SYSTEM"),
    "encoding": Option(Kind.TEXT, "The input files' encoding, where the guess is wrong.", placeholder="NAME"),
}
_COMMANDS_OWN = {
    "verify": Option(Kind.FLAG, "Replay the design in EPANET, and solve again until it holds.", common=True),
    "points": Option(Kind.COUNT, "How many budgets a frontier tries.", default=11, least=2, most=200, common=True),
    "phases": Option(
        Kind.COSTS, "For a frontier: buy in phases with these rising totals, such as 150k,250k,400k.", common=True
    ),
    "valves": Option(Kind.LINKS, "Your own valves to verify, with no DESIGN.json.", common=True),
}
GROUPED_OPTIONS: dict[str, dict[str, Option]] = {
    **{title: options_of(group) for title, group in GROUPS.items()},
    "One command's own": _COMMANDS_OWN,
    "Replay": REPLAY_OPTIONS,
    "Incident": INCIDENT_OPTIONS,
    "Workers": WORKER_OPTIONS,
    "Files": FILE_OPTIONS,
}
OPTIONS = {name: option for group in GROUPED_OPTIONS.values() for name, option in group.items()}
SAVED_DESIGN = Option(Kind.FILE, "The saved design.")
STUDY_KEYS = {"design": SAVED_DESIGN, **OPTIONS}

REPLAY_TERMS = tuple(name for name in REPLAY_OPTIONS if name not in ("allow_other_network", "stuck"))
# What a study says of the utility holds in an incident too. Its horizon is that of a design.
INCIDENT_TERMS = (*INCIDENT_OPTIONS, "notice", "manual_valves", "sites", "stuck", "protect", "weights", "names")
FRONTIER_TERMS = tuple(
    name
    for name, option in PROBLEM_OPTIONS.items()
    if option.needs is not Needs.PAPER_CASE and name not in ("paper_case", "strict")
)


def default_words(option: Option) -> str:
    """An option's default as a user would write it. Empty if it has none."""
    if option.default_text or option.default is None:
        return option.default_text
    if option.kind is Kind.TIME:
        return duration(option.default).replace(" ", "")
    if option.kind is Kind.FACTORS:
        return ",".join(map(amount, option.default))
    return option.default if isinstance(option.default, str) else amount(option.default)


def with_options(*names: str, first: Iterable[str] = (), **changes: dict[str, str]) -> Callable[[Command], Command]:
    """Give a command these options in place of its `**options`.

    The common ones and those in `first` open its help. `changes` reword an option's declaration for this command.
    """

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [parameter for parameter in signature.parameters.values() if parameter.name != "options"]
        arguments = [parameter for parameter in own if parameter.kind is not parameter.KEYWORD_ONLY]
        keywords = [parameter for parameter in own if parameter.kind is parameter.KEYWORD_ONLY]
        added = []
        for title, group in GROUPED_OPTIONS.items():
            for name in group:
                if name in names:
                    option = replace(group[name], **changes.get(name, {}))  # type: ignore[arg-type]
                    added.append(_parameter(name, option, None if option.common or name in first else title))
        command.__signature__ = signature.replace(parameters=arguments + added + keywords)  # type: ignore[attr-defined]
        return command

    return decorate


def _parameter(name: str, option: Option, panel: str | None) -> inspect.Parameter:
    flag = flag_of(name)
    typed_as: Any = str
    if option.kind is Kind.FLAG:
        typed_as = bool
        if name != "allow_other_network":  # the others can stand in a study, which the command line must override
            flag = f"{flag}/--no-{flag[2:]}"
    elif option.takes_integer:
        typed_as = int
    elif option.repeatable:
        typed_as = list[str]
    default = default_words(option)
    text = f"{option.help} Default: {default}." if default else option.help
    info = typer.Option(flag, metavar=option.metavar, help=text, rich_help_panel=panel, show_default=False)
    annotation = Annotated[typed_as | None, info]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
