"""Changes to an open model that a faithful replay needs: real volumes in check valves, and valves that stay shut."""

import numpy as np

from hydrocordon.engine.project import (
    CV_PIPE,
    NO_SETTING,
    PLAIN_PIPE,
    RULE_CLOSES,
    Count,
    Link,
    Node,
    Option,
    Project,
)
from hydrocordon.model.network import Ints

_RULE_LINK, _RULE_STATUS = 7, 6
_STUB_LENGTH = 0.01  # in metres or feet: its head loss is far below EPANET's accuracy
_PRESSURE_DRIVEN = 1
_FULL_SERVICE = 10.0  # metres of pressure at which demand is met in full, unless the model has its own
_PER_METRE = (1.4216, 9.8018, 1.0, 0.098018, 3.2808)  # psi, kPa, m, bar, ft


def split_check_valves(project: Project) -> Ints:
    """Turn each check-valve pipe into a plain pipe and a stub check valve after it.

    EPANET gives a check-valve pipe no travel time, and will not shut one. Links keep their indices, but
    new junctions move the tanks up, so this returns where each of the model's own nodes now is, from 0.
    """
    nodes, links = project("getcount", Count.NODES), project("getcount", Count.LINKS)
    junctions = nodes - project("getcount", Count.STORES)
    stubs = {}
    for link in range(1, links + 1):
        if project("getlinktype", link) != CV_PIPE:
            continue
        middle = project("addnode", f"cv{link}", 0)
        start, end = project("getlinknodes", link)
        project("setlinktype", link, PLAIN_PIPE, 0)
        project("setlinknodes", link, start, middle)
        stubs[link] = project("addlink", f"cv{link}", CV_PIPE, f"cv{link}", project("getnodeid", end))
        sizes = (project("getlinkvalue", link, what) for what in (Link.DIAMETER, Link.ROUGHNESS))
        project("setpipedata", stubs[link], _STUB_LENGTH, *sizes, 0.0)
        project("setnodevalue", middle, Node.ELEVATION, project("getnodevalue", end, Node.ELEVATION))
    for rule in range(1, project("getcount", Count.RULES) + 1):
        for premise in range(1, project("getrule", rule)[0] + 1):
            _, kind, index, variable, *_ = project("getpremise", rule, premise)
            if (kind, variable) == (_RULE_LINK, _RULE_STATUS) and index in stubs:
                project("setpremiseindex", rule, premise, stubs[index])
    place = np.arange(nodes)
    place[junctions:] += len(stubs)
    return place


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
    """Otherwise cut-off nodes go on drawing their whole demand through the shut links."""
    if project("getdemandmodel")[0] != _PRESSURE_DRIVEN:
        per_metre = _PER_METRE[int(project("getoption", Option.PRESSURE_UNITS))]
        project("setdemandmodel", _PRESSURE_DRIVEN, 0.0, _FULL_SERVICE * per_metre, 0.5)
