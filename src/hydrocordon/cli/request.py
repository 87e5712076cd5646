"""What one command is asked to do: its command line, laid over the study file if it names one."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.phrases import listing
from hydrocordon.cli.options import FILE_OPTIONS, INCIDENT_TERMS, REPLAY_TERMS, STUDY_KEYS, WORKER_OPTIONS
from hydrocordon.formats.study_file import is_study_file, read_study
from hydrocordon.formats.text import file_name
from hydrocordon.model.problem import SUPPLY_OPTIONS

# A saved design carries its own terms, so these commands take only a part of a study.
_FROM_A_STUDY = {
    "verify": (*REPLAY_TERMS, *FILE_OPTIONS),
    "report": tuple(FILE_OPTIONS),
    "incident": ("design", *INCIDENT_TERMS, *FILE_OPTIONS),
}


@dataclass(frozen=True, kw_only=True)
class Request:
    """Where the network is, the options that were given, and where the result goes."""

    command: str
    network: Path
    options: Mapping[str, Any]  # only those that were given, as they were written
    output: Path | None = None
    as_json: bool = False
    verbose: bool = False
    study: Path | None = None
    places: Mapping[str, str] = field(default_factory=dict)  # of the options that came from the study: file and line
    notices: tuple[str, ...] = ()

    def placed(self, name: str, fault: str) -> str:
        """The fault of an option, with its line in the study if it stands there."""
        if name not in self.places or re.match(r".*?, line \d+", fault):
            return fault
        return f"{self.places[name]}: {fault}"

    @contextmanager
    def placing_faults(self) -> Iterator[None]:
        """Give each fault that names an option of the study that option's line."""
        try:
            yield
        except InputError as error:
            raise InputError(*map(self._placed_by_flag, error.faults)) from None

    def _placed_by_flag(self, fault: str) -> str:
        # Further on, a message names options as remedies.
        first_sentence = fault.partition(". ")[0]
        for flag in re.findall(r"--([a-z-]+)", first_sentence):
            name = flag.replace("-", "_")
            if name in self.places:
                return self.placed(name, fault)
        return fault


def make_request(command: str, path: Path, typed: Mapping[str, Any], **delivery: Any) -> Request:
    """`typed` has every option of the command, with None for one that is not on the command line."""
    given = {name: value for name, value in typed.items() if value is not None and value != []}
    if not is_study_file(path):
        return Request(command=command, network=path, options=given, **delivery)

    study = read_study(path, STUDY_KEYS)
    taken = _FROM_A_STUDY.get(command, typed)
    ignored = _overridden(given, has_output=delivery.get("output") is not None)
    kept = {name: value for name, value in study.options.items() if name in taken and name not in ignored}
    notices = []
    foreign = [name for name in study.options if name not in taken]
    if command in ("design", "frontier") and not has_work_for_workers(kept | given):
        foreign += [name for name in WORKER_OPTIONS if name in kept]
        kept = {name: value for name, value in kept.items() if name not in WORKER_OPTIONS}
    if foreign and command in ("design", "frontier", "impact"):
        notices.append(f"This run has no use for these keys of {file_name(path)}: {listing(foreign, 20)}.")
    return Request(
        command=command,
        network=study.network,
        options=kept | given,
        study=path,
        places={name: study.places[name] for name in kept},
        notices=tuple(notices),
        **delivery,
    )


def has_work_for_workers(options: Mapping[str, Any]) -> bool:
    """Whether a design with these options simulates anything that can be shared out."""
    return bool(options.get("verify")) or any(name in options for name in (*SUPPLY_OPTIONS, "measure"))


def _overridden(given: Mapping[str, Any], has_output: bool) -> set[str]:
    """The keys of a study that give way: those on the command line, and those that would contradict it."""
    rivals = [
        ("valve_cost", "valve_cost_by_diameter"),
        ("horizon", "until"),
        ("workers", "scheduler"),
        ("detection_limit", "contaminant"),
        ("design", "sensors"),
        ("phases", "budget"),
        ("phases", "points"),
    ]
    names = set(given)
    for pair in rivals:
        if given.keys() & set(pair):
            names.update(pair)
    if given.get("verify") is False:
        names.update(REPLAY_TERMS)
    if not has_output:
        names.add("crs")
    return names
