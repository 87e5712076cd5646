"""A result as files and figures."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.phrases import listing
from hydrocordon.basics.progress import tell
from hydrocordon.checks.edits import edited_rows
from hydrocordon.checks.stuck import with_stuck_valves
from hydrocordon.formats.output import write_files
from hydrocordon.formats.text import PathLike
from hydrocordon.model.design import Design, Frontier, with_replay, without_supply
from hydrocordon.model.impact import Impact
from hydrocordon.model.incident import Incident
from hydrocordon.model.network import Network
from hydrocordon.model.saved import devices_of, is_replay_of, is_unedited, study_for
from hydrocordon.model.study import Study, make_study
from hydrocordon.questions.earlier import is_earlier, review
from hydrocordon.questions.route import solver_for
from hydrocordon.report.bundle import result_files
from hydrocordon.report.figure import draw
from hydrocordon.report.impact import impact_files
from hydrocordon.report.incident import incident_files
from hydrocordon.report.races import make_races

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def write_report(
    network: Network, result: Design | Frontier | Impact | Incident, folder: PathLike, *, crs: str | None = None
) -> Path:
    """Write the page, the JSON, the CSV tables and the GeoJSON layers. Returns the page's path.

    `crs` names the system of the model's coordinates, so that the layers can be written in WGS84.
    """
    if isinstance(result, Design | Frontier):
        result = brought_up_to_date(network, result)
    files = report_files(network, result, crs)
    write_files(folder, files)
    if isinstance(result, Frontier):
        remove_old_cards(folder, files)
    return Path(folder, next(iter(files)))


def remove_old_cards(folder: PathLike, written: Collection[str]) -> list[str]:
    """Remove the cards of an earlier plan's phases, which must not end up on the wall. Returns notes of that."""
    notices = []
    for page in sorted(Path(folder).glob("cards-*.html")):
        if page.name not in written and re.fullmatch("cards-[0-9]+", page.stem):
            try:
                if b"hydrocordon" in page.read_bytes():
                    page.with_suffix(".csv").unlink(missing_ok=True)
                    page.unlink()
                    notices.append(f"{page.name} was an earlier plan's, and was removed with its table.")
            except OSError:
                notices.append(f"{page.name} is an earlier plan's, and could not be removed. Do not use it.")
    return notices


def plot_design(network: Network, design: Design, axes: "Axes | None" = None) -> "Figure":
    """Draw a design with matplotlib, on `axes` or on a new figure."""
    return draw(study_for(network, design), design, axes)


def report_files(
    network: Network, result: Design | Frontier | Impact | Incident, crs: str | None, allow_other_network: bool = False
) -> dict[str, str]:
    """The text of each of a result's files, the page first. A design must have been brought up to date."""
    if isinstance(result, Impact | Incident):
        if result.network_hash != network.digest:
            what = type(result).__name__.lower()
            raise InputError(f"The {what} is that on another network than {network.name}. Work it out again.")
        study = make_study(network, result.settings)
        return impact_files(study, result, crs) if isinstance(result, Impact) else incident_files(study, result, crs)
    designs = result.points if isinstance(result, Frontier) else (result,)
    shown = result.points[result.knee] if isinstance(result, Frontier) else result
    study = study_for(network, shown, allow_other_network)
    tell("Writing the report")
    races = make_races(study, designs, solver_for(study, designs[0].observations).trace)
    return result_files(study, result, races, crs)


def brought_up_to_date(
    network: Network, result: Design | Frontier, allow_other_network: bool = False
) -> Design | Frontier:
    """The result, with every design in it assessed again whose saved claims no longer hold."""

    def current(design: Design) -> Design:
        study = study_for(network, design, allow_other_network)
        design = _current(study, design)
        if not design.if_stuck and study.question.timed and design.status != "infeasible":  # an earlier release's
            return with_stuck_valves(study, design)
        return design

    if isinstance(result, Design):
        return current(result)
    if not all(0 <= position < len(result.points) for position in (result.knee, result.shown)):
        raise InputError("The frontier is damaged: its knee is not one of its points. Run frontier again.")
    if result.phases and len(result.phases) != len(result.points):
        raise InputError("The frontier is damaged: its phases are not its points. Run frontier again.")
    points = tuple(map(current, result.points))
    return replace(result, points=points, sensors_alone=tuple(map(current, result.sensors_alone)))


def _short_warnings(study: Study, design: Design) -> list[str]:
    """The sensors whose rows leave out someone to warn."""
    if study.question.notice == math.inf:
        return []
    whole = solver_for(study).with_warnings(design).playbook
    return [row.sensor for row, due in zip(design.playbook, whole, strict=True) if set(due.warn) - set(row.warn)]


def _reviewed(study: Study, saved: Design) -> Design:
    """An earlier release's design as it was saved, if its claims hold. Otherwise its devices, judged afresh."""
    found = review(study, saved)
    if not found.broken and not found.outdated:
        return saved
    fresh = with_replay(found.design, saved.replay) if saved.replay else found.design
    notices = (*found.outdated, "The saved devices were assessed again, and this playbook replaces the saved one.")
    if fresh.status == "infeasible" or (found.broken and study.question.detects_all):
        reasons = (*found.broken, *fresh.reasons)
        return replace(fresh, status="infeasible", reasons=reasons, notices=(*notices, *fresh.notices))
    return replace(fresh, notices=(*found.broken, *notices, *fresh.notices))


def _current(study: Study, design: Design) -> Design:
    """A report must not repeat the claims of a design whose devices or network have changed since."""
    network = study.network
    if design.replay and not is_replay_of(design.replay, design, network.digest):
        design = replace(design, replay=None)
    if design.cost is None:
        return design
    if design.network_hash != network.digest or not is_unedited(study, design):
        return _assessed_again(study, design)
    edited = edited_rows(network, design, study.consumers)
    if is_earlier(study, design) and not edited:
        return _reviewed(study, design)
    edited = edited or _short_warnings(study, design)
    if not edited:
        return design
    reason = (
        f"The playbook's row for {listing(edited)} was edited, so the model shows nothing of it. Only a replay can."
    )
    unproved = replace(without_supply(design, edited), status="infeasible", reasons=(reason,), bound=None, gap=None)
    rows = tuple(replace(row, fallback={}) if row.sensor in edited else row for row in unproved.playbook)
    unproved = replace(unproved, playbook=rows, if_stuck={})
    return with_replay(unproved, design.replay) if design.replay else unproved


def _assessed_again(study: Study, saved: Design) -> Design:
    fresh = solver_for(study).evaluate(devices_of(study.network, saved))
    notice = "The devices or the network changed after the design was made, so it was assessed again."
    fresh = replace(fresh, window_cut_short=saved.window_cut_short, notices=(notice, *fresh.notices))
    return with_replay(fresh, saved.replay) if saved.replay else fresh
