"""Help during an incident."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.formats.tables.log import log_text, parse_log
from hydrocordon.formats.tables.workbook import read_sheets
from hydrocordon.formats.text import PathLike
from hydrocordon.model.design import Design
from hydrocordon.model.incident import INCIDENT_OPTIONS, USUAL_HORIZON, Incident
from hydrocordon.model.network import Network
from hydrocordon.model.option import value_faults
from hydrocordon.model.problem import PROBLEM_OPTIONS, Ids, Problem, Site, idle_options
from hydrocordon.model.saved import devices_of
from hydrocordon.model.select import select_links
from hydrocordon.model.study import Study, make_study

# What a design says of the utility. Its threat and its budget no longer matter.
_UTILITY_SETTINGS = ("protect", "weights", "weights_are_people", "sites", "manual_valves", "names")


def incident(
    network: Network,
    log: PathLike | Iterable[Sequence[Any]],
    design: Design | None = None,
    *,
    model_start: datetime | str | None = None,
    now: float | datetime | str | None = None,
    crew_time: float | None = None,
    notice: float | None = None,
    horizon: float | None = None,
    manual_valves: Ids | None = None,
    sites: Sequence[Site] | None = None,
    stuck: Ids | None = None,
    protect: Ids | None = None,
    weights: Mapping[str, float] | None = None,
    names: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> Incident:
    """From a log of readings, estimate where a contamination came from, where to sample, whom to warn and what to shut.

    Args:
        network: An EPANET model, from `read_network`.
        log: The path of a CSV or .xlsx table of time, id and result. Or its rows, such as `(29700, "J1", True)`,
            where a time is a number of seconds, a `datetime`, or text as in the table.
        design: The design that is installed, if any. Its valves count as remote ones.
        model_start: When the model's time 0 was, for a log with dates or clock times.
        now: The present time, given as in the log. The default is the last reading.
        crew_time: Seconds until a crew has taken a sample or shut a valve. The default is an hour.
        notice: Seconds until a warning has reached everyone. The default is the design's, or else the crew time.
        horizon: The most seconds by which the injection can have begun before the alarm. The default is 48 h.
        manual_valves, sites: The valves that there are, as in `Problem`. They default to the design's.
        stuck: The valves that cannot be shut.
        protect, weights, names: The consumers, their populations and the places' names, likewise.
        encoding: That of the log's file, where the guess is wrong.

    Returns:
        An `Incident`. Call this again with more readings to update it.

    Raises:
        InputError: If an argument or the log is wrong, or no reading is positive.
    """
    from hydrocordon.incidents.advice import Situation, advise

    if network.model is None:
        raise InputError(f"{network.name}: an incident needs an EPANET model: a list of links has steady flow.")
    times = {"crew_time": crew_time, "notice": notice, "horizon": horizon}
    faults = list(value_faults(times, PROBLEM_OPTIONS | INCIDENT_OPTIONS))
    stuck_valves = select_links(network, stuck or (), "--stuck", faults)
    raise_faults(faults)
    if design is not None:
        design = _installed(network, design)
    given = {"protect": protect, "weights": weights, "sites": sites, "manual_valves": manual_valves, "names": names}
    study = _study(network, design, {name: value for name, value in given.items() if value is not None})

    is_file = isinstance(log, str | os.PathLike)
    sheets = read_sheets(log, encoding, prefer_utf8=True) if is_file else [log_text(log)]  # type: ignore[arg-type]
    readings = parse_log(sheets, network, model_start, now)
    if crew_time is None:
        crew_time = INCIDENT_OPTIONS["crew_time"].default
    if notice is None and design is not None:
        notice = design.settings.notice
    remote = study.valves.existing
    if design is not None:
        remote = remote | devices_of(network, design).valves
    situation = Situation(
        study=study,
        design=design,
        remote=np.asarray(remote),
        stuck=stuck_valves,
        crew_time=float(crew_time),
        notice=float(crew_time if notice is None else notice),
        horizon=float(horizon or USUAL_HORIZON),
    )
    return advise(readings, situation)


def _installed(network: Network, design: Design) -> Design:
    """The design with a playbook that fits its devices, should they have been edited."""
    from hydrocordon.api.writing import brought_up_to_date

    if design.cost is None:
        raise InputError("The design is infeasible and has no devices. Run incident without it.")
    current = brought_up_to_date(network, design)
    assert isinstance(current, Design)
    return current


def _study(network: Network, design: Design | None, given: dict[str, Any]) -> Study:
    """The consumers and the valves. Any node may be the source."""
    designed = design.settings if design else Problem()
    settings = {name: getattr(designed, name) for name in _UTILITY_SETTINGS}
    if "weights" in given:
        settings["weights_are_people"] = False
    if "names" in given:
        given["names"] = {**(designed.names or {}), **given["names"]}
    study = make_study(network, Problem(vulnerable="ALL", **(settings | given)))
    about_designing = set(idle_options(study.settings))
    return replace(study, notices=tuple(notice for notice in study.notices if notice not in about_designing))
