"""design.json. Its schema is the classes of model/design.py; docs/files.md describes it."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from hydrocordon.basics.errors import InputError
from hydrocordon.formats.output import write_files
from hydrocordon.formats.text import PathLike, read_text
from hydrocordon.model.design import Design, Frontier, repeated_consumers
from hydrocordon.model.replay import Replay

FORMAT_VERSION = 1
Saved = TypeVar("Saved")
_REMEDY = "Restore it, or run the command that wrote it again."


def _plain_number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{type(value).__name__} cannot be saved")


def to_data(result: object) -> dict[str, Any]:
    """A design, frontier, replay, impact or inspection as plain JSON values."""
    data: dict[str, Any]
    if isinstance(result, Frontier):
        data = {"knee": result.knee, "points": [to_data(point) for point in result.points]}
        data["sensors_alone"] = [to_data(point) for point in result.sensors_alone]
    elif isinstance(result, Design):
        data = _design_data(result)
    else:
        data = msgspec.to_builtins(result, enc_hook=_plain_number)
    return {"format_version": FORMAT_VERSION, **data}


def _design_data(design: Design) -> dict[str, Any]:
    repeats = repeated_consumers(design.playbook)
    rows = (replace(alarm, inside=(), cut_off=()) if alarm.sensor in repeats else alarm for alarm in design.playbook)
    data = msgspec.to_builtins(replace(design, playbook=tuple(rows)), enc_hook=_plain_number)
    for row in data["playbook"]:
        if row["sensor"] in repeats:  # null and not empty, so that no reader takes it for "nobody"
            row |= {"inside": None, "cut_off": None, "consumers_as": repeats[row["sensor"]]}
    for site in data["settings"]["sites"]:
        site.pop("origin", None)
    return data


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
    if "points" not in data:
        return _design(path, data)
    curves = {name: data.get(name, []) for name in ("points", "sensors_alone")}
    if not all(
        isinstance(points, list) and all(isinstance(point, dict) for point in points) for points in curves.values()
    ):
        raise InputError(f"{Path(path).name}: damaged: its points are not a list of designs. {_REMEDY}")
    points, alone = (tuple(_design(path, point) for point in points) for points in curves.values())
    return replace(_convert(path, data | dict.fromkeys(curves, ()), Frontier), points=points, sensors_alone=alone)


def _design(path: PathLike, data: dict[str, Any]) -> Design:
    rows, borrowed = data.get("playbook"), {}
    for at, row in enumerate(rows if isinstance(rows, list) else ()):
        if isinstance(row, dict) and "consumers_as" in row:
            borrowed[at] = str(row["consumers_as"])
            row |= {"inside": [], "cut_off": []}
    design = _convert(path, data, Design)
    playbook = list(design.playbook)
    lenders = {alarm.sensor: alarm for at, alarm in enumerate(playbook) if at not in borrowed}
    for at, sensor in borrowed.items():
        if sensor not in lenders:
            raise InputError(f"{Path(path).name}: damaged: the playbook has no row for {sensor!r}. {_REMEDY}")
        playbook[at] = replace(playbook[at], inside=lenders[sensor].inside, cut_off=lenders[sensor].cut_off)
    return replace(design, playbook=tuple(playbook))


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
