"""study.toml: a model's path and the options of one run, so that the run can be repeated and varied.

Values are kept as the user wrote them, units included. Paths in the file are relative to its folder.
"""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydrocordon.basics.errors import InputError, raise_faults, suggest
from hydrocordon.formats.text import Text, read_text
from hydrocordon.formats.toml import line_of, load_toml, toml_value
from hydrocordon.model.option import Kind, Option
from hydrocordon.model.problem import split_ids

STUDY_NAME = "study.toml"
STUDY_VERSION = 1
NETWORK = Option(Kind.FILE, "The model. Every path is relative to this file.")
_COMMAND = Option(Kind.TEXT, "The command that wrote this file.")
_VERSION = Option(Kind.COUNT, "Of this file's format.")
_OWN_KEYS = {"format_version": _VERSION, "command": _COMMAND, "network": NETWORK}
_FORM = 'Write one key = value on each line, such as delay = "20min". In a path, write / and not \\.'
_FILES = (Kind.FILE, Kind.SITES_FILE, Kind.WEIGHTS_FILE, Kind.LIKELIHOODS_FILE, Kind.NAMES_FILE)
_ID_LISTS = (Kind.NODES, Kind.LINKS)
_EXPECTED = {
    **dict.fromkeys(_ID_LISTS, 'a list of ids, such as ["tanks", "J12"]'),
    **dict.fromkeys(_FILES, "a path in quotes"),
    Kind.TIME: 'a time with its unit, in quotes, such as "10min"',
    Kind.TIMES: 'a list of times, such as ["6:30", "14:07"]',
    Kind.SHARE: 'a share, such as "10%" or 0.1',
    Kind.COST: 'an amount, such as 400000 or "$400,000"',
    Kind.COSTS: 'a list of amounts, such as [150000, "250k"]',
    Kind.FACTORS: "a list of numbers, such as [0.7, 1, 1.3]",
    Kind.FLAG: "true or false",
}


@dataclass(frozen=True)
class StudyFile:
    """What a study file says, with each value as the command line would give it from the current folder."""

    network: Path
    command: str
    options: dict[str, Any]
    places: dict[str, str]  # by key: its file and line, for messages


def is_study_file(path: Path) -> bool:
    """Whether a path in place of NETWORK means a study."""
    return path.suffix.lower() == ".toml"


def read_study(path: Path, declared: Mapping[str, Option]) -> StudyFile:
    """Read a study, and refuse it with every wrong key and type. The values' ranges are checked when they are used."""
    text = read_text(path)
    written = load_toml(text, _FORM)
    _check_version(text, written.get("format_version", STUDY_VERSION))
    known = {**_OWN_KEYS, **declared}
    values: dict[str, Any] = {}
    places: dict[str, str] = {}
    faults: list[str] = []
    for key, value in written.items():
        name = key.replace("-", "_")
        place = f"{text.name}, line {line_of(text, key)}"
        if name in places:
            faults.append(f"{place}: {name} is given twice. Keep one.")
        elif name not in known:
            faults.append(f"{place}: {_unknown_key(key, value, known)}")
        elif (words := _as_words(known[name], value)) is None:
            faults.append(f"{place}: {name} must be {_expected(known[name])}, not {_shown(value)}.")
        else:
            values[name] = with_paths(known[name], words, lambda file: _from_folder(path.parent, file))
        places[name] = place

    if "network" not in places:
        faults.append(f'{text.name}, line 1: it names no model. Add a line such as network = "model.inp".')
    elif "network" in values and not os.path.isfile(values["network"]):  # noqa: PTH113  Path raises on odd names
        faults.append(
            f"{places['network']}: there is no model at {values['network']}. Put it there, or correct the path, "
            "which is relative to this file."
        )
    raise_faults(faults)
    options = {name: value for name, value in values.items() if name not in _OWN_KEYS}
    return StudyFile(Path(values["network"]), values.get("command", ""), options, places)


def study_text(
    folder: Path, command: str, network: Path, options: Mapping[str, Any], declared: Mapping[str, Option]
) -> str:
    """The study file for `folder`. Lists of ids in `options` must have been split into their items."""
    lines = [
        f"# Run this again with: hydrocordon {command} {STUDY_NAME} -o DIR",
        "# Options on the command line override those here.",
        f"format_version = {STUDY_VERSION}",
        f"command = {toml_value(command)}",
    ]
    values = {"network": str(network), **options}
    for name, option in {"network": NETWORK, **declared}.items():
        if name in values:
            value = with_paths(option, values[name], lambda file: _seen_from(folder, file))
            lines += ["", f"# {option.help}", f"{name} = {toml_value(value)}"]
    return "\n".join(lines) + "\n"


def writer_of(path: Path, declared: Mapping[str, Option]) -> str:
    """The command that wrote the study at this path. Empty if it was written or edited by hand."""
    try:
        study = read_study(path, declared)
        as_written = study_text(path.parent, study.command, study.network, study.options, declared)
        is_unedited = read_text(path).content == as_written
    except InputError:
        return ""
    return study.command if is_unedited and re.fullmatch("[a-z]+", study.command) else ""


def _check_version(text: Text, version: object) -> None:
    if isinstance(version, int) and version > STUDY_VERSION:
        raise InputError(
            f"{text.name}, line {line_of(text, 'format_version')}: format version {version} is from a later release; "
            f"this one reads up to {STUDY_VERSION}. Upgrade hydrocordon."
        )


def _unknown_key(key: str, value: object, known: Mapping[str, Option]) -> str:
    if isinstance(value, dict):
        return f"a study has no sections. Remove the heading [{key[:40]}]."
    if key in ("output", "json", "verbose"):
        return f"{key!r} is not a key of a study. Give --{key} on the command line."
    remedy = suggest(key, known) or " The keys are the options in hydrocordon design --help."
    return f"{key[:40]!r} is not a key of a study.{remedy}"


def _expected(option: Option) -> str:
    if option.takes_integer:
        return "a whole number, with no quotes"
    return _EXPECTED.get(option.kind, "text in quotes")


def _shown(value: object) -> str:
    shown = str(value).lower() if isinstance(value, bool) else repr(value)
    return shown[:40] if isinstance(value, str | int | float | list) else f"{value}"[:40]


def _as_words(option: Option, value: Any) -> Any:
    """A TOML value as the command line would give it. None if it is of the wrong type."""
    kind = option.kind
    if kind is Kind.FLAG:
        return value if isinstance(value, bool) else None
    if option.takes_integer:
        return value if type(value) is int else None
    if isinstance(value, str):
        return list(split_ids(value)) if kind in _ID_LISTS else value
    if kind in _ID_LISTS:
        items = value if isinstance(value, list) else [value]
        return [str(item) for item in items] if _are_all(items, (str, int)) else None
    if kind in (Kind.TIMES, Kind.PRICE_BANDS):
        return ",".join(value) if isinstance(value, list) and _are_all(value, (str,)) else None
    if kind is Kind.COSTS:
        return ";".join(map(str, value)) if isinstance(value, list) and _are_all(value, (str, int, float)) else None
    if kind is Kind.FACTORS:
        items = value if isinstance(value, list) else [value]
        return ",".join(map(str, items)) if _are_all(items, (int, float)) else None
    if type(value) not in (int, float):
        return None
    if kind is Kind.TIME:
        return "0" if value == 0 else None
    return str(value) if kind in (Kind.SHARE, Kind.COST) else None


def _are_all(items: list[Any], types: tuple[type, ...]) -> bool:
    return all(type(item) in types for item in items)


def paths_in(option: Option, value: Any) -> list[str]:
    """The files that an option's value names."""
    paths: list[str] = []

    def note(path: str) -> str:
        paths.append(path)
        return path

    with_paths(option, value, note)
    return paths


def with_paths(option: Option, value: Any, move: Callable[[str], str]) -> Any:
    """The value, with each path in it changed by `move`."""
    if option.kind in _FILES or (option.kind is Kind.CONTAMINANT and value.lower() != "bwsn"):
        return move(value)
    if option.kind in _ID_LISTS:
        return [f"@{move(item[1:])}" if item.startswith("@") else item for item in value]
    return value


def _from_folder(folder: Path, file: str) -> str:
    """A study's path as one from the current folder. A study from Windows may have its backslashes."""
    path = folder / file
    return str(path if os.path.exists(path) else folder / file.replace("\\", "/"))  # noqa: PTH110  as above


def _seen_from(folder: Path, file: str) -> str:
    """A path from the current folder as one from `folder`, whose `..` the system follows through links."""
    whole = Path(file).absolute()
    real = whole.parent.resolve() / whole.name
    try:
        relative = Path(os.path.relpath(real, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return real.as_posix()
    return f"./{relative}" if relative.lower() == "bwsn" else relative
