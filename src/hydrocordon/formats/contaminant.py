"""A contaminant file: TOML, with the keys of model/contaminant.py."""

import re
import tomllib
from typing import Any

from hydrocordon.basics.errors import InputError, raise_faults, suggest
from hydrocordon.basics.phrases import parse_duration
from hydrocordon.formats.text import Text
from hydrocordon.model.contaminant import KEYS, Contaminant, contaminant_faults

_FORM = 'Write one key = value on each line, such as mass_rate_mg_min = 100.5 or injection = "2h".'
_MOST_CHARACTERS = 100_000


def parse_contaminant(text: Text) -> Contaminant:
    values, faults = _load(text), list[tuple[str, str]]()
    for key in [key for key in values if key not in KEYS]:
        near = suggest(key, KEYS, len(faults)) or f" The keys are {', '.join(KEYS)}."
        faults.append((key, f"{key[:40]!r} is not a key of a contaminant.{near}"))
        del values[key]
    if "injection" in values:
        try:
            values["injection"] = _seconds(values["injection"])
        except InputError as error:
            faults.append(("injection", str(error)))
            del values["injection"]
    for key, message in contaminant_faults(values):
        faults.append(
            (key, message + " The key names the unit, so write a bare number." * isinstance(values[key], str))
        )
    placed = sorted((_line(text, key), message) for key, message in faults)
    missing = [f"{text.name}: mass_rate_mg_min is missing. {_FORM}"] * ("mass_rate_mg_min" not in values)
    raise_faults([*(f"{text.name}, line {line}: {message}" for line, message in placed), *missing])
    return Contaminant(**{key: float(value) for key, value in values.items()})


def _load(text: Text) -> dict[str, Any]:
    if len(text.content) > _MOST_CHARACTERS:
        raise InputError(f"{text.name}: too long for a contaminant file. {_FORM}")
    try:
        return tomllib.loads(text.content)
    except (ValueError, RecursionError) as error:
        place = re.search(r"\(at line (\d+)", str(error))
        line = int(place[1]) if place else text.content.count("\n")
        raise InputError(f"{text.name}, line {line}: not TOML ({str(error).split(' (at')[0]:.80}). {_FORM}") from None


def _seconds(value: object) -> float:
    if not isinstance(value, str):
        raise InputError('injection needs a unit and quotes, such as "2h" or "30min".')
    return parse_duration(value[:40], "injection")


def _line(text: Text, key: str) -> int:
    """TOML readers do not say where a key stood."""
    found = re.search(rf"""(?m)^[ \t\[]*["']?{re.escape(key)}["']?[ \t]*[=.\]]""", text.content)
    return text.content.count("\n", 0, found.start()) + 1 if found else 1
