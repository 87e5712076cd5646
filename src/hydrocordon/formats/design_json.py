"""Saving and loading design.json. Its schema is the classes of model/design.py; docs/files.md describes it."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import msgspec
import numpy as np

from hydrocordon.basics.errors import InputError
from hydrocordon.formats.output import write_files
from hydrocordon.formats.text import PathLike, read_text
from hydrocordon.model.design import Design, Frontier, repeated_consumers, repeated_fallbacks
from hydrocordon.model.replay import Replay

FORMAT_VERSION = 1
_Saved = TypeVar("_Saved")
_REMEDY = "Restore it, or run the command that wrote it again."
_LARGEST = 1e100  # no saved figure comes near it, so one that does is damage


def to_data(result: object) -> dict[str, Any]:
    """A design, frontier, replay, impact or inspection as plain JSON values."""
    data: dict[str, Any]
    if isinstance(result, Frontier):
        data = {
            "knee": result.knee,
            "points": [to_data(point) for point in result.points],
            "sensors_alone": [to_data(point) for point in result.sensors_alone],
            "phases": list(result.phases),
            "answer": result.answer,
            "complete": result.complete,
        }
    elif isinstance(result, Design):
        data = _design_to_data(result)
    else:
        data = msgspec.to_builtins(result, enc_hook=_plain_number)
    settings = data.get("settings", {})
    for option in ("currency", "names"):  # they only change how sums and places are shown
        if settings.get(option) is None:
            settings.pop(option, None)
    return {"format_version": FORMAT_VERSION, **data}


def _design_to_data(design: Design) -> dict[str, Any]:
    """A playbook row that repeats another's lists of consumers names that row instead."""
    consumers_as = repeated_consumers(design.playbook)
    adds_as = repeated_fallbacks(design.playbook)
    playbook = []
    for alarm in design.playbook:
        if alarm.sensor in consumers_as:
            alarm = replace(alarm, inside=(), cut_off=())
        fallbacks = dict(alarm.fallback)
        for valve, fallback in alarm.fallback.items():
            if fallback and (alarm.sensor, valve) in adds_as:
                fallbacks[valve] = replace(fallback, adds=())
        playbook.append(replace(alarm, fallback=fallbacks))
    data = msgspec.to_builtins(replace(design, playbook=tuple(playbook)), enc_hook=_plain_number)
    for row in data["playbook"]:
        if row["sensor"] in consumers_as:  # null and not empty, so that no reader takes it for "nobody"
            row.update(inside=None, cut_off=None, consumers_as=consumers_as[row["sensor"]])
        for valve, fallback in row["fallback"].items():
            if (row["sensor"], valve) in adds_as:
                fallback.update(adds=None, adds_as=adds_as[row["sensor"], valve])
    for site in data["settings"]["sites"]:
        site.pop("origin", None)
    return data


def _plain_number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{type(value).__name__} cannot be saved")


def to_json(result: object) -> str:
    """A result as JSON text. It is ASCII, so that it survives any console and any editor's default encoding."""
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
    """Read a saved design or a saved frontier, whichever the file holds."""
    data = _load_json(path)
    if "points" in data:
        return _frontier_from_data(path, data)
    return _design_from_data(path, data)


def load_replay(path: PathLike) -> Replay:
    """Read the saved result of a replay."""
    return _convert(path, _load_json(path), Replay)


def _frontier_from_data(path: PathLike, data: dict[str, Any]) -> Frontier:
    saved_points = data["points"]
    saved_sensors_alone = data.get("sensors_alone", [])
    for curve in (saved_points, saved_sensors_alone):
        if not isinstance(curve, list) or not all(isinstance(point, dict) for point in curve):
            raise InputError(f"{Path(path).name}: damaged: its points are not a list of designs. {_REMEDY}")
    points = tuple(_design_from_data(path, point) for point in saved_points)
    sensors_alone = tuple(_design_from_data(path, point) for point in saved_sensors_alone)
    without_designs = _convert(path, data | {"points": (), "sensors_alone": ()}, Frontier)
    return replace(without_designs, points=points, sensors_alone=sensors_alone)


def _restore_fallbacks(path: PathLike, rows: Any) -> None:
    """Give each fallback that names another that one's consumers. Other damage is found when the rows are converted."""
    fallbacks: dict[str, Any] = {}
    for row in rows if isinstance(rows, list) else ():
        if isinstance(row, dict) and isinstance(row.get("fallback"), dict):
            fallbacks |= {str([row.get("sensor"), valve]): each for valve, each in row["fallback"].items()}
    for fallback in fallbacks.values():
        if isinstance(fallback, dict) and "adds_as" in fallback:
            first = fallbacks.get(str(fallback["adds_as"]))
            if not isinstance(first, dict):
                raise InputError(f"{Path(path).name}: damaged: there is no fallback {fallback['adds_as']}. {_REMEDY}")
            fallback["adds"] = first.get("adds")


def _design_from_data(path: PathLike, data: dict[str, Any]) -> Design:
    """A playbook row that names another for its consumers gets that row's lists back."""
    _restore_fallbacks(path, data.get("playbook"))
    consumers_as = {}  # position in the playbook: the sensor whose row has the lists
    rows = data.get("playbook")
    if isinstance(rows, list):
        for at, row in enumerate(rows):
            if isinstance(row, dict) and "consumers_as" in row:
                consumers_as[at] = str(row["consumers_as"])
                row.update(inside=[], cut_off=[])
    design = _convert(path, data, Design)

    playbook = list(design.playbook)
    full_rows = {alarm.sensor: alarm for at, alarm in enumerate(playbook) if at not in consumers_as}
    for at, sensor in consumers_as.items():
        if sensor not in full_rows:
            raise InputError(f"{Path(path).name}: damaged: the playbook has no row for {sensor!r}. {_REMEDY}")
        playbook[at] = replace(playbook[at], inside=full_rows[sensor].inside, cut_off=full_rows[sensor].cut_off)
    return replace(design, playbook=tuple(playbook))


def _load_json(path: PathLike) -> dict[str, Any]:
    """The file's values, once its format version is known to be one that this release reads."""
    text = read_text(path)
    try:
        data = json.loads(text.content, parse_constant=_refuse_constant, parse_float=_parse_bounded_float)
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


def _convert(path: PathLike, data: dict[str, Any], kind: type[_Saved]) -> _Saved:
    try:
        return msgspec.convert(data, kind)
    except (msgspec.ValidationError, InputError, OverflowError, UnicodeError) as error:
        raise InputError(f"{Path(path).name}: damaged, or not a {kind.__name__.lower()} ({error}). {_REMEDY}") from None


def _parse_bounded_float(written: str) -> float:
    number = float(written)
    if abs(number) >= _LARGEST:
        raise ValueError(written)
    return number


def _refuse_constant(written: str) -> NoReturn:
    """Python's reader would accept NaN and Infinity, which are not JSON."""
    raise ValueError(written)
