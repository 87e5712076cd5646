"""A process that answers the page's quick questions. It reads a study exactly as the command line does."""

import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydrocordon.api import reading
from hydrocordon.api.writing import brought_up_to_date
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.progress import listening
from hydrocordon.cli.commands import find_incident
from hydrocordon.cli.delivery import ResultDelivery
from hydrocordon.cli.inputs import Inputs
from hydrocordon.cli.request import Request, make_request
from hydrocordon.formats.design_json import load_design, load_replay
from hydrocordon.formats.output import write_files
from hydrocordon.formats.tables.log import log_text, read_readings
from hydrocordon.formats.tables.rows import csv_text
from hydrocordon.formats.tables.workbook import read_sheets
from hydrocordon.model.design import Design, with_replay
from hydrocordon.model.network import Network
from hydrocordon.model.problem import DOSE
from hydrocordon.model.saved import is_replay_of, study_for
from hydrocordon.model.study import make_study
from hydrocordon.workbench import views
from hydrocordon.workbench.line import Line
from hydrocordon.workbench.trying import Tryout
from hydrocordon.workbench.what_if import EventSample


class Answers:
    """Each public method is a question. Each is told the `model` and its `encoding` first."""

    def __init__(self) -> None:
        self.network: Network
        self._read: tuple[object, ...] = ()
        self._encoding: str | None = None
        self._tryout: tuple[tuple[object, ...], Tryout] | None = None
        self._sample: EventSample | None = None
        self._sampled: object = None

    def use(self, model: str, encoding: str | None) -> None:
        """Read the model, unless it is the one that is loaded."""
        version = (*_version(model), encoding)
        if version != self._read:
            self.network = reading.read_network(model, encoding=encoding)
            self._read = version
            self._encoding = encoding
            self._tryout = self._sample = None

    def model(self) -> dict[str, Any]:
        """The map."""
        return views.model_view(self.network)

    def checkup(self) -> dict[str, Any]:
        """As `inspect`."""
        return views.checkup_view(self.network, reading.inspect(self.network))

    def study(self, options: dict[str, Any]) -> dict[str, Any]:
        """The marks of a study with these options, and what was assumed in reading it."""
        request = Request(command="design", network=Path(), options=options)
        inputs = Inputs(request, self.network)
        inputs.values(name for name in options if name in ("phases", "verify"))
        problem = inputs.problem(without=DOSE if "paper_case" in options and options.get("verify") else ())
        if "phases" in options and "budget" not in options:  # they are its budget
            problem = replace(problem, budget=inputs.values(["phases"])["phases"][-1])
        study = make_study(self.network, problem)
        return views.study_view(study) | {"notices": list(dict.fromkeys([*inputs.notices, *study.notices]))}

    def design(self, path: str) -> dict[str, Any]:
        """A saved design, with its replay if one lies beside it."""
        design = self._design(path)
        replayed = Path(path).with_name("verify.json")
        if replayed.is_file():
            replay = load_replay(replayed)
            if is_replay_of(replay, design, self.network.digest):
                design = with_replay(design, replay)
        return views.design_view(study_for(self.network, design), design)

    def what_if(self, path: str, **devices: Any) -> dict[str, Any]:
        """See `Tryout`."""
        return self._tryout_of(path).what_if(**devices)

    def spread(self, path: str, **terms: Any) -> dict[str, Any]:
        """See `Tryout`."""
        return self._tryout_of(path).spread(**terms)

    def incident(self, study: str, log: str, typed: list[list[str]], model_start: str | None) -> dict[str, Any]:
        """Join the file's readings and the typed ones in the log that the study names, and run it."""
        parts = [read_sheets(log, self._encoding, prefer_utf8=True)] if log else []
        if typed:
            parts.append([log_text(typed)])
        read = [read_readings(sheets, self.network, model_start) for sheets in parts]
        rows = [(each.time, each.id, int(each.positive)) for part in read for each in part.readings]
        folder = Path(study).parent
        write_files(folder, {"log.csv": csv_text(("time (s)", "id", "result"), rows)})

        delivery = ResultDelivery(make_request("incident", Path(study), {}, output=folder), self.network)
        found = find_incident(delivery.inputs)
        notices = (notice for part in read for notice in part.notices)
        found = replace(found, notices=tuple(dict.fromkeys([*notices, *found.notices])))
        delivery.write(found)
        return views.incident_view(self.network, found)

    def _design(self, path: str) -> Design:
        design = brought_up_to_date(self.network, load_design(path))
        assert isinstance(design, Design)
        return design

    def _tryout_of(self, path: str) -> Tryout:
        if self._tryout and self._tryout[0] == _version(path):
            return self._tryout[1]
        design = self._design(path)
        study = study_for(self.network, design)
        if not study.question.timed or design.cost is None:
            raise InputError("Only a design with devices and with travel times can be tried out. Choose another.")
        terms = vars(design.settings) | {"budget": None}  # the phases of a plan share their sample
        if self._sample is None or self._sampled != terms:
            self._sample = EventSample(study)
            self._sampled = terms
        self._tryout = (_version(path), Tryout(study, design, self._sample))
        return self._tryout[1]


def _version(path: str) -> tuple[object, ...]:
    """Changes when the file does."""
    try:
        return path, Path(path).stat().st_mtime_ns
    except OSError:
        return (path,)


def main() -> None:
    """Answer until the server hangs up."""
    line = Line()
    answers = Answers()
    for message in line:
        terms = message["terms"]
        try:
            with listening(line.tell):
                answers.use(terms.pop("model"), terms.pop("encoding"))
                line.send(answer=getattr(answers, message["question"])(**terms))
        except InputError as error:
            line.send(faults=error.faults)
        except Exception:
            line.send(
                faults=["This is a fault in hydrocordon. Please report it with these lines.", traceback.format_exc()]
            )


if __name__ == "__main__":
    main()
