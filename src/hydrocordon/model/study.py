"""A problem laid on a network: the arrays that every later stage works from."""

from collections.abc import Mapping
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
from hydrocordon.model.contaminant import BWSN, Dose, as_contaminant, dose_of
from hydrocordon.model.names import check_names
from hydrocordon.model.network import JUNCTION, Network
from hydrocordon.model.prices import Devices, Prices, find_hand_valves, price_sites
from hydrocordon.model.problem import Ids, Problem, idle_options, is_dosed, with_defaults
from hydrocordon.model.question import Budget, Question, Timing, question_of, timing_of
from hydrocordon.model.select import select_nodes

# Shares of demand this close are equal: sums of the same weights differ by the order of adding.
SAME_RISK = 1e-11
_MAX_POPULATION = 1e12  # at one node; harm is summed in single precision

Asked = TypeVar("Asked", bound=Question, covariant=True, default=Any)


@dataclass(frozen=True, eq=False, kw_only=True)
class Study(Generic[Asked]):
    """A problem with its ids and defaults resolved against one network. Get one from `make_study`."""

    network: Network
    settings: Problem  # with its defaults written out; only for the record, which the fields below resolve
    question: Asked
    timing: Timing
    sensors_needed: int  # how many an event must reach before anything is done: K of --confirm, and those that may fail
    barriers: int  # how many of a row's valves each way to a protected consumer must cross
    sequential: bool  # sensors are chosen first, and valves second
    time_limit: float  # in seconds; infinity if there is none
    supply_time: float  # as long again for simulating supply, but only if the user gave a time limit
    sources: Ints  # nodes, in rising order
    likelihood: Floats  # by source; sums to 1
    consumers: Mask
    critical: Mask  # the consumers that must keep their water
    weight: Floats  # by node; sums to 1
    people: float  # at all consumers together, if the weights are populations; otherwise 0
    buffer: Mask  # the nodes of the paper's --buffer
    sensors: Prices
    valves: Prices
    hand_valves: Mask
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
        """The injection and limit that time the alarms. None if it never stops and a sensor sees its first trace."""
        settings = self.settings
        if not is_dosed(settings):
            return None
        return dose_of(self.network, settings.injection, settings.detection_limit, as_contaminant(settings.contaminant))

    def alarms_at_once(self, sensor_on_source: bool) -> bool:
        """Whether every event of a source is sure to raise the alarm at its very start."""
        # A mass rate can be diluted below the sensor's limit even at its source.
        may_be_too_weak = bool(self.dose and self.dose.flow)
        return sensor_on_source and self.sensors_needed == 1 and not may_be_too_weak

    @property
    def must_detect(self) -> bool:
        """Whether every detectable event has to raise an alarm, for the question or for a deadline."""
        return self.question.detects_all or self.timing.deadline < np.inf

    @property
    def keeps_supply(self) -> bool:
        """Whether a design is held to what its rows cost in supply."""
        return self.question.max_unserved < np.inf or bool(self.critical.any())

    def cost(self, devices: Devices) -> float:
        """The price of the devices as it is reported: to 14 digits, which hides the rounding of the sum."""
        spent = self.sensors.cost[devices.sensors].sum() + self.valves.cost[devices.valves].sum()
        return float(f"{spent:.14g}")

    def risk(self: "Study[Budget]", by_source: Floats) -> float:
        """A design's risk from those of its sources: the largest, or their mean by likelihood."""
        return float(by_source.max() if self.question.worst else by_source @ self.likelihood)

    def affordable(self: "Study[Budget]", devices: Devices) -> bool:
        """Whether the devices keep to the budget. Existing devices count against no limit."""
        budget = self.question
        spent = total(self.sensors.cost[devices.sensors], self.valves.cost[devices.valves])
        if budget.cost != np.inf and spent > allowance(budget.cost):
            return False
        new_sensors = int((devices.sensors & ~self.sensors.existing).sum())
        new_valves = int((devices.valves & ~self.valves.existing).sum())
        return bool(new_sensors <= budget.sensors and new_valves <= budget.valves)


def make_study(network: Network, problem: Problem) -> Study:
    """Lay a problem on a network, resolving its ids and defaults. Raises all its faults in one InputError."""
    supply_time = problem.time_limit or np.inf
    problem = with_defaults(problem, steady=network.model is None)
    faults: list[str] = []
    notices: list[str] = []
    sources = _sources(network, problem, faults)
    critical = _critical(network, problem, faults)
    consumers, weight = _consumers_and_weights(network, problem, critical, faults, notices)
    likelihood = _likelihood(network, problem, sources, faults, notices)
    buffer = select_nodes(network, problem.buffer or (), "--buffer", faults)
    sensors, valves = price_sites(network, problem, faults, notices)
    hand_valves = find_hand_valves(network, problem, faults)
    _check_event_count(problem, len(sources), faults)
    check_names(network, problem.names, faults, notices)
    raise_faults(faults)
    return Study(
        network=network,
        settings=problem,
        question=question_of(problem),
        timing=timing_of(problem),
        sensors_needed=problem.confirm + problem.redundancy - 1,
        barriers=problem.valve_redundancy,
        sequential=problem.sequential,
        time_limit=np.inf if problem.time_limit is None else problem.time_limit,
        supply_time=supply_time,
        sources=sources,
        likelihood=likelihood / likelihood.sum(),
        consumers=consumers,
        critical=critical,
        weight=weight / weight.sum(),
        people=float(weight.sum()) if _knows_people(network, problem, consumers) else 0.0,
        buffer=buffer,
        sensors=sensors,
        valves=valves,
        hand_valves=hand_valves,
        notices=(*notices, *idle_options(problem)),
    )


def _check_event_count(problem: Problem, sources: int, faults: list[str]) -> None:
    starts = timing_of(problem).starts if problem.start_step else 1
    scales = len(problem.demand_scale) if problem.demand_scale else 1
    events = sources * starts * scales
    if starts > MAX_STARTS or events > MAX_EVENTS:
        faults.append(
            f"This is {events:,} events at {starts:,} start times; the limits are {MAX_EVENTS:,} and "
            f"{MAX_STARTS:,}. Use a longer --start-step or fewer entry points."
        )


def select_sources(network: Network, vulnerable: Ids | None, faults: list[str]) -> Mask:
    """The nodes where contaminant may enter: those of --vulnerable, or by default the reservoirs and tanks."""
    if vulnerable is None:
        return network.node_kind != JUNCTION
    return select_nodes(network, vulnerable, "--vulnerable", faults)


def _sources(network: Network, problem: Problem, faults: list[str]) -> Ints:
    before = len(faults)
    chosen = select_sources(network, problem.vulnerable, faults)
    if not chosen.any() and len(faults) == before:
        faults.append(
            f"{network.name}: there is no source, or entry point. Name where contaminant may enter with --vulnerable."
        )
    return np.flatnonzero(chosen)


def _critical(network: Network, problem: Problem, faults: list[str]) -> Mask:
    before = len(faults)
    critical = select_nodes(network, problem.critical or (), "--critical", faults)
    if problem.critical is not None and not critical.any() and len(faults) == before:
        faults.append("--critical names no node. Name the consumers that must keep their water, or drop it.")
    draws_nothing = (network.demand <= 0) | (network.node_kind != JUNCTION)
    dry = network.node_names(critical & draws_nothing)
    if dry:
        faults.append(
            f"--critical names nodes that draw no water, so EPANET cannot show them running short: {listing(dry)}. "
            "Name the junctions that carry their demand, or give them a demand in the model."
        )
    return critical


def _consumers_and_weights(
    network: Network, problem: Problem, critical: Mask, faults: list[str], notices: list[str]
) -> tuple[Mask, Floats]:
    before = len(faults)
    given = _by_node(network, problem.weights, "--weights", faults)
    if problem.measure:
        crowded = network.node_names(given > _MAX_POPULATION)
        if crowded:
            faults.append(
                f"--weights gives populations, and these are too large: {listing(crowded)}. Check their unit."
            )
    if problem.protect is None:
        consumers = (network.demand > 0) | (given > 0)
    else:
        consumers = select_nodes(network, problem.protect, "--protect", faults) | critical
    if not consumers.any() and len(faults) == before:
        faults.append(f"{network.name}: there is no consumer. Name the nodes to protect with --protect.")
    return consumers, _weights(network, problem, consumers, given, faults, notices)


def _weights(
    network: Network, problem: Problem, consumers: Mask, given: Floats, faults: list[str], notices: list[str]
) -> Floats:
    """By node: the weight that was `given` to a consumer, or else its default."""
    is_given = ~np.isnan(given)
    any_given = bool(is_given.any())
    default, default_in_words = _default_weights(network, problem, consumers, any_given)
    weight = np.where(is_given & consumers, given, default)

    if any_given:
        missing = network.node_names(consumers & ~is_given)
        if problem.measure:
            message = "--weights gives populations, which only the measure people counts."
            if missing:
                message += f" Consumers missing from it get theirs from their demand: {listing(missing)}."
            notices.append(message)
        elif missing:
            notices.append(f"Consumers missing from --weights weigh {default_in_words}: {listing(missing)}.")
    unused = network.node_names((given > 0) & ~consumers)
    if unused:
        notices.append(f"These nodes have a weight but are not in --protect: {listing(unused)}.")
    weightless = network.node_names(consumers & (weight == 0))
    if consumers.any() and not weight.any():
        faults.append("--weights gives every consumer 0. Give at least one a positive weight.")
    elif weightless and not problem.measure:
        notices.append(f"These consumers weigh 0, so risk does not count them: {listing(weightless)}.")
    return weight


def _knows_people(network: Network, problem: Problem, consumers: Mask) -> bool:
    """Whether every consumer's weight is a population: given, or estimated from a demand."""
    if not (problem.weights_are_people and problem.weights):
        return False
    return network.mean_demand is not None or problem.weights.keys() >= set(network.node_names(consumers))


def _default_weights(network: Network, problem: Problem, consumers: Mask, any_given: bool) -> tuple[Floats, str]:
    """What consumers weigh where --weights is silent, and how a message says so."""
    if problem.weights_are_people and any_given and network.mean_demand is not None:
        litres = (as_contaminant(problem.contaminant) or BWSN).litres_per_head_day
        people = np.where(consumers, network.mean_demand * 1000 * DAY / litres, 0.0)
        return people, f"one person for each {litres:g} L of their day's demand"
    demand = np.where(consumers, np.maximum(network.demand, 0) / network.flow_unit, 0.0)
    if demand.any():
        return demand, f"their base demand in {network.flow_units}"
    return consumers.astype(float), "1"


def _likelihood(network: Network, problem: Problem, sources: Ints, faults: list[str], notices: list[str]) -> Floats:
    given = _by_node(network, problem.likelihoods, "--likelihoods", faults)
    not_sources = network.node_names(np.setdiff1d(np.flatnonzero(given >= 0), sources))
    if not_sources:
        faults.append(
            f"--likelihoods names nodes that are not entry points: {listing(not_sources)}. "
            "Add them to --vulnerable or drop their rows."
        )
    missing = np.isnan(given[sources])
    if problem.likelihoods is not None and missing.any():
        notices.append(
            f"{count(int(missing.sum()), 'entry point')} missing from --likelihoods got 1: "
            f"{listing(network.node_names(sources[missing]))}."
        )
    likelihood = np.where(missing, 1.0, given[sources])
    if len(sources) and not likelihood.any():
        faults.append("--likelihoods gives every entry point 0. Give at least one a positive likelihood.")
    return likelihood


def _by_node(network: Network, by_id: Mapping[str, float] | None, option: str, faults: list[str]) -> Floats:
    """An option's values as an array over the nodes, with NaN where it gives none."""
    values = np.full(network.nodes, np.nan)
    for node, value in (by_id or {}).items():
        if node in network.node_index:
            values[network.node_index[node]] = value
        else:
            near = suggest(node, network.node_ids, len(faults))
            faults.append(f"{option}: {network.name} has no node {node!r}.{near}")
    return values
