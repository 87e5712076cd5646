"""The links that a model switches by the clock, and not by a level or a pressure."""

from hydrocordon.basics.arrays import Mask
from hydrocordon.epanet.project import Count, Link, Project

_TIMED_CONTROLS = (2, 3)  # the toolkit's codes for a time and a time of day
_TIMED_PREMISES = (9, 10)  # and for the same in a rule


def scheduled_links(project: Project) -> Mask:
    """Those with a speed pattern, or that a control or a rule with a time acts on."""
    scheduled = project.links(Link.PATTERN) > 0
    for control in range(1, project("getcount", Count.CONTROLS) + 1):
        kind, link, *_ = project("getcontrol", control)
        scheduled[link - 1] |= kind in _TIMED_CONTROLS
    for rule, _, _, link, _ in project.actions():
        premises = (project("getpremise", rule, at + 1) for at in range(project("getrule", rule)[0]))
        scheduled[link - 1] |= any(premise[3] in _TIMED_PREMISES for premise in premises)
    return scheduled
