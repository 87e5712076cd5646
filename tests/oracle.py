"""The model's definitions, by enumeration in exact arithmetic. Nothing here uses the product's algorithms."""

import functools
import random
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import combinations, pairwise
from math import inf

import numpy as np
from plugs import real_arrivals

import hydrocordon as hc
from hydrocordon.formats.links import read_links
from hydrocordon.formats.text import Text
from hydrocordon.model.network import Flows
from hydrocordon.model.study import make_study
from hydrocordon.questions.route import solver_for

TIMES = [0, 4, 8, 12, 16, 40]
STARTS = [0, 3, 6, 9]


def subsets(items):
    return [frozenset(some) for size in range(len(items) + 1) for some in combinations(items, size)]


@functools.cache
def crossing(volume, rates, time):
    """For the front: the first moment at which a link's net inflow since its lowest point is its volume."""
    net = lowest = Fraction(0)
    for (begin, end), rate in zip(pairwise(TIMES), rates, strict=True):
        begin = max(begin, time)
        if begin >= end:
            continue
        if rate > 0 and net + rate * (end - begin) - lowest >= volume:
            return begin + (volume - (net - lowest)) / rate
        net += rate * (end - begin)
        lowest = min(lowest, net)
    return inf


@functools.cache
def _arrivals(links, source, start, until, pulse):
    """Floats are exact here, and much faster than fractions: whole numbers are divided only by powers of two."""
    assert all(abs(rate) in (0, 1, 2, 4) for link in links for rate in link[3])
    found = real_arrivals(links, TIMES, source, start, until, pulse, number=float)
    assert all((time * 2**20).is_integer() for time in found.values())
    return found


@dataclass
class Case:
    """A small random network and problem. Nodes and links are numbers, and their ids are n0, l0, ..."""

    nodes: int
    links: list  # (start, end, volume, rate in each step)
    closed: set
    sources: list
    weights: dict  # of consumers
    options: dict = field(default_factory=dict)
    sites: dict = field(default_factory=dict)  # (kind, number): (cost, status)

    @classmethod
    def random(cls, seed, steady=False):
        rng = random.Random(seed)
        nodes = rng.randint(4, 6)
        ends = [(rng.randrange(max(0, node - 2), node), node) for node in range(1, nodes)]
        ends += [tuple(rng.sample(range(nodes), 2)) for _ in range(rng.randint(0, 2))]
        ends += [rng.choice(ends)] * (rng.random() < 0.3)
        links, closed = [], set()
        for number, (start, end) in enumerate(ends[:7]):
            reversing = rng.random() < 0.4
            rates = [rng.choice([-2, -1, 0, 1, 2] if reversing else [1, 1, 2]) for _ in TIMES[1:]]
            if not steady and rng.random() < 0.08:
                closed.add(number)
                rates = [0] * len(rates)
            links.append((start, end, rng.choice([0, 1, 2, 2, 3, 4, 6]), [1] * len(rates) if steady else rates))
        sources = sorted({0, *rng.sample(range(nodes - 1), rng.randint(0, 2))})
        others = [node for node in range(nodes) if node not in sources or rng.random() < 0.1]
        consumers = {nodes - 1, *rng.sample(others, min(len(others), rng.randint(0, 2)))}
        case = cls(nodes, links, closed, sources, {node: rng.randint(1, 5) for node in sorted(consumers)})
        if not steady:
            case.options = {"delay": rng.choice([0, 1, 2]), "margin": rng.choice([0, 0, 1])}
            case.options |= {"horizon": rng.choice([5, 10, 20]), "start_step": 3, "start_window": 12}
        return case, rng

    def add_sites(self, rng):
        for kind, size in (("sensor", self.nodes), ("valve", len(self.links))):
            for number in range(size):
                status = rng.choices([None, "existing", "required", "forbidden"], [14, 1, 1, 3])[0]
                self.sites[kind, number] = (rng.choice([0, 0.5, 1, 1, 2, 3.25]), status)

    def network(self):
        rows = [f"l{at},n{start},n{end},{volume}" for at, (start, end, volume, _) in enumerate(self.links)]
        network = read_links(Text("case.csv", "\n".join(["link,from,to,travel_time", *rows])))
        return replace(network, closed=np.array([at in self.closed for at in range(len(self.links))]))

    def problem(self, **more):
        return hc.Problem(
            vulnerable=[f"n{node}" for node in self.sources],
            protect=[f"n{node}" for node in self.weights],
            weights={f"n{node}": weight for node, weight in self.weights.items()},
            sites=[
                hc.Site(kind, f"{'n' if kind == 'sensor' else 'l'}{number}", *terms)
                for (kind, number), terms in self.sites.items()
            ],
            **self.options | more,
        )

    def flows(self):
        return Flows(times=np.array(TIMES, float), flow=np.array([link[3] for link in self.links], np.float32))

    def solver(self, **more):
        """The product's view of the case, with these flows in place of EPANET's."""
        return solver_for(make_study(replace(self.network(), model=""), self.problem(**more)), flows=[self.flows()])

    def choices(self, kind):
        """Every permitted set of devices of one kind, with its cost and how many are new."""
        size = self.nodes if kind == "sensor" else len(self.links)
        terms = [self.sites.get((kind, number), (1, None)) for number in range(size)]
        fixed = {at for at, (_, status) in enumerate(terms) if status in ("existing", "required")}
        for some in subsets([at for at, (_, status) in enumerate(terms) if status is None]):
            new = [at for at in some | fixed if terms[at][1] != "existing"]
            yield some | fixed, sum(terms[at][0] for at in new), len(new)

    def arrivals(self, source, start, overtime=False):
        limit = self.options["horizon"] + overtime * (self.options["delay"] + self.options["margin"])
        links = tuple((*link[:3], tuple(link[3])) for link in self.links)
        found = _arrivals(links, source, start, start + limit, self.options.get("injection", inf))
        return {node: time for node, time in found.items() if time <= limit}

    def front(self, source, start):
        """As `arrivals`, if a node stayed dirty once it was reached."""
        best = {source: Fraction(start)}
        before = None
        while best != before:
            before = dict(best)
            for first, second, volume, rates in self.links:
                for tail, head, sign in ((first, second, 1), (second, first, -1)):
                    if tail in best:
                        time = crossing(volume, tuple(sign * rate for rate in rates), best[tail])
                        if time < best.get(head, inf):
                            best[head] = time
        return {node: time - start for node, time in best.items() if time - start <= self.options["horizon"]}

    def spreads(self, valves, both_ways=True):
        """For each node, those to which it is still joined."""
        joined = [{node} for node in range(self.nodes)]
        ends = [link[:2] for at, link in enumerate(self.links) if at not in valves and at not in self.closed]
        before = 0
        while (size := sum(map(len, joined))) > before:
            before = size
            for start, end in ends:
                joined[start] |= joined[end]
                if both_ways:
                    joined[end] |= joined[start]
        return joined


def budget_case(seed, deadline=True):
    case, rng = Case.random(seed)
    if rng.random() < 0.5:
        case.add_sites(rng)
    if rng.random() < 0.3:
        case.sources = list(range(case.nodes))
    _, sensors_cost, sensors = next(case.choices("sensor"))
    _, valves_cost, valves = next(case.choices("valve"))
    limits = {
        "budget": sensors_cost + valves_cost + rng.choice([0, 1, 2, 2.5, 3, 4, 6]),
        "max_sensors": sensors + rng.randint(0, 2),
        "max_valves": valves + rng.randint(0, 3),
    }
    case.options |= {name: limits[name] for name in rng.sample(list(limits), rng.choice([1, 1, 2, 3]))}
    case.options |= rng.choice(
        [{}, {"objective": "worst"}, {"likelihoods": {f"n{node}": rng.randint(node == 0, 4) for node in case.sources}}]
    )
    extras = {"redundancy": 2} | ({"max_detection_time": rng.choice([2, 5, 9])} if deadline else {})
    case.options |= {name: value for name, value in extras.items() if rng.random() < 0.2}
    return case


def closure(joined, nodes):
    return set().union(*(joined[node] for node in nodes))


class Timed:
    def __init__(self, case):
        self.case, self.options, self.alarms = case, case.options, {}
        starts = range(0, self.options["start_window"], self.options["start_step"] or 1)
        self.events = [(source, case.arrivals(source, start, True)) for source in case.sources for start in starts]
        self.reach = [{node for start in starts for node in case.front(source, start)} for source in case.sources]
        self.valves = [(case.spreads(valves), cost, new) for valves, cost, new in case.choices("valve")]
        self.sensors = list(case.choices("sensor"))
        everywhere = self.sensors[-1][0]
        self.detectable = [event for _, event in self.events if self.alarm(event, everywhere) < inf]
        lost = closure(self.valves[-1][0], self.touched(self.detectable, everywhere))
        lost |= self.touched([event for _, event in self.events if event not in self.detectable], ())
        self.unavoidable = lost & set(case.weights)

    def alarm(self, event, sensors):
        """The latest first alarm that the permitted failures can cause."""
        if (key := (id(event), sensors)) not in self.alarms:
            self.alarms[key] = self._alarm(event, sensors)
        return self.alarms[key]

    def _alarm(self, event, sensors):
        failures, confirm = min(self.options.get("redundancy", 1) - 1, len(sensors)), self.options.get("confirm", 1)
        alarm = 0
        for failed in combinations(sensors, failures):
            times = sorted(time for node, time in event.items() if node in sensors and node not in failed)
            alarm = max(alarm, times[confirm - 1] if len(times) >= confirm else inf)
        return alarm if alarm <= self.options["horizon"] else inf

    def touched(self, events, sensors):
        response = self.options["delay"] + self.options["margin"]
        alarms = [(event, self.alarm(event, sensors)) for event in events]
        limits = [(event, alarm + response if alarm < inf else self.options["horizon"]) for event, alarm in alarms]
        return {node for event, limit in limits for node, time in event.items() if time <= limit}

    def unwarned(self, events, sensors):
        """Without a notice, all that the events reach."""
        notice, horizon = self.options.get("notice", inf), self.options["horizon"]
        limits = [(event, min(self.alarm(event, sensors) + notice, horizon)) for event in events]
        return {node for event, limit in limits for node, time in event.items() if time <= limit}

    def detects(self, sensors):
        deadline = self.options.get("max_detection_time", 1e9)
        return all(self.alarm(event, sensors) <= deadline for event in self.detectable)

    def cheapest(self, only=None):
        """The least cost of containment, or infinity."""
        if self.options.get("strict") and self.unavoidable:
            return inf
        protected, best = set(self.case.weights) - self.unavoidable, inf
        for sensors, price, _ in self.sensors:
            if price < best and only in (None, sensors) and self.detects(sensors):
                touched = self.touched(self.detectable, sensors)
                costs = [cost for joined, cost, _ in self.valves if not closure(joined, touched) & protected]
                best = min(best, price + min(costs, default=inf))
        return best

    def exposed_by_one_stuck(self, valves, touched):
        """The consumers whom some one open valve joins to a touched node."""
        joined = [self.case.spreads(valves - {stuck}) for stuck in (None, *valves)]
        return set().union(*(closure(each, touched) for each in joined)) & set(self.case.weights)

    def two_barriers(self):
        """The consumers for whom only one barrier fits, and the least cost at which the others get two."""
        choices = sorted(self.case.choices("valve"), key=lambda choice: choice[1])
        everywhere = max((valves for valves, _, _ in choices), key=len)
        single = self.exposed_by_one_stuck(everywhere, self.touched(self.detectable, self.sensors[-1][0]))
        protected, best = set(self.case.weights) - self.unavoidable, inf
        spreads = {valves: self.case.spreads(valves) for valves, _, _ in choices}
        for sensors, price, _ in self.sensors:
            touched = self.touched(self.detectable, sensors)
            for valves, cost, _ in choices if self.detects(sensors) else ():
                if price + cost >= best:
                    break
                if not closure(spreads[valves], touched) & protected and not (
                    self.exposed_by_one_stuck(valves, touched) & protected - single
                ):
                    best = price + cost
        return single & protected, best

    def weight(self, nodes):
        return sum(self.case.weights.get(node, 0) for node in nodes)

    def share(self, nodes):
        return Fraction(self.weight(nodes), sum(self.case.weights.values()))

    def risks(self):
        """(risk, cost, sensors) of every design within the budget."""
        case, options = self.case, self.options
        events = [[event for its, event in self.events if its == source] for source in case.sources]
        likelihood = [options.get("likelihoods", {}).get(f"n{source}", 1) for source in case.sources]
        total = sum(case.weights.values())
        sealed_in = functools.cache(lambda at, nodes: self.weight(closure(self.valves[at][0], nodes)))
        for sensors, price, new in self.sensors:
            if new > options.get("max_sensors", inf) or price > options.get("budget", inf):
                continue
            if "max_detection_time" in options and not self.detects(sensors):
                continue
            touched = [frozenset(self.touched(its, sensors)) for its in events]
            reached = [self.unwarned(its, sensors) for its in events] if "notice" in options else self.reach
            reach = [self.weight(nodes) for nodes in reached]
            for at, (_, cost, new_valves) in enumerate(self.valves):
                if new_valves <= options.get("max_valves", inf) and price + cost <= options.get("budget", inf):
                    each = [min(sealed_in(at, its), most) for its, most in zip(touched, reach, strict=True)]
                    if options.get("objective") == "worst":
                        risk = Fraction(max(each), total)
                    else:
                        weighted = sum(a * b for a, b in zip(each, likelihood, strict=True))
                        risk = Fraction(weighted, total * sum(likelihood))
                    yield risk, price + cost, sensors


def cheapest_paper(case):
    """The least cost under one of the paper's cases, or infinity."""
    options, alarms = case.options, case.options.get("redundancy", 1)
    hops = {source: {source: 0} for source in case.sources}
    for found in hops.values():
        for _ in range(case.nodes):
            for start, end, _, _ in case.links:
                if start in found:
                    found[end] = min(found.get(end, inf), found[start] + 1)
    nearest = {node: min(found.get(node, inf) for found in hops.values()) for node in range(case.nodes)}
    both_ways = options.get("cut", "both-ways" if options["paper_case"] == 2 else "one-way") == "both-ways"
    cuts = [(case.spreads(valves, both_ways), cost) for valves, cost, _ in case.choices("valve")]
    best = inf
    for sensors, price, _ in case.choices("sensor"):
        seen = [sensors & set(found) for found in hops.values()]
        if any(len(its) < alarms for its in seen):
            continue
        if options.get("identify") and any(len(a ^ b) < alarms for a, b in combinations(seen, 2)):
            continue
        dirty = {node for node, far in nearest.items() if far <= options.get("buffer_hops", 0)} - set(case.weights)
        dirty |= set(case.sources)
        if options["paper_case"] == 2:
            radius = max(nearest[node] for node in sensors if nearest[node] < inf)
            dirty |= {node for node, far in nearest.items() if far <= radius}
        if options["paper_case"] == 3:
            for found, its in zip(hops.values(), seen, strict=True):
                alarm = sorted(found[node] for node in its)[alarms - 1]
                dirty |= {node for node, far in found.items() if far <= alarm}
        costs = [cost for joined, cost in cuts if not closure(joined, dirty) & set(case.weights)]
        best = min(best, price + min(costs, default=inf))
    return best
