"""Reading and writing the small TOML files that people edit: a contaminant, and a study."""

import json
import re
import tomllib
from typing import Any

from hydrocordon.basics.errors import InputError
from hydrocordon.formats.text import Text, line_at


def load_toml(text: Text, remedy: str) -> dict[str, Any]:
    """The file's keys and values. `remedy` ends the message for a file that is not TOML."""
    try:
        return tomllib.loads(text.content)
    except (ValueError, RecursionError) as error:
        cause, _, place = str(error).partition(" (at ")
        named_line = re.match(r"line (\d+)", place)
        line = int(named_line[1]) if named_line else text.content.count("\n")
        raise InputError(f"{text.name}, line {line}: not TOML ({cause:.80}). {remedy}") from None


def line_of(text: Text, key: str) -> int:
    """TOML readers do not say where a key stood, so look for `key =`, `key.` or `[key]`, perhaps in quotes."""
    found = re.search(rf"""(?m)^[ \t\[]*["']?{re.escape(key)}["']?[ \t]*[=.\]]""", text.content)
    return line_at(text.content, found.start()) if found else 1


def toml_value(value: str | int | bool | list[str]) -> str:
    """A value as TOML. For these types that is JSON, but for the one control character that JSON lets through."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
