"""What a device costs at each site, and where one must or may not go."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Mask, freeze_arrays
from hydrocordon.basics.errors import suggest
from hydrocordon.basics.limits import MAX_PRICE
from hydrocordon.basics.money import allowance, total
from hydrocordon.basics.phrases import amount, count, listing
from hydrocordon.model.network import Network
from hydrocordon.model.problem import Problem, Site
from hydrocordon.model.select import select_links, select_nodes

_STATUSES = ("existing", "required", "forbidden")


@dataclass(frozen=True, eq=False)
class Prices:
    """The sites of one kind of device."""

    cost: Floats
    permitted: Mask
    fixed: Mask  # existing or required: part of every design
    existing: Mask

    def __post_init__(self) -> None:
        freeze_arrays(self)

    def only(self, chosen: Mask) -> "Prices":
        """The same sites with the choice already made."""
        return Prices(self.cost, chosen.copy(), chosen.copy(), self.existing)


@dataclass(frozen=True, eq=False)
class Devices:
    """Where the sensors and the valves are."""

    sensors: Mask
    valves: Mask

    def __post_init__(self) -> None:
        freeze_arrays(self)


def price_sites(network: Network, problem: Problem, faults: list[str], notices: list[str]) -> tuple[Prices, Prices]:
    """The sensor sites and the valve sites. Whatever contradicts itself is added to `faults`."""
    nodes, links = problem.sensor_sites, problem.valve_sites
    sensors = _apply(
        [site for site in problem.sites if site.kind == "sensor"],
        network.node_index,
        np.full(network.nodes, float(problem.sensor_cost)),
        select_nodes(network, "ALL" if nodes is None else nodes, "--sensor-sites", faults),
        faults,
    )
    if problem.sensors is not None:
        given = select_nodes(network, problem.sensors, "--sensors", faults)
        if barred := network.node_names(given & ~sensors.permitted):
            faults.append(f"--sensors names {listing(barred)}, which --sites forbids. Drop one or the other.")
        sensors = sensors.only(given | sensors.fixed)
    valves = _apply(
        [site for site in problem.sites if site.kind == "valve"],
        network.link_index,
        _valve_prices(network, problem, faults, notices),
        select_links(network, "ALL" if links is None else links, "--valve-sites", faults),
        faults,
    )
    faults += [
        f"{_place(site)}: the type {site.kind!r} is unknown. Write sensor (or node), or valve (or link)."
        for site in problem.sites
        if site.kind not in ("sensor", "valve")
    ]
    if priced := [site.id for site in problem.sites if site.status == "existing" and site.cost]:
        notices.append(f"Existing devices are free, so the cost given for {listing(priced)} is not counted.")
    _check_required(problem, sensors, valves, faults)
    return sensors, valves


def _valve_prices(network: Network, problem: Problem, faults: list[str], notices: list[str]) -> Floats:
    cost = np.full(network.links, float(problem.valve_cost))
    if not problem.valve_cost_by_diameter:
        return cost
    if network.model is None:
        faults.append("--valve-cost-by-diameter needs an EPANET model: a list of links has no diameters.")
        return cost
    # A pump has no diameter; its valve sits on the widest main that it joins.
    widest = np.zeros(network.nodes)
    for ends in (network.start, network.end):
        np.maximum.at(widest, ends, network.diameter)
    beside = np.maximum(widest[network.start], widest[network.end])
    diameter = np.where(network.diameter > 0, network.diameter, beside)
    sizes, prices = np.array(problem.valve_cost_by_diameter).T
    band = np.searchsorted(sizes, diameter - 1e-9)
    if wider := int((band == len(sizes)).sum()):
        notices.append(
            f"Valves on {count(wider, 'link')} wider than {sizes[-1] * 1000:g} mm get that diameter's price."
        )
    return prices[np.minimum(band, len(sizes) - 1)]


def _place(site: Site) -> str:
    return site.origin or f"site {site.id!r}"


def _apply(sites: list[Site], index: Mapping[str, int], cost: Floats, permitted: Mask, faults: list[str]) -> Prices:
    marked = {status: np.zeros(len(cost), bool) for status in _STATUSES}
    said: dict[tuple[str, str], Site] = {}
    for site in sites:
        before = len(faults)
        if site.id not in index:
            noun = "node" if site.kind == "sensor" else "link"
            faults.append(f"{_place(site)}: there is no {noun} {site.id!r}.{suggest(site.id, index, before)}")
        if site.cost is not None and not 0 <= site.cost <= MAX_PRICE:
            faults.append(f"{_place(site)}: {site.id!r} costs {site.cost:g}. Give 0 to {MAX_PRICE:g}.")
        if site.status not in (None, *_STATUSES):
            faults.append(
                f"{_place(site)}: the status {site.status!r} is unknown. "
                "Write existing, required or forbidden, or leave it empty."
            )
        for what in ("cost", "status"):
            if (value := getattr(site, what)) is not None:
                first = said.setdefault((site.id, what), site)
                if first is not site and getattr(first, what) != value:
                    faults.append(
                        f"{_place(site)}: {site.id!r} has the {what} {value} here and "
                        f"{getattr(first, what)} at {_place(first)}. Keep one."
                    )
        if len(faults) == before:
            if site.cost is not None:
                cost[index[site.id]] = site.cost
            if site.status:
                marked[site.status][index[site.id]] = True
    fixed = marked["existing"] | marked["required"]
    cost[marked["existing"]] = 0.0
    return Prices(cost, (permitted & ~marked["forbidden"]) | fixed, fixed, marked["existing"])


def _check_required(problem: Problem, sensors: Prices, valves: Prices, faults: list[str]) -> None:
    def places(*kinds: str) -> str:
        required = (site for site in problem.sites if site.status == "required" and site.kind in kinds)
        given = ["--sensors"] * (problem.sensors is not None and "sensor" in kinds)
        return listing([*map(_place, required), *given], 20)

    spent = total(sensors.cost[sensors.fixed], valves.cost[valves.fixed])
    if problem.budget is not None and spent > allowance(problem.budget):
        faults.append(
            f"{places('sensor', 'valve')}: the required sites cost {amount(float(spent))}, more than the budget of "
            f"{amount(problem.budget)}. Raise the budget or require fewer."
        )
    for kind, prices, most in (
        ("sensor", sensors, problem.max_sensors),
        ("valve", valves, problem.max_valves),
    ):
        required = int((prices.fixed & ~prices.existing).sum())
        if most is not None and required > most:
            faults.append(
                f"{places(kind)}: {count(required, kind)} required, but --max-{kind}s is {most}. "
                "Raise it or require fewer."
            )
