"""A problem laid on a network: the arrays that every later stage works from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic

import numpy as np
from typing_extensions import TypeVar

from hydrocordon.basics.arrays import Floats, Ints, Mask, freeze_arrays
from hydrocordon.basics.errors import raise_faults, suggest
from hydrocordon.basics.limits import DAY, MAX_EVENTS, MAX_STARTS
from hydrocordon.basics.money import allowance, total
from hydrocordon.basics.phrases import count, listing
from hydrocordon.model.contaminant import BWSN, Dose, dose_of, named
from hydrocordon.model.network import JUNCTION, Network
from hydrocordon.model.prices import Devices, Prices, price_sites
from hydrocordon.model.problem import Problem, idle_options, is_dosed, with_defaults
from hydrocordon.model.question import Budget, Question, Timing, question_of, timing_of
from hydrocordon.model.select import select_nodes

# Shares of demand this close are equal: sums of the same weights differ by the order of adding.
SAME_RISK = 1e-11
_MOST_PEOPLE = 1e12  # at one node; harm is summed in single precision


Asked = TypeVar("Asked", bound=Question, covariant=True, default=Any)


@dataclass(frozen=True, eq=False, kw_only=True)
class Study(Generic[Asked]):
    network: Network
    settings: Problem  # with its defaults written out; only for the record, which the fields below resolve
    question: Asked
    timing: Timing
    redundancy: int
    sequential: bool
    time_limit: float
    supply_time: float  # as long again for simulating supply, but only if the user gave a time limit
    sources: Ints
    likelihood: Floats  # by source; sums to 1
    consumers: Mask
    critical: Mask  # the consumers that must keep their water
    weight: Floats  # by node; sums to 1
    buffer: Mask
    sensors: Prices
    valves: Prices
    notices: tuple[str, ...]
    window_cut_short: str = ""  # why the default window is not longer

    def __post_init__(self) -> None:
        freeze_arrays(self)

    def changed(self: "Study", **options: Any) -> "Study":
        """The same sources, consumers and sites, with other times or limits."""
        settings = replace(self.settings, **options)
        return replace(self, settings=settings, question=question_of(settings), timing=timing_of(settings))

    @cached_property
    def dose(self) -> Dose | None:
        """None if the injection never stops and a sensor sees its first trace."""
        terms = self.settings.injection, self.settings.detection_limit, named(self.settings.contaminant)
        return dose_of(self.network, *terms) if is_dosed(self.settings) else None

    def alarms_at_once(self, sensor_on_source: bool) -> bool:
        return sensor_on_source and self.redundancy == 1 and not (self.dose and self.dose.flow)

    @property
    def must_detect(self) -> bool:
        return self.question.detects_all or self.timing.deadline < np.inf

    @property
    def keeps_supply(self) -> bool:
        """Whether a design is held to what its rows cost in supply."""
        return self.question.max_unserved < np.inf or bool(self.critical.any())

    def cost(self, devices: Devices) -> float:
        total = self.sensors.cost[devices.sensors].sum() + self.valves.cost[devices.valves].sum()
        return float(f"{total:.14g}")

    def risk(self: "Study[Budget]", by_source: Floats) -> float:
        return float(by_source.max() if self.question.worst else by_source @ self.likelihood)

    def affordable(self: "Study[Budget]", devices: Devices) -> bool:
        """Whether the devices keep to the budget. Existing devices count against no limit."""
        budget, spent = self.question, total(self.sensors.cost[devices.sensors], self.valves.cost[devices.valves])
        return bool(
            (budget.cost == np.inf or spent <= allowance(budget.cost))
            and (devices.sensors & ~self.sensors.existing).sum() <= budget.sensors
            and (devices.valves & ~self.valves.existing).sum() <= budget.valves
        )


def make_study(network: Network, problem: Problem) -> Study:
    """Resolve ids and defaults, and report every fault together."""
    supply_time = problem.time_limit or np.inf
    problem = with_defaults(problem, steady=network.model is None)
    faults: list[str] = []
    notices: list[str] = []
    sources = _sources(network, problem, faults)
    critical = _critical(network, problem, faults)
    consumers, weight = _consumers(network, problem, critical, faults, notices)
    likelihood = _likelihood(network, problem, sources, faults, notices)
    buffer = select_nodes(network, problem.buffer or (), "--buffer", faults)
    sensors, valves = price_sites(network, problem, faults, notices)
    starts = timing_of(problem).starts if problem.start_step else 1
    events = len(sources) * starts * len(problem.demand_scale or [1])
    if starts > MAX_STARTS or events > MAX_EVENTS:
        faults.append(
            f"This is {events:,} events at {starts:,} start times; the limits are {MAX_EVENTS:,} and "
            f"{MAX_STARTS:,}. Use a longer --start-step or fewer sources."
        )
    raise_faults(faults)
    return Study(
        network=network,
        settings=problem,
        question=question_of(problem),
        timing=timing_of(problem),
        redundancy=problem.redundancy,
        sequential=problem.sequential,
        time_limit=np.inf if problem.time_limit is None else problem.time_limit,
        supply_time=supply_time,
        sources=sources,
        likelihood=likelihood / likelihood.sum(),
        consumers=consumers,
        critical=critical,
        weight=weight / weight.sum(),
        buffer=buffer,
        sensors=sensors,
        valves=valves,
        notices=(*notices, *idle_options(problem)),
    )


def _sources(network: Network, problem: Problem, faults: list[str]) -> Ints:
    before = len(faults)
    if problem.vulnerable is None:
        chosen = network.node_kind != JUNCTION
    else:
        chosen = select_nodes(network, problem.vulnerable, "--vulnerable", faults)
    if not chosen.any() and len(faults) == before:
        faults.append(f"{network.name}: there is no source. Name where contaminant may enter with --vulnerable.")
    return np.flatnonzero(chosen)


def _critical(network: Network, problem: Problem, faults: list[str]) -> Mask:
    before = len(faults)
    critical = select_nodes(network, problem.critical or (), "--critical", faults)
    if problem.critical is not None and not critical.any() and len(faults) == before:
        faults.append("--critical names no node. Name the consumers that must keep their water, or drop it.")
    if dry := network.node_names(critical & ((network.demand <= 0) | (network.node_kind != JUNCTION))):
        faults.append(
            f"--critical names nodes that draw no water, so EPANET cannot show them running short: {listing(dry)}. "
            "Name the junctions that carry their demand, or give them a demand in the model."
        )
    return critical


def _consumers(
    network: Network, problem: Problem, critical: Mask, faults: list[str], notices: list[str]
) -> tuple[Mask, Floats]:
    before = len(faults)
    given = _by_node(network, problem, "weights", faults)
    weighed = ~np.isnan(given)
    if problem.measure and (crowded := network.node_names(given > _MOST_PEOPLE)):
        faults.append(f"--weights gives populations, and these are too large: {listing(crowded)}. Check their unit.")
    if problem.protect is None:
        consumers = (network.demand > 0) | (given > 0)
    else:
        consumers = select_nodes(network, problem.protect, "--protect", faults) | critical
    if not consumers.any() and len(faults) == before:
        faults.append(f"{network.name}: there is no consumer. Name the nodes to protect with --protect.")

    weight = np.where(consumers, np.maximum(network.demand, 0) / network.flow_unit, 0.0)
    default = f"their base demand in {network.flow_units}"
    if problem.weights_are_people and weighed.any() and network.mean_demand is not None:
        litres = (named(problem.contaminant) or BWSN).litres_per_head_day
        weight = np.where(consumers, network.mean_demand * 1000 * DAY / litres, 0.0)
        default = f"one person for each {litres:g} L of their day's demand"
    elif not weight.any():
        weight, default = consumers.astype(float), "1"
    weight = np.where(weighed & consumers, given, weight)
    rest = network.node_names(consumers & ~weighed & weighed.any())
    if weighed.any() and problem.measure:
        others = f" Consumers missing from it get theirs from their demand: {listing(rest)}." * bool(rest)
        notices.append(f"--weights gives populations, which only the measure people counts.{others}")
    elif rest:
        notices.append(f"Consumers missing from --weights weigh {default}: {listing(rest)}.")
    if unused := network.node_names((given > 0) & ~consumers):
        notices.append(f"These nodes have a weight but are not in --protect: {listing(unused)}.")
    if consumers.any() and not weight.any():
        faults.append("--weights gives every consumer 0. Give at least one a positive weight.")
    elif not problem.measure and (weightless := network.node_names(consumers & (weight == 0))):
        notices.append(f"These consumers weigh 0, so risk does not count them: {listing(weightless)}.")
    return consumers, weight


def _likelihood(network: Network, problem: Problem, sources: Ints, faults: list[str], notices: list[str]) -> Floats:
    given = _by_node(network, problem, "likelihoods", faults)
    if strangers := network.node_names(np.setdiff1d(np.flatnonzero(given >= 0), sources)):
        faults.append(
            f"--likelihoods names nodes that are not sources: {listing(strangers)}. "
            "Add them to --vulnerable or drop their rows."
        )
    missing = np.isnan(given[sources])
    if problem.likelihoods is not None and missing.any():
        notices.append(
            f"{count(int(missing.sum()), 'source')} missing from --likelihoods got 1: "
            f"{listing(network.node_names(sources[missing]))}."
        )
    likelihood = np.where(missing, 1.0, given[sources])
    if len(sources) and not likelihood.any():
        faults.append("--likelihoods gives every source 0. Give at least one a positive likelihood.")
    return likelihood


def _by_node(network: Network, problem: Problem, name: str, faults: list[str]) -> Floats:
    values = np.full(network.nodes, np.nan)
    for node, value in (getattr(problem, name) or {}).items():
        if node in network.node_index:
            values[network.node_index[node]] = value
        else:
            near = suggest(node, network.node_ids, len(faults))
            faults.append(f"--{name}: {network.name} has no node {node!r}.{near}")
    return values
