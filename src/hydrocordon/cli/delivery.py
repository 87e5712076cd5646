"""Handing a result to its user: the notes, the files, and then the summary or the JSON."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.phrases import listing
from hydrocordon.cli.inputs import Inputs
from hydrocordon.cli.options import STUDY_KEYS
from hydrocordon.cli.request import Request
from hydrocordon.cli.screen import Screen
from hydrocordon.cli.terminal import say, warn, working
from hydrocordon.formats.design_json import to_json
from hydrocordon.formats.output import check_writable, write_files
from hydrocordon.formats.study_file import STUDY_NAME, study_text, writer_of
from hydrocordon.formats.text import read_text
from hydrocordon.model.design import Design, Frontier
from hydrocordon.model.impact import Impact
from hydrocordon.model.incident import Incident
from hydrocordon.model.network import Network

_WRITE_A_STUDY = ("design", "frontier", "impact")


class ResultDelivery:
    """Where one request's result goes."""

    def __init__(self, request: Request, network: Network | None = None) -> None:
        """Open the inputs. Faults of the output are found now too, and not after minutes of work."""
        self.request = request
        self.inputs = Inputs(request, network)
        self.written: list[Path] = []
        self._crs = request.options.get("crs")
        self._lines_said = 0
        if request.output:
            check_writable(request.output)
        if self._crs and not request.output:
            raise InputError("--crs applies only to the files that -o DIR writes. Add -o, or drop it.")
        if self._crs:
            from hydrocordon.report.gis import to_wgs84

            to_wgs84(self.inputs.network, self._crs)

    def note(self, notices: Iterable[str]) -> None:
        """Print what was assumed or repaired on the way, to standard error."""
        every_one = self.request.verbose or self.request.as_json
        self._lines_said += warn([*self.request.notices, *notices], every_one)

    def write(self, result: Design | Frontier | Impact | Incident, more: Mapping[str, str] | None = None) -> None:
        """Write the result's files and `more`, if the request names a folder."""
        folder = self.request.output
        if folder is None:
            return
        from hydrocordon.api.writing import remove_old_cards, report_files

        with working():
            files = report_files(self.inputs.network, result, self._crs, allow_other_network=bool(more))
        files |= more or {}
        if self.request.command in _WRITE_A_STUDY:
            files |= self._study_files(folder)
        saved = self.request.options.get("design")
        if saved:  # it is not written again over itself
            files = {name: text for name, text in files.items() if not _is_same_file(folder / name, Path(saved))}
        self.written = write_files(folder, files, self.inputs.files)
        if isinstance(result, Frontier) or self.request.command == "design":
            self._lines_said += warn(remove_old_cards(folder, files), every_one=False)
            self._name_leftovers(folder, files)

    def save(self, frontier: Frontier) -> None:
        """Keep a frontier that is still being worked out, from which `report` can make the other files."""
        if self.request.output:
            # A file that is open elsewhere must not end the run. The final write says so, if it is still open then.
            with suppress(InputError):
                write_files(self.request.output, {"frontier.json": to_json(frontier)}, self.inputs.files)

    def show(self, result: object, summarise: Callable[[Screen], None]) -> None:
        """Print the result as JSON, or else its summary."""
        if self.request.as_json:
            self.say_what_was_written()
            print(to_json(result), end="")
            return
        screen = Screen(self.request.verbose, self.written, self._lines_said)
        summarise(screen)
        screen.show()

    def say_what_was_written(self) -> None:
        """For a command that prints no summary."""
        if self.written:
            say(f"Wrote {self.written[0]} and {len(self.written) - 1} files beside it.")

    def _study_files(self, folder: Path) -> dict[str, str]:
        """This run's study. It never replaces the study that was read, and keeps any that is not its own forerunner."""
        request = self.request
        text = study_text(folder, request.command, request.network, self.inputs.as_written(), STUDY_KEYS)
        usual = folder / STUDY_NAME
        if not usual.is_file():
            return {STUDY_NAME: text}
        if request.study and _is_same_file(usual, request.study):
            if request.options.keys() == request.places.keys() and not request.notices:
                return {}
            name = _free_name(folder)
            self._say(f"{usual} was read, so it is left as it is. {name} beside it has this run's options.")
            return {name: text.replace(STUDY_NAME, name, 1)}
        writer = writer_of(usual, STUDY_KEYS)
        if writer == request.command:
            return {STUDY_NAME: text}
        name = f"study-{writer}.toml"
        if not writer or (folder / name).exists():
            name = _free_name(folder)
        self._say(f"The study that was in {folder} is kept as {name}.")
        return {STUDY_NAME: text, name: read_text(usual).content}

    def _name_leftovers(self, folder: Path, written: Mapping[str, str]) -> None:
        """Saved results are never removed, so those of an earlier run are pointed out."""
        patterns = ("frontier.*", "phases.csv", "design-[0-9]*.json")
        old = [path.name for pattern in patterns for path in sorted(folder.glob(pattern)) if path.name not in written]
        if old:
            self._say(f"These files in {folder} are an earlier run's: {listing(old)}.")

    def _say(self, notice: str) -> None:
        self._lines_said += warn([notice], every_one=True)


def _is_same_file(one: Path, other: Path) -> bool:
    return one.exists() and other.exists() and one.samefile(other)


def _free_name(folder: Path) -> str:
    names = (f"study-{number}.toml" for number in count(2))
    return next(name for name in names if not (folder / name).exists())
