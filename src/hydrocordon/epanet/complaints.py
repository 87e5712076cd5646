"""Why EPANET refuses a model, in the user's own ids and line numbers."""

import re
from pathlib import Path

from hydrocordon.epanet.project import EpanetError, open_project, scratch_folder
from hydrocordon.formats.inp.clean import CleanModel

# By EPANET's error number.
_REMEDIES = {
    202: "Lengths, diameters, roughnesses and powers must be above 0, and losses and speeds at least 0.",
    208: "Required Pressure must be at least 0.1 above Minimum Pressure.",
    209: "It cannot be negative.",
    211: "It cannot be negative.",
    213: "The value is out of range: most must be above 0.",
    219: "Put a short pipe between them.",
    220: "Put a short pipe between them.",
    222: "Correct one end, or remove the link.",
    225: "The initial level must lie between the lowest and the highest.",
    226: "Give it HEAD and a curve, or POWER and a value.",
    227: "Head must fall as flow rises.",
    230: "Sort its points.",
}
_TANK_LEVELS = 225  # also EPANET's error for a volume curve that is too short
_ECHOES = (110, 200)  # errors that only say that there were others
_ALREADY_FOUND = (203, 204, 205, 206, 215)  # unknown and doubled ids, which the clean-up reports better


def complaints(model: CleanModel) -> list[tuple[int, str]]:
    """Each fault that EPANET finds, as a line of the user's file and a message. Line 0 stands for the whole file."""
    report, failure = _try_opening(model)
    faults = []
    for match in re.finditer(r"Error (\d+): (.*)(?=\n(.*))", report):
        code = int(match[1])
        if code in _ECHOES or (model.faults and code in _ALREADY_FOUND):
            continue
        faults.append(_in_users_terms(model, code, complaint=match[2], quoted_row=match[3]))
    if not faults and not model.faults:
        faults.append((0, f"{model.name}: {failure}. Open the model in EPANET to find the cause."))
    return faults


def _try_opening(model: CleanModel) -> tuple[str, EpanetError | None]:
    """EPANET gives its reasons only in the report file, and only once that is closed."""
    failure = None
    with scratch_folder() as folder:
        report = Path(folder, "model.rpt")
        try:
            with open_project(model.text, report) as project:
                if not model.faults:
                    project.open_solver("H")
        except EpanetError as error:
            failure = error
        text = report.read_text("latin-1") + "\n" if report.exists() else ""
    return text, failure


def _in_users_terms(model: CleanModel, code: int, complaint: str, quoted_row: str) -> tuple[int, str]:
    """A cleaned model has ids of its own, and each of its rows ends with the line that it came from."""
    words = []
    lines = []  # the quoted row's, and then those of the elements that are named
    line_comment = re.search(r";(\d+)\s*$", quoted_row)
    if line_comment:
        lines.append(int(line_comment[1]))
    for word in re.sub(r"\s+in \[\w+\] section:", "", complaint).split():
        if word in model.origins:
            own_id, defined_on = model.origins[word]
            words.append(repr(own_id))
            lines.append(defined_on)
        else:
            words.append(word)

    line = lines[0] if lines else 0
    place = f"{model.name}, line {line}" if line else model.name
    cause = f"{' '.join(words)} (EPANET error {code}). {_REMEDIES.get(code, 'Correct it.')}"
    if code == _TANK_LEVELS:
        cause = model.short_curves.get(line, cause)
    return line, f"{place}: {cause}"
