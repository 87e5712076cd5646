"""Changes to an open model that shutting valves needs: they stay shut, and demands and pumps can bear it."""

import numpy as np

from hydrocordon.basics.arrays import Ints
from hydrocordon.epanet.codes import NO_SETTING, RULE_CLOSES, AnalysisOption, Link, LinkType
from hydrocordon.epanet.project import Project

_FULL_SERVICE = 10.0  # metres of pressure at which demand is met in full, unless the model has its own
_PRESSURE_EXPONENT = 0.5  # below that, demand goes with the root of the pressure, as through an orifice
_PER_METRE = (1.4216, 9.8018, 1.0, 0.098018, 3.2808)  # psi, kPa, m, bar, ft
_POWER_FUNCTION = 1  # the type of a pump whose curve EPANET fits to one or three points
_SHUT_OFF_HEAD = 1.33334  # times the head of a curve's only point, as EPANET completes it
_HEAD_LOST = np.linspace(0, 1, 15) ** 2  # shares of the shut-off head; between these a line is within 0.3% of it
_PUMP_ACCURACY = 1e-4  # fine enough for the small flows of a pump that works against shut valves
_PUMP_CHECKS = 4  # the first trials of a step, in each of which statuses are checked


def hold_shut(project: Project, links: Ints) -> None:
    """Shut links, given from 0, so that nothing in the model opens them again."""
    shut = {link + 1 for link in links.tolist()}
    # Disabling is not enough: pressure controls fire even then. Deleting one renumbers those after it.
    for index, control in reversed(project.controls().items()):
        if control.link in shut:
            project("deletecontrol", index)
    # A rule's actions on other links must go on working, so only these actions are changed.
    for action in project.actions():
        if action.link in shut:
            project.change_action(action, RULE_CLOSES, NO_SETTING)
    for link in shut:
        project("setlinkvalue", link, Link.PATTERN, 0)
        project("setlinkvalue", link, Link.STATUS, 0)


def let_pressure_drive(project: Project) -> None:
    """Make demands fall with pressure.

    Otherwise cut-off nodes go on drawing their whole demand through the shut links, or through their emitters.
    """
    project("setoption", AnalysisOption.EMITTER_BACKFLOW, 0)
    if not project.pressure_driven():
        per_metre = _PER_METRE[int(project.option(AnalysisOption.PRESSURE_UNITS))]
        project("setdemandmodel", True, 0.0, _FULL_SERVICE * per_metre, _PRESSURE_EXPONENT)


def steady_pumps(project: Project) -> None:
    """Prepare for a day in which pumps may work against shut valves. The solver must be closed.

    A fitted curve that is flat at zero flow makes the trials swing wildly, so it gets straight pieces. Statuses are
    checked early, and the trials go on until such small flows are right, or a pump is shut for too high a lift.
    """
    pumps = (np.flatnonzero(project.link_types() == LinkType.PUMP) + 1).tolist()
    for pump in pumps:
        if project("getpumptype", pump) == _POWER_FUNCTION:
            _straighten_curve(project, pump)
    if pumps:
        project("setoption", AnalysisOption.ACCURACY, min(project.option(AnalysisOption.ACCURACY), _PUMP_ACCURACY))
        project("setoption", AnalysisOption.CHECKFREQ, 1)
        project("setoption", AnalysisOption.MAXCHECK, _PUMP_CHECKS)


def _straighten_curve(project: Project, pump: int) -> None:
    """Replace the fitted curve, on which the head lost goes with a power of the flow, by straight pieces."""
    fitted = project("getheadcurveindex", pump)
    points = [project("getcurvevalue", fitted, at + 1) for at in range(project("getcurvelen", fitted))]
    if len(points) == 1:  # as EPANET completes it
        flow, head = points[0]
        points = [(0.0, _SHUT_OFF_HEAD * head), (flow, head), (2 * flow, 0.0)]
    (_, shut_off), (flow, head), (last_flow, last_head) = points
    power = np.log((shut_off - last_head) / (shut_off - head)) / np.log(last_flow / flow)
    if power <= 1:  # it is steep at zero flow, and straight pieces would let it run backwards
        return
    flows = flow * (_HEAD_LOST * shut_off / (shut_off - head)) ** (1 / power)
    heads = shut_off * (1 - _HEAD_LOST)
    project("addcurve", f"steady{pump}")
    curve = project("getcurveindex", f"steady{pump}")
    project("setcurve", curve, flows.tolist(), heads.tolist(), len(flows))
    project("setlinkvalue", pump, Link.HEAD_CURVE, curve)  # the binding's setheadcurveindex is broken
