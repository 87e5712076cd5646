"""A contaminant file: TOML, with the keys of model/contaminant.py."""

from hydrocordon.basics.errors import InputError, raise_faults, suggest
from hydrocordon.basics.phrases import parse_duration
from hydrocordon.formats.text import Text
from hydrocordon.formats.toml import line_of, load_toml
from hydrocordon.model.contaminant import KEYS, Contaminant, contaminant_faults

_REMEDY = 'Write one key = value on each line, such as mass_rate_mg_min = 100.5 or injection = "2h".'
_MOST_CHARACTERS = 100_000  # a real one has a dozen lines


def parse_contaminant(text: Text) -> Contaminant:
    """Read a contaminant, or report all the file's faults with their lines."""
    if len(text.content) > _MOST_CHARACTERS:
        raise InputError(f"{text.name}: too long for a contaminant file. {_REMEDY}")
    values = {}
    faults: list[tuple[str, str]] = []  # (key, message)
    for key, value in load_toml(text, _REMEDY).items():
        if key in KEYS:
            values[key] = value
        else:
            hint = suggest(key, KEYS, len(faults)) or f" The keys are {', '.join(KEYS)}."
            faults.append((key, f"{key[:40]!r} is not a key of a contaminant.{hint}"))
    if "injection" in values:
        try:
            values["injection"] = _injection_seconds(values["injection"])
        except InputError as error:
            faults.append(("injection", str(error)))
            del values["injection"]
    for key, message in contaminant_faults(values):
        if isinstance(values[key], str):
            message += " The key names the unit, so write a bare number."
        faults.append((key, message))

    by_line = sorted((line_of(text, key), message) for key, message in faults)
    messages = [f"{text.name}, line {line}: {message}" for line, message in by_line]
    if "mass_rate_mg_min" not in values:
        messages.append(f"{text.name}: mass_rate_mg_min is missing. {_REMEDY}")
    raise_faults(messages)
    return Contaminant(**{key: float(value) for key, value in values.items()})


def _injection_seconds(value: object) -> float:
    if not isinstance(value, str):
        raise InputError('injection needs a unit and quotes, such as "2h" or "30min".')
    return parse_duration(value[:40], "injection")
