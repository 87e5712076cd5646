"""The Network that EPANET makes of a cleaned model."""

import contextlib
import functools
import hashlib
import re

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.errors import InputError
from hydrocordon.epanet.codes import STARTS_CLOSED, STARTS_OPEN, AnalysisOption, Count, Link, LinkType, Node, Time
from hydrocordon.epanet.complaints import complaints
from hydrocordon.epanet.controls import can_open, gets_setting, schedule_end
from hydrocordon.epanet.project import FOOT, EpanetError, Project, open_project
from hydrocordon.formats.inp.clean import CleanModel, without_line_numbers
from hydrocordon.model.network import JUNCTION, PIPE, PUMP, TANK, VALVE, Network, Tank

_INCH = FOOT / 12
_MILLIMETRE = 0.001


def read_model(model: CleanModel) -> Network:
    """Have EPANET read a model, or raise all its faults together: those of the clean-up, and EPANET's own."""
    if not model.faults:
        with contextlib.suppress(EpanetError), open_project(model.text) as project:
            project.open_solver("H")  # this checks tanks, pumps and curves
            return _network(project, model)
    faulty_lines = {line for line, _ in model.faults}
    further = [(line, message) for line, message in complaints(model) if line not in faulty_lines]
    raise InputError(*(message for _, message in sorted([*model.faults, *further])))


def _network(project: Project, model: CleanModel) -> Network:
    nodes = len(model.node_ids)
    if project.count(Count.NODES) != nodes or project.count(Count.LINKS) != len(model.link_ids):
        raise InputError(f"{model.name}: EPANET skipped part of the model. Save it again from EPANET.")
    text = without_line_numbers(model.text)
    flow_unit = project.flow_unit()

    node_kind = np.array([project("getnodetype", node + 1) for node in range(nodes)], np.int8)
    link_type = project.link_types()
    start, end = project.link_ends()
    length = project.links(Link.LENGTH) * (FOOT if project.customary() else 1.0)
    diameter = project.links(Link.DIAMETER) * (_INCH if project.customary() else _MILLIMETRE)

    bases = _base_demands(project, node_kind)
    demand = np.array([sum(categories) for categories in bases], float)
    hidden_draws = _other_outlets(project, bases, start, end) & (node_kind == JUNCTION) & (demand <= 0)

    status = project.links(Link.INITSTATUS)
    # A pressure valve that is fixed open passes both ways, until it is given a setting.
    has_setting = (status != STARTS_OPEN) | gets_setting(project, text, node_kind)
    regulating = np.isin(link_type, (LinkType.PRV, LinkType.PSV)) & has_setting
    return Network(
        name=model.name,
        digest=_digest(model, text),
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
        closed=(status == STARTS_CLOSED) & ~can_open(project),
        one_way=np.isin(link_type, (LinkType.CHECK_VALVE, LinkType.PUMP)) | regulating,
        xy=model.xy,
        bends=model.bends,
        node_tags=model.node_tags,
        link_tags=model.link_tags,
        title=model.title,
        flow_units=project.flow_unit_name(),
        flow_unit=flow_unit,
        model=text,
        duration=float(round(model.duration)),
        start_clock=float(project.time(Time.STARTTIME)),
        longest_pattern=_longest_pattern(project, text),
        schedule_end=schedule_end(project, text),
        hidden_draws=tuple(np.flatnonzero(hidden_draws).tolist()),
        falling_tanks=tuple(map(model.node_ids.index, model.falling_tanks)),
        tanks={node: _tank(project, node + 1) for node in np.flatnonzero(node_kind == TANK).tolist()},
        mean_demand=_mean_demand(project, bases) * flow_unit,
        notices=model.notices,
    )


def _digest(model: CleanModel, text: str) -> str:
    """The hash by which a saved design knows its network, so what goes into it must never change."""
    content = (text, model.node_ids, model.link_ids, sorted(model.node_tags.items()), sorted(model.link_tags.items()))
    return hashlib.sha256(ascii(content).encode()).hexdigest()


def _tank(project: Project, node: int) -> Tank:
    def value(what: Node) -> float:
        return float(project("getnodevalue", node, what))

    unit = project.volume_unit()
    fraction = value(Node.MIXFRACTION)
    return Tank(
        mixing=int(value(Node.MIXMODEL)),
        volume=value(Node.INITVOLUME) * unit,
        most=value(Node.MAXVOLUME) * unit,
        zone=fraction if 0 < fraction < 1 else 1.0,
        least=value(Node.MINVOLUME) * unit,
    )


def _base_demands(project: Project, node_kind: Ints) -> list[list[float]]:
    """By node and category, in the file's units."""
    bases = []
    for node, kind in enumerate(node_kind.tolist(), 1):
        categories = project.demand_categories(node) if kind == JUNCTION else ()
        bases.append([project("getbasedemand", node, category) for category in categories])
    return bases


def _pattern_of(project: Project, node: int, category: int) -> int:
    """The index of the pattern that a demand follows, or 0 if it is constant."""
    own = project("getdemandpattern", node, category)
    return own if own else int(project.option(AnalysisOption.DEFAULT_PATTERN))


def _mean_demand(project: Project, bases: list[list[float]]) -> Floats:
    @functools.cache
    def mean_factor(pattern: int) -> float:
        return float(project("getaveragepatternvalue", pattern)) if pattern else 1.0

    demand = np.zeros(len(bases))
    for node, categories in enumerate(bases):
        for category, base in enumerate(categories, 1):
            if base:
                demand[node] += base * mean_factor(_pattern_of(project, node + 1, category))
    return demand.clip(0) * project.option(AnalysisOption.DEMANDMULT)


def _other_outlets(project: Project, bases: list[list[float]], start: Ints, end: Ints) -> Mask:
    """Nodes where water can leave, other than by base demands that sum to more than 0."""

    @functools.cache
    def extreme_factors(pattern: int) -> tuple[float, float]:
        periods = project("getpatternlen", pattern) if pattern else 0
        factors = [project("getpatternvalue", pattern, period + 1) for period in range(periods)]
        return min(factors, default=1.0), max(factors, default=1.0)

    outlets = project.nodes(Node.EMITTER) > 0
    has_leak = (project.links(Link.LEAK_AREA) > 0) | (project.links(Link.LEAK_EXPANSION) > 0)
    leaking_pipes = has_leak & (project.link_types() < LinkType.PUMP)
    outlets[start[leaking_pipes]] = True
    outlets[end[leaking_pipes]] = True
    for node, categories in enumerate(bases):
        if not any(categories) or sum(categories) > 0:
            continue
        for category, base in enumerate(categories, 1):
            if any(base * factor > 0 for factor in extreme_factors(_pattern_of(project, node + 1, category))):
                outlets[node] = True
    return outlets


def _longest_pattern(project: Project, text: str) -> float:
    """In seconds. A pattern that is named only in its own rows belongs to prices or quality, or to nothing."""
    used = set(re.findall(r" (p[0-9]+)\b", text))
    periods = (project("getpatternlen", project("getpatternindex", name)) for name in used)
    return float(max(periods, default=0) * project.time(Time.PATTERNSTEP))
