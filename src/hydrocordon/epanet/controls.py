"""What a model's controls, rules and speed patterns can do to its links."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask
from hydrocordon.epanet.codes import NO_SETTING, RULE_CLOSES, Count, Link, LinkType
from hydrocordon.epanet.project import Control, Project
from hydrocordon.model.network import JUNCTION

# The toolkit's codes for controls that act at a time, and at a time of day.
_AT_TIME = 2
_AT_CLOCK_TIME = 3
# The same for the premises of rules.
_SYSTEM_TIME = 9
_SYSTEM_CLOCK_TIME = 10


def scheduled_links(project: Project) -> Mask:
    """The links that the clock switches: by a speed pattern, or by a control or a rule with a time."""
    scheduled = project.links(Link.PATTERN) > 0
    for control in project.controls().values():
        if control.kind in (_AT_TIME, _AT_CLOCK_TIME):
            scheduled[control.link - 1] = True
    for action in project.actions():
        if any(variable in (_SYSTEM_TIME, _SYSTEM_CLOCK_TIME) for variable, _ in _premises(project, action.rule)):
            scheduled[action.link - 1] = True
    return scheduled


def schedule_end(project: Project, model: str) -> float:
    """When the first link that is switched to and fro at fixed times is switched for the last time; or 0.

    Clock times come round every day, and a single switch leaves a state that is meant to last.
    """
    switches: dict[int, set[tuple[float, float]]] = defaultdict(set)  # by link: the time, and what is done then
    for control, is_enabled in _controls(project, model):
        if control.kind == _AT_TIME and is_enabled:
            switches[control.link].add((control.level, control.setting))
    disabled = _disabled_rules(model)
    for action in project.actions():
        if action.rule in disabled:
            continue
        for variable, time in _premises(project, action.rule):
            if variable == _SYSTEM_TIME:
                switches[action.link].add((time, time))  # each time in a rule counts as another switch

    ends = []
    for made in switches.values():
        is_to_and_fro = len({done for _, done in made}) > 1
        last = max(time for time, _ in made)
        if is_to_and_fro and last:
            ends.append(last)
    return float(min(ends, default=0))


def can_open(project: Project) -> Mask:
    """The links that some control, rule or speed pattern might open. Disabled pressure controls still fire."""
    link_type = project.link_types()
    opens = project.links(Link.PATTERN) > 0
    for control in project.controls().values():
        is_valve = link_type[control.link - 1] > LinkType.PUMP
        closes = control.setting == NO_SETTING or (control.setting == 0 and not is_valve)
        if not closes:
            opens[control.link - 1] = True
    for action in project.actions():
        if action.status != RULE_CLOSES:
            opens[action.link - 1] = True
    return opens


def gets_setting(project: Project, model: str, node_kind: Ints) -> Mask:
    """The links to which some control or rule gives a number. Disabled pressure controls still fire."""
    gets = np.zeros(project.count(Count.LINKS), bool)
    for control, is_enabled in _controls(project, model):
        is_on_pressure = control.node > 0 and node_kind[control.node - 1] == JUNCTION
        gives_number = abs(control.setting) != abs(NO_SETTING)  # OPEN comes back as its opposite
        if gives_number and (is_enabled or is_on_pressure):
            gets[control.link - 1] = True
    disabled = _disabled_rules(model)
    for action, setting in zip(project.actions(), action_settings(model), strict=True):
        if setting is not None and action.rule not in disabled:
            gets[action.link - 1] = True
    return gets


def action_settings(model: str) -> Iterator[float | None]:
    """The number that each action of each rule sets, or None if it gives a status.

    They are taken from the text, because the binding rounds them to a C long, which on Windows overflows too.
    """
    is_action = False
    for line in model.partition("[RULES]")[2].splitlines():
        words = line.split()
        if not words:
            continue
        if words[0] != "AND":  # which continues whatever came before it
            is_action = words[0] in ("THEN", "ELSE")
        if is_action:
            yield None if words[-1].isalpha() else float(words[-1])


def _controls(project: Project, model: str) -> Iterator[tuple[Control, bool]]:
    """Each control, and whether the model's text leaves it enabled."""
    controls = project.controls()
    for index, row in enumerate(re.findall(r"(?m)^LINK .*", model), 1):
        yield controls[index], not row.endswith("DISABLED")


def _disabled_rules(model: str) -> set[int]:
    rules = model.partition("[RULES]")[2].split("\nRULE ")
    return {index for index, rule in enumerate(rules) if "\nDISABLED" in rule}


def _premises(project: Project, rule: int) -> Iterator[tuple[int, float]]:
    """The variable that each premise of a rule tests, and the value that it is compared with."""
    premises = project("getrule", rule)[0]
    for premise in range(1, premises + 1):
        _, _, _, variable, _, _, value = project("getpremise", rule, premise)
        yield variable, value
