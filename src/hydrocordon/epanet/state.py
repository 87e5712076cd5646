"""Saving the tanks and links of a running model, and putting another solver into that state."""

from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.epanet.codes import ACTIVE, CANNOT_SOLVE, CLOSED, STARTS_REGULATING, Count, Link, LinkType, Node, Time
from hydrocordon.epanet.controls import action_settings
from hydrocordon.epanet.project import EpanetError, Project

_LEVEL_ERROR = 1e-6  # metres or feet by which a restored level may be off
_MARKED_ZERO = -1e-20  # stands for a valve's setting of 0
_INSIDE = 1e-9  # EPANET refuses a level that rounding has put outside the tank


@dataclass(frozen=True, eq=False, kw_only=True)
class State:
    """What one hydraulic step hands to the next, in the file's units. Links count from 0."""

    levels: Floats  # of the reservoirs and tanks
    status: Ints  # by link, as Link.STATE
    devices: Ints  # the links that have a setting
    settings: Floats  # by device


def mark_zero_settings(project: Project, model: str) -> None:
    """Make each setting of 0 that the model gives a valve a trace below 0, which each kind of valve treats alike.

    Otherwise a setting reads 0 both when it is 0 and when the valve is fixed open or shut.
    """
    devices = (project.devices + 1).tolist()
    valves = {link for link in devices if project("getlinktype", link) not in (LinkType.PUMP, LinkType.GPV)}
    for link in valves:
        is_fixed = project("getlinkvalue", link, Link.INITSTATUS) < STARTS_REGULATING
        if not is_fixed and project("getlinkvalue", link, Link.INITSETTING) == 0:
            project("setlinkvalue", link, Link.INITSETTING, _MARKED_ZERO)
    for index, control in project.controls().items():
        if control.link in valves and control.setting == 0:
            enabled = project("getcontrolenabled", index)
            project("setcontrol", index, *control._replace(setting=_MARKED_ZERO))
            project("setcontrolenabled", index, enabled)
    for action, setting in zip(project.actions(), action_settings(model), strict=True):
        if action.link in valves and setting == 0:
            project.change_action(action, action.status, _MARKED_ZERO)


def read_state(project: Project) -> State:
    """Save what a solver needs to go on from the present step."""
    stores = range(project.junctions + 1, project.count(Count.NODES) + 1)
    levels = [project("getnodevalue", at, Node.HEAD) - project("getnodevalue", at, Node.ELEVATION) for at in stores]
    settings = [project("getlinkvalue", link + 1, Link.SETTING) for link in project.devices.tolist()]
    return State(
        levels=np.array(levels),
        status=project.links(Link.STATE).astype(np.int8),
        devices=project.devices,
        settings=np.array(settings),
    )


def restore_state(project: Project, state: State, time: int) -> None:
    """Put a solver that has just been started into `state`, at `time`. It fails unless that reads back."""
    set_levels(project, state.levels)
    fresh = read_state(project)
    settings = dict(zip(state.devices.tolist(), state.settings.tolist(), strict=True))
    changed = state.status != fresh.status
    changed[state.devices[state.settings != fresh.settings]] = True
    for link in np.flatnonzero(changed).tolist():
        _restore_link(project, link + 1, state.status[link], settings.get(link, 0.0))
    project("settimeparam", Time.HTIME, time)
    if not _is_same_state(project, state, read_state(project)):
        raise EpanetError(CANNOT_SOLVE)


def _restore_link(project: Project, link: int, status: int, setting: float) -> None:
    kind = project("getlinktype", link)
    if kind == LinkType.CHECK_VALVE:
        return
    # A valve that is fixed open or closed reports a setting of 0. Any other finds its own status again.
    is_fixed = setting == 0 and status != ACTIVE
    is_stopped_pump = kind == LinkType.PUMP and status == CLOSED
    if is_fixed or is_stopped_pump or kind == LinkType.GPV:
        project("setlinkvalue", link, Link.STATUS, int(status != CLOSED))
    else:
        project("setlinkvalue", link, Link.SETTING, setting)


def _is_same_state(project: Project, saved: State, restored: State) -> bool:
    """In all that EPANET does not find again by itself: the settings, the links that are held shut, and the tanks."""
    kinds = np.array([project("getlinktype", link + 1) for link in saved.devices.tolist()], int)
    stopped = (kinds == LinkType.PUMP) & (saved.status[saved.devices] == CLOSED)
    if not np.allclose(saved.settings[~stopped], restored.settings[~stopped], atol=0):
        return False

    regulating = saved.devices[(kinds > LinkType.PUMP) & (kinds != LinkType.GPV) & (saved.settings != 0)]
    differing = (saved.status == CLOSED) != (restored.status == CLOSED)
    for link in np.flatnonzero(differing).tolist():
        if link not in regulating and project("getlinktype", link + 1) != LinkType.CHECK_VALVE:
            return False

    # EPANET lets a tank pass its limits by up to a second's flow, but refuses such a level.
    tanks = project.junctions + project.tanks
    levels = saved.levels[project.tanks].clip(project.nodes(Node.MINLEVEL)[tanks], project.nodes(Node.MAXLEVEL)[tanks])
    return bool(np.allclose(levels, restored.levels[project.tanks], atol=_LEVEL_ERROR))


def set_levels(project: Project, levels: Floats) -> None:
    """Fill every tank to its level. `levels` has the reservoirs too, as in a State."""
    for tank in project.tanks.tolist():
        set_level(project, project.junctions + tank + 1, float(levels[tank]))


def set_level(project: Project, node: int, level: float) -> None:
    """Fill the tank with this node index to `level`, or as near to it as EPANET accepts."""
    low, high = project.level_limits(node)
    if high - low <= 4 * _INSIDE:  # no room for a level inside both limits
        return
    inside = min(max(level, low + _INSIDE), high - _INSIDE)
    project("setnodevalue", node, Node.TANKLEVEL, inside)
    if inside != level:  # a tank is full or empty only exactly at its limit, so the limit moves too
        limit = Node.MAXLEVEL if level > inside else Node.MINLEVEL
        project("setnodevalue", node, limit, inside)
