"""What EPANET makes of a cleaned model: the Network, or its complaints in the user's terms."""

import contextlib
import functools
import hashlib
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.errors import InputError
from hydrocordon.epanet.project import (
    FOOT,
    NO_SETTING,
    RULE_CLOSES,
    Count,
    EpanetError,
    Link,
    LinkType,
    Node,
    Option,
    Project,
    open_project,
    scratch_folder,
)
from hydrocordon.epanet.rigging import action_settings
from hydrocordon.formats.inp.clean import CleanModel, without_line_numbers
from hydrocordon.model.network import JUNCTION, PIPE, PUMP, TANK, VALVE, Network, Tank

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
_PATTERN_STEP, _TIMER, _SYSTEM_TIME = 3, 2, 9  # the toolkit's codes for a time, a control and a premise
_EMITTER, _LEAK_AREA, _LEAK_EXPANSION, _DEFAULT_PATTERN = 3, 26, 27, 23  # and for a node, links and an option
_TANK_LEVELS = 225  # also EPANET's error for a volume curve that is too short
_ECHOES = (110, 200)  # errors that only say that there were others
_ALREADY_FOUND = (203, 204, 205, 206, 215)  # unknown and doubled ids, which the clean-up reports better


def read_model(model: CleanModel) -> Network:
    if not model.faults:
        with contextlib.suppress(EpanetError), open_project(model.text) as project:
            project.open_solver("H")  # this checks tanks, pumps and curves
            return _network(project, model)
    found = {line for line, _ in model.faults}
    faults = [*model.faults, *(fault for fault in _complaints(model) if fault[0] not in found)]
    raise InputError(*(message for _, message in sorted(faults)))


def _complaints(model: CleanModel) -> list[tuple[int, str]]:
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
    faults = []
    for match in re.finditer(r"Error (\d+): (.*)(?=\n(.*))", text):
        code, what = int(match[1]), re.sub(r"\s+in \[\w+\] section:", "", match[2]).strip()
        if code in _ECHOES or (model.faults and code in _ALREADY_FOUND):
            continue
        named = [model.origins[word] for word in what.split() if word in model.origins]
        what = " ".join(repr(model.origins[word][0]) if word in model.origins else word for word in what.split())
        row = re.search(r";(\d+)\s*$", match[3])
        line = int(row[1]) if row else named[0][1] if named else 0
        place = f"{model.name}, line {line}" if line else model.name
        cause = f"{what} (EPANET error {code}). {_REMEDIES.get(code, 'Correct it.')}"
        faults.append((line, f"{place}: {model.short_curves.get(line, cause) if code == _TANK_LEVELS else cause}"))
    if not faults and not model.faults:
        faults.append((0, f"{model.name}: {failure}. Open the model in EPANET to find the cause."))
    return faults


def _network(project: Project, model: CleanModel) -> Network:
    nodes, links = range(1, len(model.node_ids) + 1), range(1, len(model.link_ids) + 1)
    if (project("getcount", Count.NODES), project("getcount", Count.LINKS)) != (len(nodes), len(links)):
        raise InputError(f"{model.name}: EPANET skipped part of the model. Save it again from EPANET.")
    node_kind = np.array([project("getnodetype", node) for node in nodes], np.int8)
    link_type, (start, end) = project.link_types(), project.link_ends()
    flow_units, flow_unit = project.flow_units()
    length = project.links(Link.LENGTH) * (FOOT if project.customary() else 1.0)
    diameter = project.links(Link.DIAMETER) * (FOOT / 12 if project.customary() else 0.001)
    bases = [
        [project("getbasedemand", node, at + 1) for at in range(project("getnumdemands", node))]
        if kind == JUNCTION
        else []
        for node, kind in zip(nodes, node_kind.tolist(), strict=True)
    ]
    demand = np.array([sum(categories) for categories in bases], float)
    hidden = _draws(project, bases, start, end, link_type) & (node_kind == JUNCTION) & (demand <= 0)
    status = project.links(Link.INITSTATUS)
    text = without_line_numbers(model.text)
    # One that is fixed open passes both ways, until it is given a setting.
    regulating = np.isin(link_type, (LinkType.PRV, LinkType.PSV)) & (
        (status != 1) | _gets_setting(project, text, node_kind)
    )
    content = (
        text,
        model.node_ids,
        model.link_ids,
        sorted(model.node_tags.items()),
        sorted(model.link_tags.items()),
    )
    return Network(
        name=model.name,
        digest=hashlib.sha256(ascii(content).encode()).hexdigest(),
        node_ids=model.node_ids,
        link_ids=model.link_ids,
        node_kind=node_kind,
        link_kind=np.select([link_type < LinkType.PUMP, link_type == LinkType.PUMP], [PIPE, PUMP], VALVE),
        start=start,
        end=end,
        volume=np.pi / 4 * diameter**2 * length,
        length=length,
        diameter=diameter,
        demand=demand * flow_unit,
        closed=(status == 0) & ~_can_open(project, link_type),
        one_way=np.isin(link_type, (LinkType.CHECK_VALVE, LinkType.PUMP)) | regulating,
        xy=model.xy,
        bends=model.bends,
        node_tags=model.node_tags,
        link_tags=model.link_tags,
        title=model.title,
        flow_units=flow_units,
        flow_unit=flow_unit,
        model=text,
        duration=float(round(model.duration)),
        longest_pattern=_longest_pattern(project, text),
        schedule_end=_schedule_end(project, text),
        hidden_draws=tuple(np.flatnonzero(hidden).tolist()),
        falling_tanks=tuple(map(model.node_ids.index, model.falling_tanks)),
        tanks={node: _tank(project, node + 1) for node in np.flatnonzero(node_kind == TANK).tolist()},
        mean_demand=_mean_demand(project, bases) * flow_unit,
        notices=model.notices,
    )


def _tank(project: Project, node: int) -> Tank:
    def value(what: Node) -> float:
        return float(project("getnodevalue", node, what))

    unit = FOOT**3 if project.customary() else 1
    return Tank(
        mixing=int(value(Node.MIXMODEL)),
        volume=value(Node.INITVOLUME) * unit,
        most=value(Node.MAXVOLUME) * unit,
        zone=fraction if 0 < (fraction := value(Node.MIXFRACTION)) < 1 else 1.0,
        least=value(Node.MINVOLUME) * unit,
    )


def _mean_demand(project: Project, bases: list[list[float]]) -> Floats:
    default = int(project("getoption", _DEFAULT_PATTERN))

    @functools.cache
    def mean(pattern: int) -> float:
        return float(project("getaveragepatternvalue", pattern or default)) if pattern or default else 1.0

    demand = np.zeros(len(bases))
    for node, categories in enumerate(bases):
        for at, base in enumerate(categories, 1):
            if base:
                demand[node] += base * mean(project("getdemandpattern", node + 1, at))
    return demand.clip(0) * project("getoption", Option.DEMANDMULT)


def _draws(project: Project, bases: list[list[float]], start: Ints, end: Ints, link_type: Ints) -> Mask:
    """Nodes where water can leave, other than by base demands that sum to more than 0."""

    @functools.cache
    def factors(pattern: int) -> tuple[float, float]:
        pattern = pattern or int(project("getoption", _DEFAULT_PATTERN))
        periods = range(project("getpatternlen", pattern) if pattern else 0)
        values = [project("getpatternvalue", pattern, at + 1) for at in periods] or [1.0]
        return min(values), max(values)

    draws = np.array(project("getnodevalues", _EMITTER)) > 0
    area, expansion = (np.array(project("getlinkvalues", what)) for what in (_LEAK_AREA, _LEAK_EXPANSION))
    leaks = ((area > 0) | (expansion > 0)) & (link_type < LinkType.PUMP)
    draws[start[leaks]] = draws[end[leaks]] = True
    for node, categories in enumerate(bases):
        if any(categories) and sum(categories) <= 0:
            draws[node] |= any(
                base * factor > 0
                for at, base in enumerate(categories, 1)
                for factor in factors(project("getdemandpattern", node + 1, at))
            )
    return draws


def _gets_setting(project: Project, text: str, node_kind: Ints) -> Mask:
    """Links to which some control or rule gives a number. Disabled pressure controls still fire."""
    gets = np.zeros(project("getcount", Count.LINKS), bool)
    for control, row in enumerate(re.findall(r"(?m)^LINK .*", text), 1):
        _, link, setting, node, _ = project("getcontrol", control)
        if not row.endswith("DISABLED") or (node and node_kind[node - 1] == JUNCTION):
            gets[link - 1] |= abs(setting) != abs(NO_SETTING)  # OPEN comes back as its opposite
    rules = text.partition("[RULES]")[2].split("\nRULE ")
    for (rule, _, _, link, _), setting in zip(project.actions(), action_settings(text), strict=True):
        if "\nDISABLED" not in rules[rule]:
            gets[link - 1] |= setting is not None
    return gets


def _longest_pattern(project: Project, text: str) -> float:
    """A pattern that is named only in its own rows belongs to prices or quality, or to nothing."""
    used = set(re.findall(r" (p[0-9]+)\b", text))
    periods = (project("getpatternlen", project("getpatternindex", name)) for name in used)
    return float(max(periods, default=0) * project("gettimeparam", _PATTERN_STEP))


def _schedule_end(project: Project, text: str) -> float:
    """When the first link that is switched to and fro at fixed times is switched for the last time.

    Clock times come round every day, and a single switch leaves a state that is meant to last.
    """
    switches: dict[int, set[tuple[float, object]]] = defaultdict(set)  # by link: time and action
    for control, row in enumerate(re.findall(r"(?m)^LINK .*", text), 1):
        kind, link, setting, _, time = project("getcontrol", control)
        if kind == _TIMER and not row.endswith("DISABLED"):
            switches[link].add((time, setting))
    rules = text.partition("[RULES]")[2].split("\nRULE ")
    for rule, _, _, link, _ in project.actions():
        for premise in range(1, project("getrule", rule)[0] + 1) if "\nDISABLED" not in rules[rule] else ():
            _, _, _, variable, _, _, time = project("getpremise", rule, premise)
            if variable == _SYSTEM_TIME:
                switches[link].add((time, time))
    repeated = (made for made in switches.values() if len({action for _, action in made}) > 1)
    return float(min(filter(None, (max(time for time, _ in made) for made in repeated)), default=0))


def _can_open(project: Project, link_type: Ints) -> Mask:
    """Links that some control, rule or speed pattern might open. Disabled pressure controls still fire."""
    opens = project.links(Link.PATTERN) > 0
    for control in range(1, project("getcount", Count.CONTROLS) + 1):
        _, link, setting, _, _ = project("getcontrol", control)
        closes = setting == NO_SETTING or (setting == 0 and link_type[link - 1] <= LinkType.PUMP)
        opens[link - 1] |= not closes
    for _, _, _, link, status in project.actions():
        opens[link - 1] |= status != RULE_CLOSES
    return opens
