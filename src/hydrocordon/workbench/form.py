"""The study's form, made from the options' declarations, and the way back from its fields to options."""

import csv
from collections.abc import Iterator, Mapping
from typing import Any

from hydrocordon.basics.errors import InputError
from hydrocordon.cli.options import GROUPED_OPTIONS, REPLAY_TERMS, default_words
from hydrocordon.model.option import Kind, Option, flag_of
from hydrocordon.model.problem import PROBLEM_OPTIONS

# Nothing that names another machine is offered.
FORM_OPTIONS = (*PROBLEM_OPTIONS, "verify", "phases", *REPLAY_TERMS, "crs", "encoding")
FILE_KINDS = (Kind.SITES_FILE, Kind.WEIGHTS_FILE, Kind.LIKELIHOODS_FILE, Kind.NAMES_FILE, Kind.CONTAMINANT)
_COMMON = "Most used"
_OPTIONS = {name: option for group in GROUPED_OPTIONS.values() for name, option in group.items()}


def fields(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each field with its group and its present text. The common ones are first."""
    return sorted(_fields(options), key=lambda field: field["group"] != _COMMON)


def _fields(options: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for title, group in GROUPED_OPTIONS.items():
        for name, option in group.items():
            if name in FORM_OPTIONS:
                yield {
                    "name": name,
                    "label": name.replace("_", " ").capitalize(),
                    "group": _COMMON if option.common else title,
                    "help": option.help,
                    "default": default_words(option),
                    "control": _control(option),
                    "choices": list(map(str, option.choices)),
                    "value": _text(options.get(name)),
                }


def _control(option: Option) -> str:
    if option.kind is Kind.FLAG:
        return "flag"
    if option.choices:
        return "choice"
    return "file" if option.kind in FILE_KINDS else "text"


def _text(value: Any) -> str:
    if value is None or value is False:
        return ""
    if isinstance(value, list):
        return ", ".join(f'"{item}"' if "," in item else item for item in value)
    return str(value)


def listed_ids(text: str) -> list[str]:
    """The items between commas. One that holds a comma stands in double quotes."""
    items = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return [item.strip() for item in items if item.strip()]


def option_value(name: str, text: str) -> Any:
    """What was typed in a field, as the command line would give it. None if it is empty."""
    if name not in FORM_OPTIONS:
        raise InputError(f"{name[:40]!r} is not an option of the workbench.")
    option = _OPTIONS[name]
    text = text.strip()
    if not text:
        return None
    if option.kind is Kind.FLAG:
        return True
    if option.kind in (Kind.NODES, Kind.LINKS):
        return listed_ids(text)
    if not option.takes_integer:
        return text
    if not (text.isascii() and text.isdigit() and len(text) < 12):
        raise InputError(f"{flag_of(name)} must be a whole number, not {text[:40]!r}.")
    return int(text)
