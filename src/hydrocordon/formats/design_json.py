"""design.json. Its schema is the classes of model/design.py; docs/files.md describes it."""

import json
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from hydrocordon.formats.output import write_files
from hydrocordon.formats.text import PathLike, read_text
from hydrocordon.model.design import Design, Frontier
from hydrocordon.model.errors import InputError
from hydrocordon.model.replay import Replay

FORMAT_VERSION = 1
Saved = TypeVar("Saved")
_REMEDY = "Restore it, or run the command that wrote it again."


def _plain_number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{type(value).__name__} cannot be saved")


def to_data(result: object) -> dict[str, Any]:
    """A design, frontier, replay or inspection as plain JSON values."""
    data: dict[str, Any]
    if isinstance(result, Frontier):
        data = {"knee": result.knee, "points": [to_data(point) for point in result.points]}
    else:
        data = msgspec.to_builtins(result, enc_hook=_plain_number)
    if isinstance(result, Design):
        for site in data["settings"]["sites"]:
            site.pop("origin", None)
    return {"format_version": FORMAT_VERSION, **data}


def to_json(result: object) -> str:
    """ASCII, so that it survives any console and any editor's default encoding."""
    text = json.dumps(to_data(result), allow_nan=False)
    return msgspec.json.format(text, indent=1) + "\n"


def save_design(design: Design, path: PathLike) -> None:
    """Write a design as JSON, atomically."""
    write_files(Path(path).parent, {Path(path).name: to_json(design)})


def load_design(path: PathLike) -> Design:
    """Read a design saved by this or any earlier release."""
    saved = load_result(path)
    if isinstance(saved, Frontier):
        raise InputError(f"{path}: this is a frontier of several designs. Name one of the design-N.json beside it.")
    return saved


def load_result(path: PathLike) -> Design | Frontier:
    data = _load(path)
    return _convert(path, data, Frontier) if "points" in data else _convert(path, data, Design)


def load_replay(path: PathLike) -> Replay:
    return _convert(path, _load(path), Replay)


def _load(path: PathLike) -> dict[str, Any]:
    text = read_text(path)
    try:
        data = json.loads(text.content, parse_constant=_refuse, parse_float=_finite)
    except json.JSONDecodeError as error:
        raise InputError(f"{text.name}, line {error.lineno}: damaged, or not JSON ({error.msg}). {_REMEDY}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{text.name}: damaged, or not a design. {_REMEDY}") from None
    version = data.get("format_version") if isinstance(data, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{text.name}: not a design: it has no valid format_version. {_REMEDY}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{text.name}: format version {version} is from a later release; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade hydrocordon."
        )
    return data


def _convert(path: PathLike, data: dict[str, Any], kind: type[Saved]) -> Saved:
    try:
        return msgspec.convert(data, kind)
    except (msgspec.ValidationError, InputError, OverflowError, UnicodeError) as error:
        raise InputError(f"{Path(path).name}: damaged, or not a {kind.__name__.lower()} ({error}). {_REMEDY}") from None


def _finite(number: str) -> float:
    return float(number) if abs(float(number)) < 1e100 else _refuse(number)


def _refuse(constant: str) -> float:
    raise ValueError(constant)
