"""The study's folder, outside which no request may read or write."""

import os
import re
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from hydrocordon.basics.errors import InputError
from hydrocordon.cli.options import STUDY_KEYS
from hydrocordon.formats.output import write_files
from hydrocordon.formats.study_file import paths_in

MODELS = (".inp",)
TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
_MOST_LISTED = 200


class OutsideTheFolder(InputError):
    """A request named a file that the workbench must not touch."""


class StudyFolder:
    """Turns the names in requests into paths, or refuses them."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self._trusted: set[Path] = set()

    def trust(self, network: Path, options: Mapping[str, Any]) -> None:
        """Allow reading the files that the user named on the command line, or in the study given there."""
        self._trusted |= {Path(path).resolve() for path in _paths(network, options)}

    def inside(self, name: str | Path, within: Path | None = None) -> Path:
        """The path of this name in the folder, or in a part of it. Links are followed before that is decided."""
        base = within or self.root
        # Windows would contact another machine merely to resolve its path.
        if not str(name).replace("\\", "/").startswith("//") or Path(name).is_relative_to(base):
            try:
                path = (base / name).resolve()
                if path.is_relative_to(base) and ":" not in str(path.relative_to(base)):
                    return path
            except (OSError, ValueError, RuntimeError):
                pass
        raise OutsideTheFolder(f"{name} is outside the study's folder, {self.root}. Load a copy of it instead.")

    def check(self, network: Path, options: Mapping[str, Any]) -> None:
        """Refuse a study that names any file outside the folder, but for those that are trusted."""
        for path in _paths(network, options):
            try:
                self.inside(path)
            except OutsideTheFolder:
                if not self._is_trusted(path):
                    raise

    def _is_trusted(self, path: str) -> bool:
        return Path(os.path.normpath(path)) in self._trusted

    def listed(self, *suffixes: str) -> list[str]:
        """The names of the folder's own files of these kinds."""
        names = sorted(path.name for path in self.root.iterdir() if path.suffix.lower() in suffixes)
        return names[:_MOST_LISTED]

    def store(self, name: str, content: bytes) -> Path:
        """Keep a copy of a file from the browser. Another file of its name is never replaced."""
        given = Path(name)
        if given.name != name or re.search(r'[\\:*?"<>|\x00-\x1f]', name) or name.startswith("."):
            raise OutsideTheFolder(f"{name!r} is not a plain file name. Rename the file.")
        if given.suffix.lower() not in (*MODELS, *TABLES, ".toml"):
            raise InputError(f"{name}: only an EPANET .inp, a CSV or .xlsx table, or a .toml file can be loaded.")
        for number in count(1):
            path = self.inside(name if number == 1 else f"{given.stem}-{number}{given.suffix}")
            if not path.exists():
                write_files(self.root, {path.name: content})
                break
            if path.is_file() and path.read_bytes() == content:
                break
        return path


def _paths(network: Path, options: Mapping[str, Any]) -> Iterator[str]:
    yield str(network)
    for name, value in options.items():
        yield from paths_in(STUDY_KEYS[name], value)
