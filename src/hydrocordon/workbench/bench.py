"""What the user can do at the workbench. Every change is saved at once, so a reload or a restart loses nothing."""

import hashlib
import threading
from importlib.resources import files
from pathlib import Path
from typing import Any

import msgspec

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.phrases import parse_duration
from hydrocordon.cli.options import STUDY_KEYS
from hydrocordon.formats.output import write_files
from hydrocordon.formats.study_file import STUDY_NAME, is_study_file, read_study, with_paths
from hydrocordon.workbench import form, marking
from hydrocordon.workbench.folder import MODELS, StudyFolder
from hydrocordon.workbench.processes import Assistant, Run
from hydrocordon.workbench.workspace import (
    STATE_NAME,
    IncidentForm,
    MarkedSite,
    Trial,
    Workspace,
    folder_for,
    with_whole_paths,
)

_USUAL_ENTRY_POINTS = ["RESERVOIRS", "TANKS"]  # in capitals, which no id can be taken for
_DEMO_OPTIONS = {"vulnerable": ["reservoirs", "tanks", "tag:hydrant"]}
_OF_THE_UTILITY = ("sites", "manual_valves", "protect", "weights", "names", "crs", "encoding")


class Bench:
    """One folder, and the model in it that is open."""

    def __init__(self, root: Path) -> None:
        self.folder = StudyFolder(root)
        self.assistant = Assistant()
        self.run: Run | None = None
        self.changing = threading.RLock()  # held by each request that reads or changes the workspace
        self._workspace: Workspace | None = None
        self._followed: Run | None = None  # the last run whose result was chosen

    @property
    def workspace(self) -> Workspace:
        """That of the open model."""
        if self._workspace is None:
            raise InputError("Open a model first.")
        return self._workspace

    @property
    def revision(self) -> str:
        """What a page must have seen last, if all that it shows is still true."""
        return self._workspace.revision() if self._workspace else "none"

    def close(self) -> None:
        """Let a run save its best result, and end the other processes."""
        if self.run:
            self.run.finish()
            self._follow_run()
        self.assistant.close()

    def ask(self, question: str, **terms: Any) -> Any:
        """Put a question about the open model to the assistant."""
        workspace = self.workspace
        return self.assistant.ask(
            question, model=str(workspace.network), encoding=workspace.options.get("encoding"), **terms
        )

    # Opening

    def open(self, path: Path, is_trusted: bool = False, options: dict[str, Any] | None = None) -> None:
        """Open a model or a study, with all that was done with it before. The file itself is never changed."""
        self._require_idle()
        folder = self.folder.inside(folder_for(path))
        workspace = Workspace.load(folder) if (folder / STATE_NAME).is_file() else Workspace(folder, path)
        if not is_study_file(path) and workspace.network.resolve() != path.resolve():
            raise InputError(f"{folder} holds the work on {workspace.network.name}. Rename that folder, or the model.")
        if (folder / STUDY_NAME).exists() and not (folder / STATE_NAME).exists():
            raise InputError(f"{folder} holds a study that the workbench did not write. Rename that folder.")
        if not (folder / STATE_NAME).exists():
            workspace.options = dict(options or {})
        is_replaced = is_study_file(path) and path != workspace.study and _take_study(workspace, path)
        if is_trusted:
            self.folder.trust(workspace.network, workspace.options)
        self.folder.check(workspace.network, workspace.options)
        self.assistant.ask("model", model=str(workspace.network), encoding=workspace.options.get("encoding"))
        if is_replaced:
            workspace.back_up(STUDY_NAME)
        workspace.save()
        self._workspace = workspace
        self.run = None

    def take_up_edits(self) -> None:
        """Read the saved study again if it was edited by hand, since the next save would undo that."""
        if self._workspace is None or not self._workspace.was_edited:
            return
        workspace = Workspace.load(self._workspace.folder)
        self.folder.check(workspace.network, workspace.options)
        self._workspace = workspace

    def open_demo(self) -> None:
        """Copy the demo's town and its log into the folder, and open it."""
        data = files("hydrocordon") / "data"
        town, _ = (self.folder.store(name, (data / name).read_bytes()) for name in ("town.inp", "town-log.csv"))
        self.open(town, options=_DEMO_OPTIONS)

    def overview(self) -> dict[str, Any]:
        """All that the page needs and that takes no work to find."""
        state: dict[str, Any] = {"folder": str(self.folder.root), "models": self.folder.listed(*MODELS, ".toml")}
        if self._workspace is None:
            return state
        self._follow_run()
        workspace = self.workspace
        designs = workspace.designs()
        chosen = workspace.desk.chosen if workspace.desk.chosen in designs else next(reversed(designs), "")
        shown = {name: with_paths(STUDY_KEYS[name], value, self._shown) for name, value in workspace.options.items()}
        return state | {
            "model": workspace.network.name,
            "study": self._shown(str(workspace.study)),
            "command": workspace.command,
            "fields": form.fields(shown),
            "designs": list(designs.items()),
            "chosen": chosen,
            "isOutdated": bool(chosen) and workspace.is_outdated(chosen),
            "trial": msgspec.to_builtins(workspace.desk.trials.get(chosen)),
            "incident": msgspec.to_builtins(workspace.desk.incident),
        }

    def _shown(self, path: str) -> str:
        """A path as short as the page can give it back."""
        root = self.folder.root
        return Path(path).relative_to(root).as_posix() if Path(path).is_relative_to(root) else path

    # The study

    def marks(self) -> dict[str, Any]:
        """What the study marks on the map. Raises InputError with its faults."""
        marks: dict[str, Any] = self.ask("study", options=self.workspace.options)
        return marks

    def set_option(self, name: str, text: str) -> None:
        """Keep a value even if the study is then wrong, since the next change may put that right."""
        workspace = self.workspace
        value = form.option_value(name, text)
        if value is None:
            workspace.options.pop(name, None)
        else:
            value = with_paths(STUDY_KEYS[name], value, lambda file: str(self.folder.root / file))
            self.folder.check(workspace.network, {name: value})
            if name == "encoding":  # a wrong one would keep the model from being opened again
                self.assistant.ask("model", model=str(workspace.network), encoding=value)
            if name == "sites" and workspace.has_marked_sites:
                self._load_sites(value)
                return
            workspace.options[name] = value
        workspace.save()

    def mark_nodes(self, option: str, ids: list[str], wanted: bool) -> None:
        """Add nodes to the entry points or the critical consumers, or take them out."""
        workspace = self.workspace
        marks = self._bare_marks(option, "weights")
        if option == "critical" and wanted and len(ids) > 1:  # a lasso also catches nodes without customers
            ids = sorted(set(ids).intersection(marks["hasCustomers"]))
        words = workspace.options.get(option, _USUAL_ENTRY_POINTS if option == "vulnerable" else [])
        changed = marking.with_ids(words, marks["lists"][option], ids, wanted)
        if changed:
            self.ask("study", options={option: changed})  # refuses a node that cannot be one
            workspace.options[option] = changed
        elif option == "vulnerable":
            raise InputError("A study needs an entry point. Mark another before you take the last away.")
        else:
            workspace.options.pop(option, None)
        workspace.save()

    def mark_sites(self, kind: str, ids: list[str], status: str | None) -> None:
        """Give sites a status. The table that was loaded is left as it is, and its rows go into the workbench's own."""
        sites = self._sites_in(self.workspace.options.get("sites"))
        self.workspace.save(marking.with_status(sites, kind, ids, status))

    def _load_sites(self, table: str) -> None:
        """Lay a table over the marked sites, so that no mark is lost that it does not speak of."""
        marked = self._sites_in(self.workspace.options["sites"])
        self.workspace.save(marking.overlaid(marked, self._sites_in(table)))

    def _sites_in(self, table: str | None) -> list[MarkedSite]:
        """A table's rows. Its currency goes into the study, since the workbench's own table has none."""
        marks = self.ask("study", options={"vulnerable": ["ALL"]} | ({"sites": table} if table else {}))
        if marks["currency"]:
            self.workspace.options.setdefault("currency", marks["currency"])
        return msgspec.convert(marks["sites"], list[MarkedSite])

    def _bare_marks(self, *names: str) -> Any:
        """The marks of these options, whatever is wrong with the others."""
        options = self.workspace.options
        return self.ask("study", options={name: options[name] for name in names if name in options})

    # Runs

    def start_design(self) -> None:
        """Run the study as the command line would."""
        self._require_idle()
        self.marks()
        workspace = self.workspace
        folder = workspace.new_result()
        study = workspace.write_study(folder, workspace.command, workspace.options)
        self.run = Run("Designing", folder, workspace.command, str(study), "-o", str(folder))

    def start_check(self, design: str) -> None:
        """Assess the devices of a "what if" on every event, as a result of their own."""
        self._require_idle()
        workspace = self.workspace
        trial = workspace.desk.trials.get(design)
        if trial is None:
            raise InputError("Nothing was changed, and the design itself is checked already.")
        folder = workspace.new_result(derived_from=design)
        devices = write_files(folder, {"devices.json": msgspec.json.encode(Trial(trial.sensors, trial.valves))})[0]
        words = (workspace.network, workspace.options.get("encoding", ""), self.design_path(design), devices, folder)
        self.run = Run("Checking", folder, "check", *map(str, words))

    def start_replay(self, design: str) -> None:
        """Replay a design in EPANET. That of a phase gets a folder of its own, so that the plan's pages stay."""
        self._require_idle()
        workspace = self.workspace
        saved = self.design_path(design)
        folder = saved.parent
        if saved.name != "design.json":
            folder = workspace.new_result(derived_from=design)
            saved = write_files(folder, {"design.json": saved.read_bytes()})[0]
        self.run = Run("Replaying in EPANET", folder, "verify", str(workspace.study), str(saved), "-o", str(folder))

    def _require_idle(self) -> None:
        if self.run and self.run.is_running:
            raise InputError("A run is still going on. Wait for it, or stop it.")

    def _follow_run(self) -> None:
        """When a run has ended, its result is the one to look at."""
        run = self.run
        if run is None or run.is_running or run is self._followed:
            return
        self._followed = run
        its_own = [design for design in self.workspace.designs() if design.startswith(f"{run.folder.name}/")]
        if its_own:
            self.choose(its_own[-1])

    # Results

    def design_path(self, design: str) -> Path:
        """The file of one of the saved designs."""
        workspace = self.workspace
        path = self.folder.inside(design, workspace.folder)
        if design not in workspace.designs():
            raise InputError(f"There is no result {design[:80]!r}.")
        return path

    def choose(self, design: str) -> None:
        """Remember which design is being looked at."""
        self.design_path(design)
        self.workspace.desk.chosen = design
        self.workspace.save()

    def what_if(self, design: str, trial: Trial) -> dict[str, Any]:
        """Estimate these devices, and remember them if they are not the design's."""
        answer: dict[str, Any] = self.ask("what_if", path=str(self.design_path(design)), **msgspec.to_builtins(trial))
        trials = self.workspace.desk.trials
        before = trials.pop(design, None)
        if answer["isChanged"]:
            trials[design] = trial
        if before != trials.get(design):
            self.workspace.save()
        return answer

    def spread(self, design: str, trial: Trial, node: str, start: str) -> Any:
        """One event, with these devices."""
        terms = {"node": node, "start": parse_duration(start, "The start"), **msgspec.to_builtins(trial)}
        return self.ask("spread", path=str(self.design_path(design)), **terms)

    # An incident

    def keep_incident(self, entered: IncidentForm) -> None:
        """Remember what was entered."""
        if entered.log:
            self.folder.inside(entered.log)
        self.workspace.desk.incident = entered
        self.workspace.save()

    def trace_incident(self) -> Any:
        """Run what was entered, from a study that the command line can run again."""
        workspace = self.workspace
        entered = workspace.desk.incident
        if not entered.readings and not entered.log:
            raise InputError("Enter a reading, or load a log.")
        folder = workspace.folder / "incident"
        options = {name: workspace.options[name] for name in _OF_THE_UTILITY if name in workspace.options}
        typed = {"model_start": entered.model_start, "now": entered.now, "crew_time": entered.crew_time}
        options |= {name: text.strip() for name, text in typed.items() if text.strip()}
        if entered.stuck.strip():
            options["stuck"] = [name for name in form.listed_ids(entered.stuck) if not name.startswith("@")]
        if entered.design:
            options["design"] = str(self.design_path(entered.design))
        study = workspace.write_study(folder, "incident", options | {"log": str(folder / "log.csv")})
        log = str(self.folder.inside(entered.log)) if entered.log else ""
        return self.ask(
            "incident", study=str(study), log=log, typed=entered.readings, model_start=options.get("model_start")
        )


def _take_study(workspace: Workspace, path: Path) -> bool:
    """Take the options of the user's own study, if it is new or has changed. Returns whether they were taken."""
    origin = hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
    if origin and origin == workspace.desk.origin:
        return False
    study = read_study(path, STUDY_KEYS)
    workspace.network = study.network.resolve()
    offered = {name: value for name, value in study.options.items() if name in form.FORM_OPTIONS}
    workspace.options = with_whole_paths(offered)
    workspace.desk.origin = origin
    return True
