"""A problem laid on a network: the arrays that every later stage works from."""

from dataclasses import dataclass

import numpy as np

from hydrocordon.model.errors import raise_faults, suggest
from hydrocordon.model.limits import DAY, MAX_EVENTS, MAX_STARTS
from hydrocordon.model.loading import DESIGN_DRAWS, Loading, make_loadings
from hydrocordon.model.money import allowance, total
from hydrocordon.model.network import JUNCTION, Floats, Ints, Mask, Network, freeze_arrays
from hydrocordon.model.prices import Devices, Prices, price_sites
from hydrocordon.model.problem import Problem, has_budget, with_defaults
from hydrocordon.model.select import select_nodes
from hydrocordon.model.words import count, listing

# Times this close are equal. Rounding must not let a valve win a race that is really a tie.
TIE = 1e-6
# Shares of demand this close are equal: sums of the same weights differ by the order of adding.
SAME_RISK = 1e-11


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    network: Network
    problem: Problem  # with its defaults written out
    sources: Ints
    likelihood: Floats  # by source; sums to 1
    consumers: Mask
    weight: Floats  # by node; sums to 1
    buffer: Mask
    sensors: Prices
    valves: Prices
    notices: tuple[str, ...]
    window_cut_short: str = ""  # why the default window is not longer

    def __post_init__(self) -> None:
        freeze_arrays(self)

    @property
    def delay(self) -> float:
        return self.problem.delay or 0.0

    @property
    def response(self) -> float:
        """How long after the alarm a node still counts as touched."""
        return self.delay + (self.problem.margin or 0.0) + TIE

    @property
    def horizon(self) -> float:
        return self.problem.horizon or np.inf

    @property
    def followed(self) -> float:
        """The longest that any event matters: an alarm at the horizon, and the response to it."""
        return self.horizon + self.response

    @property
    def deadline(self) -> float:
        """The latest acceptable alarm."""
        limit = self.problem.max_detection_time
        return np.inf if limit is None else limit + TIE

    @property
    def scales(self) -> tuple[float, ...]:
        return tuple(self.problem.demand_scale or (1.0,))

    @property
    def loadings(self) -> tuple[Loading, ...]:
        return make_loadings(self.scales, self.problem.demand_noise, self.problem.seed or 0, DESIGN_DRAWS)

    @property
    def every_second(self) -> bool:
        """Otherwise events start on a grid, or just once if the flow is steady."""
        return self.problem.start_step is None and self.network.model is not None

    @property
    def window(self) -> float:
        return self.problem.start_window or (1.0 if self.network.model is None else DAY)

    @property
    def start_step(self) -> float:
        return float(self.problem.start_step or 1)

    @property
    def starts(self) -> int:
        """How many start times there are."""
        return int(np.ceil(self.window / self.start_step))

    @property
    def timing_resolution(self) -> float:
        """How closely the latest alarm and the time to spare are found. Nothing that is promised rests on them."""
        return float(np.clip(self.window * len(self.sources) * len(self.loadings) / 100_000, 1, 300))

    def near_first(self, sensor_on_source: bool) -> float:
        """A sensor this soon after the deciding one counts as first too.

        Ruling out that two close sensors ever swap would take a trace for every few seconds.
        """
        at_once = sensor_on_source and self.problem.redundancy == 1
        return TIE + ((self.problem.margin or 0.0) if self.every_second and not at_once else 0.0)

    def cost(self, devices: Devices) -> float:
        total = self.sensors.cost[devices.sensors].sum() + self.valves.cost[devices.valves].sum()
        return float(f"{total:.14g}")

    def risk(self, by_source: Floats) -> float:
        return float(by_source.max() if self.problem.objective == "worst" else by_source @ self.likelihood)

    def affordable(self, devices: Devices) -> bool:
        """Whether the devices keep to the budget. Existing devices count against no limit."""
        spent = total(self.sensors.cost[devices.sensors], self.valves.cost[devices.valves])
        used = (
            (spent, None if self.problem.budget is None else allowance(self.problem.budget)),
            ((devices.sensors & ~self.sensors.existing).sum(), self.problem.max_sensors),
            ((devices.valves & ~self.valves.existing).sum(), self.problem.max_valves),
        )
        return all(most is None or value <= most for value, most in used)


def make_study(network: Network, problem: Problem) -> Study:
    """Resolve ids and defaults, and report every fault together."""
    problem = with_defaults(problem, steady=network.model is None)
    faults: list[str] = []
    notices: list[str] = []
    sources = _sources(network, problem, faults)
    consumers, weight = _consumers(network, problem, faults, notices)
    likelihood = _likelihood(network, problem, sources, faults, notices)
    buffer = select_nodes(network, problem.buffer or (), "--buffer", faults)
    sensors, valves = price_sites(network, problem, faults, notices)
    if (problem.weights or problem.likelihoods) and not has_budget(problem):
        notices.append(
            "Without a budget every consumer is protected from every source alike, so weights and likelihoods "
            "change only who is a consumer and the risk that is reported."
        )
    starts = int(np.ceil((problem.start_window or DAY) / problem.start_step)) if problem.start_step else 1
    events = len(sources) * starts * len(problem.demand_scale or [1])
    if starts > MAX_STARTS or events > MAX_EVENTS:
        faults.append(
            f"This is {events:,} events at {starts:,} start times; the limits are {MAX_EVENTS:,} and "
            f"{MAX_STARTS:,}. Use a longer --start-step or fewer sources."
        )
    raise_faults(faults)
    return Study(
        network=network,
        problem=problem,
        sources=sources,
        likelihood=likelihood / likelihood.sum(),
        consumers=consumers,
        weight=weight / weight.sum(),
        buffer=buffer,
        sensors=sensors,
        valves=valves,
        notices=tuple(notices),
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


def _consumers(network: Network, problem: Problem, faults: list[str], notices: list[str]) -> tuple[Mask, Floats]:
    before = len(faults)
    given = _by_node(network, problem, "weights", faults)
    weighed = ~np.isnan(given)
    if problem.protect is None:
        consumers = (network.demand > 0) | (given > 0)
    else:
        consumers = select_nodes(network, problem.protect, "--protect", faults)
    if not consumers.any() and len(faults) == before:
        faults.append(f"{network.name}: there is no consumer. Name the nodes to protect with --protect.")

    weight = np.where(consumers, np.maximum(network.demand, 0) / network.flow_unit, 0.0)
    default = f"their base demand in {network.flow_units}"
    if not weight.any():
        weight, default = consumers.astype(float), "1"
    weight = np.where(weighed & consumers, given, weight)
    if weighed.any() and (rest := network.node_names(consumers & ~weighed)):
        notices.append(f"Consumers missing from --weights weigh {default}: {listing(rest)}.")
    if unused := network.node_names((given > 0) & ~consumers):
        notices.append(f"These nodes have a weight but are not in --protect: {listing(unused)}.")
    if consumers.any() and not weight.any():
        faults.append("--weights gives every consumer 0. Give at least one a positive weight.")
    elif weightless := network.node_names(consumers & (weight == 0)):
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
