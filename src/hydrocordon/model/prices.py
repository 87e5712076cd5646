"""What a device costs at each site, and where one must or may not go."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Mask, freeze_arrays, mask_of
from hydrocordon.basics.errors import suggest
from hydrocordon.basics.limits import MAX_PRICE
from hydrocordon.basics.money import allowance, total
from hydrocordon.basics.phrases import amount, count, listing
from hydrocordon.model.network import Network
from hydrocordon.model.problem import Problem, Site
from hydrocordon.model.select import select_links, select_nodes

_STATUSES = ("existing", "required", "forbidden", "manual")
_SAME_DIAMETER = 1e-9  # in m, so that a conversion of units cannot push a link into the next price band
_MAX_LISTED_PLACES = 20


@dataclass(frozen=True, eq=False)
class Prices:
    """The price and status of every site for one kind of device: by node for sensors, and by link for valves."""

    cost: Floats  # 0 for an existing device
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
    """A choice of devices: a mask of the nodes with a sensor, and one of the links with a valve."""

    sensors: Mask
    valves: Mask

    def __post_init__(self) -> None:
        freeze_arrays(self)


def price_sites(network: Network, problem: Problem, faults: list[str], notices: list[str]) -> tuple[Prices, Prices]:
    """Work out the prices of the sensor sites and of the valve sites, adding to `faults` and `notices`."""
    sensors = _sensor_prices(network, problem, faults)
    valves = _valve_prices(network, problem, faults, notices)
    for site in problem.sites:
        if site.kind not in ("sensor", "valve"):
            faults.append(
                f"{_place(site)}: the type {site.kind!r} is unknown. Write sensor (or node), or valve (or link)."
            )
    priced = [site.id for site in problem.sites if site.status == "existing" and site.cost]
    if priced:
        notices.append(f"Existing devices are free, so the cost given for {listing(priced)} is not counted.")
    _check_required(problem, sensors, valves, faults)
    return sensors, valves


def find_hand_valves(network: Network, problem: Problem, faults: list[str]) -> Mask:
    """The links on which a crew can shut a valve: those of --manual-valves, and the sites that are `manual`."""
    sites = [site.id for site in problem.sites if site.kind == "valve" and site.status == "manual"]
    listed = mask_of([network.link_index[link] for link in sites if link in network.link_index], network.links)
    return listed | select_links(network, problem.manual_valves or (), "--manual-valves", faults)


def _sensor_prices(network: Network, problem: Problem, faults: list[str]) -> Prices:
    cost = np.full(network.nodes, float(problem.sensor_cost))
    nodes = "ALL" if problem.sensor_sites is None else problem.sensor_sites
    permitted = select_nodes(network, nodes, "--sensor-sites", faults)
    sites = [site for site in problem.sites if site.kind == "sensor"]
    prices = _apply_sites(sites, network.node_index, cost, permitted, faults)
    if problem.sensors is None:
        return prices

    given = select_nodes(network, problem.sensors, "--sensors", faults)
    forbidden = network.node_names(given & ~prices.permitted)
    if forbidden:
        faults.append(f"--sensors names {listing(forbidden)}, which --sites forbids. Drop one or the other.")
    return prices.only(given | prices.fixed)


def _valve_prices(network: Network, problem: Problem, faults: list[str], notices: list[str]) -> Prices:
    cost = _default_valve_costs(network, problem, faults, notices)
    links = "ALL" if problem.valve_sites is None else problem.valve_sites
    permitted = select_links(network, links, "--valve-sites", faults)
    sites = [site for site in problem.sites if site.kind == "valve"]
    return _apply_sites(sites, network.link_index, cost, permitted, faults)


def _default_valve_costs(network: Network, problem: Problem, faults: list[str], notices: list[str]) -> Floats:
    """By link: the one price of a valve, or the price for its diameter."""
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
    band = np.searchsorted(sizes, diameter - _SAME_DIAMETER)
    wider = int((band == len(sizes)).sum())
    if wider:
        notices.append(
            f"Valves on {count(wider, 'link')} wider than {sizes[-1] * 1000:g} mm get that diameter's price."
        )
    return prices[np.minimum(band, len(sizes) - 1)]


def _place(site: Site) -> str:
    """Where a message should send the user: the site's file and line, if it came from one."""
    return site.origin or f"site {site.id!r}"


def _apply_sites(
    sites: list[Site], index: Mapping[str, int], cost: Floats, permitted: Mask, faults: list[str]
) -> Prices:
    """Override the default `cost` and `permitted` with the sites' own prices and statuses."""
    marked = {status: np.zeros(len(cost), bool) for status in _STATUSES}
    first_given: dict[tuple[str, str], Site] = {}
    for site in sites:
        site_faults = [*_site_faults(site, index, len(faults)), *_contradictions(site, first_given)]
        if site_faults:
            faults.extend(site_faults)
            continue
        if site.cost is not None:
            cost[index[site.id]] = site.cost
        if site.status:
            marked[site.status][index[site.id]] = True
    existing = marked["existing"]
    fixed = existing | marked["required"]
    cost[existing] = 0.0
    return Prices(cost=cost, permitted=(permitted & ~marked["forbidden"]) | fixed, fixed=fixed, existing=existing)


def _site_faults(site: Site, index: Mapping[str, int], earlier_faults: int) -> Iterator[str]:
    if site.id not in index:
        noun = "node" if site.kind == "sensor" else "link"
        yield f"{_place(site)}: there is no {noun} {site.id!r}.{suggest(site.id, index, earlier_faults)}"
    if site.cost is not None and not 0 <= site.cost <= MAX_PRICE:
        yield f"{_place(site)}: {site.id!r} costs {site.cost:g}. Give 0 to {MAX_PRICE:g}."
    if site.status not in (None, *_STATUSES):
        yield (
            f"{_place(site)}: the status {site.status!r} is unknown. "
            "Write existing, required, forbidden or manual, or leave it empty."
        )
    if site.status == "manual" and site.kind == "sensor":
        yield f"{_place(site)}: only a valve can be manual, and {site.id!r} is a sensor site. Leave its status empty."


def _contradictions(site: Site, first_given: dict[tuple[str, str], Site]) -> Iterator[str]:
    """Compare a site with the first that gave its id a cost or a status. `first_given` keeps those."""
    for column in ("cost", "status"):
        value = getattr(site, column)
        if value is None:
            continue
        first = first_given.setdefault((site.id, column), site)
        if first is not site and getattr(first, column) != value:
            yield (
                f"{_place(site)}: {site.id!r} has the {column} {value} here and "
                f"{getattr(first, column)} at {_place(first)}. Keep one."
            )


def _check_required(problem: Problem, sensors: Prices, valves: Prices, faults: list[str]) -> None:
    """Add a fault for each limit of the budget that the required devices alone exceed."""
    spent = total(sensors.cost[sensors.fixed], valves.cost[valves.fixed])
    if problem.budget is not None and spent > allowance(problem.budget):
        faults.append(
            f"{_required_places(problem, 'sensor', 'valve')}: the required sites cost {amount(float(spent))}, "
            f"more than the budget of {amount(problem.budget)}. Raise the budget or require fewer."
        )
    for kind, prices, limit in (
        ("sensor", sensors, problem.max_sensors),
        ("valve", valves, problem.max_valves),
    ):
        required = int((prices.fixed & ~prices.existing).sum())
        if limit is not None and required > limit:
            faults.append(
                f"{_required_places(problem, kind)}: {count(required, kind)} required, but --max-{kind}s is {limit}. "
                "Raise it or require fewer."
            )


def _required_places(problem: Problem, *kinds: str) -> str:
    """Where the user required devices of these kinds, for a message."""
    places = [_place(site) for site in problem.sites if site.status == "required" and site.kind in kinds]
    if problem.sensors is not None and "sensor" in kinds:
        places.append("--sensors")
    return listing(places, _MAX_LISTED_PLACES)
