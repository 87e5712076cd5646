"""Changes to an open model that a replay needs: a state to resume from, and valves that stay shut."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.epanet.project import (
    ACTIVE,
    CLOSED,
    NO_SETTING,
    RULE_CLOSES,
    Count,
    EpanetError,
    Link,
    LinkType,
    Node,
    Option,
    Project,
    Time,
)

_LEVEL_ERROR = 1e-6  # metres or feet
_ZERO = -1e-20
_NO_SETPOINT = (LinkType.PUMP, LinkType.GPV)
_REGULATING = 2  # of Link.INITSTATUS
_INSIDE = 1e-9  # EPANET refuses a level that rounding has put outside the tank
_FULL_SERVICE = 10.0  # metres of pressure at which demand is met in full, unless the model has its own
_POWER_FUNCTION = 1  # the type of a pump whose curve EPANET fits to one or three points
_HEAD_LOST = np.linspace(0, 1, 15) ** 2  # shares of the shut-off head; between these a line is within 0.3% of it
_PER_METRE = (1.4216, 9.8018, 1.0, 0.098018, 3.2808)  # psi, kPa, m, bar, ft


@dataclass(frozen=True, eq=False)
class State:
    """What one hydraulic step hands to the next, in the file's units. Links count from 0."""

    levels: Floats  # of the reservoirs and tanks
    status: Ints
    devices: Ints  # the links that have a setting
    settings: Floats


def mark_zero_settings(project: Project, model: str) -> None:
    """A valve's setting reads 0 both when it is 0 and when the valve is fixed open or shut.

    So every setting of 0 that the model gives becomes a trace below 0, which each kind of valve treats alike.
    """
    valves = {link + 1 for link in project.devices.tolist() if project("getlinktype", link + 1) not in _NO_SETPOINT}
    for link in valves:
        is_fixed = project("getlinkvalue", link, Link.INITSTATUS) < _REGULATING
        if not is_fixed and project("getlinkvalue", link, Link.INITSETTING) == 0:
            project("setlinkvalue", link, Link.INITSETTING, _ZERO)
    for control in range(1, project("getcount", Count.CONTROLS) + 1):
        kind, link, setting, node, level = project("getcontrol", control)
        if link in valves and setting == 0:
            enabled = project("getcontrolenabled", control)
            project("setcontrol", control, kind, link, _ZERO, node, level)
            project("setcontrolenabled", control, enabled)
    for action, setting in zip(list(project.actions()), action_settings(model), strict=True):
        rule, branch, position, link, status = action
        if link in valves and setting == 0:
            project(f"set{branch}action", rule, position, link, status, _ZERO)


def action_settings(model: str) -> Iterator[float | None]:
    """The number that each action of each rule sets, or None if it gives a status.

    They are taken from the text, because the binding rounds them to a C long, which on Windows overflows too.
    """
    is_action = False
    for words in filter(None, map(str.split, model.partition("[RULES]")[2].splitlines())):
        is_action = words[0] in ("THEN", "ELSE") or (is_action and words[0] == "AND")
        if is_action:
            yield None if words[-1].isalpha() else float(words[-1])


def read_state(project: Project) -> State:
    nodes = project("getcount", Count.NODES)
    stores = range(nodes - project("getcount", Count.STORES) + 1, nodes + 1)
    levels = [project("getnodevalue", at, Node.HEAD) - project("getnodevalue", at, Node.ELEVATION) for at in stores]
    devices = project.devices
    settings = [project("getlinkvalue", link + 1, Link.SETTING) for link in devices.tolist()]
    return State(np.array(levels), project.links(Link.STATE).astype(np.int8), devices, np.array(settings))


def restore_state(project: Project, state: State, time: int) -> None:
    """Put a solver that has just been started into `state`, at `time`. It fails unless that reads back."""
    set_levels(project, state.levels)
    fresh = read_state(project)
    settings = dict(zip(state.devices.tolist(), state.settings.tolist(), strict=True))
    changed = state.status != fresh.status
    changed[state.devices[state.settings != fresh.settings]] = True
    for link in np.flatnonzero(changed).tolist():
        kind, status, setting = project("getlinktype", link + 1), state.status[link], settings.get(link, 0.0)
        if kind == LinkType.CHECK_VALVE:
            continue
        # A valve that is fixed open or closed reports a setting of 0. Any other finds its own status again.
        if kind != LinkType.GPV and (setting or status == ACTIVE) and (kind, status) != (LinkType.PUMP, CLOSED):
            project("setlinkvalue", link + 1, Link.SETTING, setting)
        else:
            project("setlinkvalue", link + 1, Link.STATUS, int(status != CLOSED))
    project("settimeparam", Time.HTIME, time)
    if not is_same_state(project, state, read_state(project)):
        raise EpanetError(110)


def is_same_state(project: Project, saved: State, restored: State) -> bool:
    """In all that EPANET does not find again by itself: the tanks, the settings, and the links that are held shut."""
    kinds = np.array([project("getlinktype", link + 1) for link in saved.devices.tolist()], int)
    stopped = (kinds == LinkType.PUMP) & (saved.status[saved.devices] == CLOSED)
    differing = np.flatnonzero((saved.status == CLOSED) != (restored.status == CLOSED))
    regulating = saved.devices[(kinds > LinkType.PUMP) & (kinds != LinkType.GPV) & (saved.settings != 0)]
    # EPANET lets a tank pass its limits by up to a second's flow, but refuses such a level.
    low, high = (project.nodes(what)[project.junctions + project.tanks] for what in (Node.MINLEVEL, Node.MAXLEVEL))
    levels = saved.levels[project.tanks].clip(low, high)
    return bool(
        np.allclose(saved.settings[~stopped], restored.settings[~stopped], atol=0)
        and all(
            link in regulating or project("getlinktype", link + 1) == LinkType.CHECK_VALVE
            for link in differing.tolist()
        )
        and np.allclose(levels, restored.levels[project.tanks], atol=_LEVEL_ERROR)
    )


def set_levels(project: Project, levels: Floats) -> None:
    """`levels` has the reservoirs too."""
    for tank in project.tanks.tolist():
        set_level(project, project.junctions + tank + 1, float(levels[tank]))


def set_level(project: Project, node: int, level: float) -> None:
    low, high = (project("getnodevalue", node, what) for what in (Node.MINLEVEL, Node.MAXLEVEL))
    if high - low > 4 * _INSIDE:
        inside = min(max(level, low + _INSIDE), high - _INSIDE)
        project("setnodevalue", node, Node.TANKLEVEL, inside)
        if inside != level:  # a tank is full or empty only exactly at its limit, so the limit moves too
            project("setnodevalue", node, Node.MAXLEVEL if level > inside else Node.MINLEVEL, inside)


def hold_shut(project: Project, links: Ints) -> None:
    """Shut links, given from 0, so that nothing in the model opens them again."""
    shut = {link + 1 for link in links.tolist()}
    # Disabling is not enough: pressure controls fire even then.
    for control in range(project("getcount", Count.CONTROLS), 0, -1):
        if project("getcontrol", control)[1] in shut:
            project("deletecontrol", control)
    # A rule's actions on other links must go on working, so only these actions are changed.
    for rule, branch, position, link, _ in list(project.actions()):
        if link in shut:
            project(f"set{branch}action", rule, position, link, RULE_CLOSES, NO_SETTING)
    for link in shut:
        project("setlinkvalue", link, Link.PATTERN, 0)
        project("setlinkvalue", link, Link.STATUS, 0)


def let_pressure_drive(project: Project) -> None:
    """Otherwise cut-off nodes go on drawing their whole demand through the shut links, or through their emitters."""
    project("setoption", Option.EMITTER_BACKFLOW, 0)
    if not project.pressure_driven():
        per_metre = _PER_METRE[int(project("getoption", Option.PRESSURE_UNITS))]
        project("setdemandmodel", True, 0.0, _FULL_SERVICE * per_metre, 0.5)


def steady_pumps(project: Project) -> None:
    """For a day in which pumps may work against shut valves. The solver must be closed.

    A fitted curve that is flat at zero flow makes the trials swing wildly, so it gets straight pieces. Statuses are
    checked early, and the trials go on until such small flows are right, or a pump is shut for too high a lift.
    """
    pumps = (np.flatnonzero(project.link_types() == LinkType.PUMP) + 1).tolist()
    for pump in (pump for pump in pumps if project("getpumptype", pump) == _POWER_FUNCTION):
        curve = project("getheadcurveindex", pump)
        points = [project("getcurvevalue", curve, at + 1) for at in range(project("getcurvelen", curve))]
        if len(points) == 1:  # as EPANET completes it
            points = [(0.0, 1.33334 * points[0][1]), points[0], (2 * points[0][0], 0.0)]
        (_, top), (flow, head), (further, lower) = points
        power = np.log((top - lower) / (top - head)) / np.log(further / flow)
        if power <= 1:  # it is steep there, and straight pieces would let it run backwards
            continue
        flows = flow * (_HEAD_LOST * top / (top - head)) ** (1 / power)
        project("addcurve", f"steady{pump}")
        curve = project("getcurveindex", f"steady{pump}")
        project("setcurve", curve, flows.tolist(), (top * (1 - _HEAD_LOST)).tolist(), len(flows))
        project("setlinkvalue", pump, Link.HEAD_CURVE, curve)  # the binding's setheadcurveindex is broken
    if pumps:
        project("setoption", Option.ACCURACY, min(project("getoption", Option.ACCURACY), 1e-4))
        project("setoption", Option.CHECKFREQ, 1)
        project("setoption", Option.MAXCHECK, 4)
