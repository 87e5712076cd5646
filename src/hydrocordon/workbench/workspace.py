"""All that the user has done with one model, kept in a folder beside it and saved at every change."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from hydrocordon.basics.errors import InputError
from hydrocordon.cli.options import STUDY_KEYS
from hydrocordon.formats.output import write_files
from hydrocordon.formats.study_file import STUDY_NAME, is_study_file, read_study, study_text, with_paths
from hydrocordon.formats.tables.rows import csv_text
from hydrocordon.formats.tables.shown import unambiguous

STATE_NAME = "workbench.json"
SITES_NAME = "marked-sites.csv"
_RESULT = re.compile(r"result-([0-9]{1,6})")
_PHASE = re.compile(r"design-([0-9]{1,3})\.json")


class MarkedSite(msgspec.Struct):
    """A row of the table of sites."""

    type: str
    id: str
    cost: float | None = None
    status: str | None = None
    name: str | None = None


class Trial(msgspec.Struct):
    """The devices of a "what if", which are not checked."""

    sensors: list[str]
    valves: list[str]
    stuck: list[str] = []


class IncidentForm(msgspec.Struct):
    """What was entered in the incident's view."""

    readings: list[tuple[str, str, str]] = []  # time, id and result, as they were typed
    log: str = ""  # a file of more readings
    model_start: str = ""
    now: str = ""
    crew_time: str = ""
    stuck: str = ""
    design: str = ""  # the one that is installed


class Desk(msgspec.Struct):
    """What a study file has no place for."""

    format_version: int = 1
    chosen: str = ""  # the design that is being looked at, as a path in the workspace
    trials: dict[str, Trial] = {}  # by design
    incident: IncidentForm = msgspec.field(default_factory=IncidentForm)
    fingerprints: dict[str, str] = {}  # by result: that of the study from which it came
    origin: str = ""  # a hash of the study from which this one was first taken


class Workspace:
    """Its `study.toml` holds the options, and each run gets a folder with a study of its own."""

    def __init__(self, folder: Path, network: Path) -> None:
        self.folder = folder
        self.network = network
        self.options: dict[str, Any] = {}  # as the command line would give them
        self.desk = Desk()
        self._study_as_known = b""

    @property
    def study(self) -> Path:
        """The file from which the command line can do the same."""
        return self.folder / STUDY_NAME

    @property
    def command(self) -> str:
        """The command that the options call for."""
        return "frontier" if "phases" in self.options else "design"

    @property
    def has_marked_sites(self) -> bool:
        """Whether the study's table of sites is the workbench's own."""
        return self.options.get("sites") == str(self.folder / SITES_NAME)

    @property
    def was_edited(self) -> bool:
        """Whether something else has written to the study since it was loaded or saved."""
        return self.study.is_file() and self.study.read_bytes() != self._study_as_known

    @classmethod
    def load(cls, folder: Path) -> "Workspace":
        """The workspace that is saved in this folder."""
        study = read_study(folder / STUDY_NAME, STUDY_KEYS)
        workspace = cls(folder, study.network.resolve())
        workspace.options = with_whole_paths(study.options)
        workspace._study_as_known = workspace.study.read_bytes()
        path = folder / STATE_NAME
        try:
            workspace.desk = msgspec.json.decode(path.read_bytes(), type=Desk)
        except (OSError, msgspec.MsgspecError) as error:
            raise InputError(f"{path}: damaged ({error}). Restore it, or put {{}} in it to begin afresh.") from None
        if workspace.desk.format_version > 1:
            raise InputError(f"{path} is from a later release. Upgrade hydrocordon.")
        return workspace

    def save(self, sites: list[MarkedSite] | None = None) -> None:
        """Write the study and the desk, with `sites` as the new table of sites if that is given."""
        files = {}
        if sites:
            if not self.has_marked_sites:  # earlier marks were set aside
                self.back_up(SITES_NAME)
            files[SITES_NAME] = _sites_text(sites)
            self.options["sites"] = str(self.folder / SITES_NAME)
        elif sites is not None:
            if self.has_marked_sites:
                (self.folder / SITES_NAME).unlink()
            self.options.pop("sites", None)
        files[STUDY_NAME] = study_text(self.folder, self.command, self.network, self.options, STUDY_KEYS)
        files[STATE_NAME] = json.dumps(msgspec.to_builtins(self.desk), indent=1) + "\n"
        write_files(self.folder, files, inputs=[self.network])
        self._study_as_known = self.study.read_bytes()

    def back_up(self, name: str) -> None:
        """Keep a copy of one of the workspace's files, before something else takes its place."""
        path = self.folder / name
        if path.is_file():
            number = len(list(self.folder.glob(f"{path.stem}-before-*"))) + 1
            write_files(self.folder, {f"{path.stem}-before-{number}{path.suffix}": path.read_bytes()})

    def new_result(self, derived_from: str = "") -> Path:
        """The folder for the next run, which is not made yet. It is of the present study, or of that design's."""
        name = f"result-{max(self._numbers(), default=0) + 1}"
        fingerprints = self.desk.fingerprints
        fingerprints[name] = (
            fingerprints.get(Path(derived_from).parent.name, "") if derived_from else self.fingerprint()
        )
        self.save()
        return self.folder / name

    def write_study(self, folder: Path, command: str, options: Mapping[str, Any]) -> Path:
        """Give a run a study of its own."""
        files: dict[str, str | bytes] = {}
        if "sites" in options and self.has_marked_sites:  # a copy, since the marks may be changed later
            files[SITES_NAME] = (self.folder / SITES_NAME).read_bytes()
            options = {**options, "sites": str(folder / SITES_NAME)}
        files[STUDY_NAME] = study_text(folder, command, self.network, options, STUDY_KEYS)
        write_files(folder, files)
        return folder / STUDY_NAME

    def fingerprint(self) -> str:
        """Changes with the options, and with the content of any table that they name."""
        options = {name: with_paths(STUDY_KEYS[name], value, _content_hash) for name, value in self.options.items()}
        return hashlib.sha256(msgspec.json.encode(options, order="sorted")).hexdigest()

    def revision(self) -> str:
        """Changes with anything that a page has been told: the model, the study and the desk."""
        modified = self.network.stat().st_mtime_ns if self.network.exists() else 0
        state = msgspec.json.encode([str(self.folder), str(self.network), modified, self.fingerprint(), self.desk])
        return hashlib.sha256(state).hexdigest()

    def is_outdated(self, design: str) -> bool:
        """Whether a result came from other options, marks or tables than the present ones."""
        return self.desk.fingerprints.get(Path(design).parent.name) != self.fingerprint()

    def designs(self) -> dict[str, str]:
        """Each saved design's title, by its path in the workspace. A plan has one for each phase."""
        titles = {}
        for number in sorted(self._numbers()):
            folder = self.folder / f"result-{number}"
            phases = sorted(int(found[1]) for path in folder.iterdir() if (found := _PHASE.fullmatch(path.name)))
            for phase in phases:
                titles[f"{folder.name}/design-{phase}.json"] = f"Result {number}, phase {phase}"
            if not phases and (folder / "design.json").is_file():
                titles[f"{folder.name}/design.json"] = f"Result {number}"
        return titles

    def _numbers(self) -> list[int]:
        folders = (path for path in self.folder.iterdir() if path.is_dir())
        return [int(found[1]) for path in folders if (found := _RESULT.fullmatch(path.name))]


def _content_hash(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except (OSError, ValueError):  # a run will say what is wrong with it
        return path


def _sites_text(sites: list[MarkedSite]) -> str:
    """The table, without a column of costs or names that would be empty."""
    rows = [msgspec.structs.asdict(site) for site in sites]
    columns = [name for name in rows[0] if name == "status" or any(row[name] is not None for row in rows)]
    for row in rows:
        if row["cost"] is not None:
            row["cost"] = unambiguous(f"{row['cost']:.15g}")
    return csv_text(columns, ([row[name] for name in columns] for row in rows))


def folder_for(opened: Path) -> Path:
    """Where the work on a model or a study is kept. A model and a study of one name each have their own."""
    if opened.name == STUDY_NAME and opened.with_name(STATE_NAME).is_file():
        return opened.parent
    return opened.with_name(f"{opened.name if is_study_file(opened) else opened.stem}-workbench")


def with_whole_paths(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with absolute paths, which mean the same to every process."""
    return {
        name: with_paths(STUDY_KEYS[name], value, lambda file: str(Path(file).resolve()))
        for name, value in options.items()
    }
