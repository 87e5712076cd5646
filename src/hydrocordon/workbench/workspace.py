"""All that the user has done with one model, kept in a folder beside it and saved at every change."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from hydrocordon.basics.errors import InputError
from hydrocordon.cli.options import STUDY_KEYS
from hydrocordon.formats.output import write_files
from hydrocordon.formats.study_file import STUDY_NAME, read_study, study_text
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
    with_design: bool = False


class Desk(msgspec.Struct):
    """What a study file has no place for."""

    format_version: int = 1
    chosen: str = ""  # the design that is being looked at, as a path in the workspace
    trials: dict[str, Trial] = {}  # by design
    incident: IncidentForm = msgspec.field(default_factory=IncidentForm)
    origin: str = ""  # a hash of the study from which this one was first taken


class Workspace:
    """Its `study.toml` holds the options, and each run gets a folder with a study of its own."""

    def __init__(self, folder: Path, network: Path) -> None:
        self.folder = folder
        self.network = network
        self.options: dict[str, Any] = {}  # as the command line would give them
        self.desk = Desk()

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

    @classmethod
    def load(cls, folder: Path) -> "Workspace":
        """The workspace that is saved in this folder."""
        study = read_study(folder / STUDY_NAME, STUDY_KEYS)
        workspace = cls(folder, study.network.resolve())
        workspace.options = study.options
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
            files[SITES_NAME] = _sites_text(sites)
            self.options["sites"] = str(self.folder / SITES_NAME)
        elif sites is not None:
            self.options.pop("sites", None)
        files[STUDY_NAME] = study_text(self.folder, self.command, self.network, self.options, STUDY_KEYS)
        files[STATE_NAME] = json.dumps(msgspec.to_builtins(self.desk), indent=1) + "\n"
        write_files(self.folder, files, inputs=[self.network])

    def back_up_study(self) -> None:
        """Keep a copy of the saved study, before other options take its place."""
        if self.study.is_file():
            number = len(list(self.folder.glob("study-before-*.toml"))) + 1
            write_files(self.folder, {f"study-before-{number}.toml": self.study.read_bytes()})

    def new_result(self) -> Path:
        """The folder for the next run. It is not made yet."""
        return self.folder / f"result-{max(self._numbers(), default=0) + 1}"

    def write_study(self, folder: Path, command: str, options: Mapping[str, Any]) -> Path:
        """Give a run a study of its own."""
        own = self._options_for(folder, options)
        files: dict[str, str | bytes] = {STUDY_NAME: study_text(folder, command, self.network, own, STUDY_KEYS)}
        if own is not options:
            files[SITES_NAME] = (self.folder / SITES_NAME).read_bytes()
        write_files(folder, files)
        return folder / STUDY_NAME

    def has_changed_since(self, result: Path) -> bool:
        """Whether a result came from other options or marks than the present ones."""
        if not (result / STUDY_NAME).is_file():
            return False
        marked = [folder / SITES_NAME for folder in (self.folder, result)]
        if "sites" in self.options and all(map(Path.is_file, marked)) and len(set(map(Path.read_bytes, marked))) > 1:
            return True
        present = study_text(result, self.command, self.network, self._options_for(result, self.options), STUDY_KEYS)
        return present.encode() != (result / STUDY_NAME).read_bytes()

    def _options_for(self, folder: Path, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """The options with the marked sites as a copy in this folder, since the marks may be changed later."""
        if "sites" in options and Path(options["sites"]).resolve() == self.folder / SITES_NAME:
            return {**options, "sites": str(folder / SITES_NAME)}
        return options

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


def _sites_text(sites: list[MarkedSite]) -> str:
    """The table, without a column of costs or names that would be empty."""
    rows = [msgspec.structs.asdict(site) for site in sites]
    columns = [name for name in rows[0] if name == "status" or any(row[name] is not None for row in rows)]
    for row in rows:
        if row["cost"] is not None:
            row["cost"] = unambiguous(f"{row['cost']:.15g}")
    return csv_text(columns, ([row[name] for name in columns] for row in rows))
