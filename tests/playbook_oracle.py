"""A control room on paper: one event, second by second of start, with only the row of the sensor that alarms.

It knows the flows and the saved design, and imports nothing of the product.
"""

import random
from dataclasses import dataclass
from math import inf

from plugs import real_arrivals


@dataclass
class Town:
    """Node i is called n<i>, and link i l<i>. Flows are multiples of 1/8, which a float holds exactly."""

    nodes: int
    links: list  # (start, end, volume, rate in each step)
    times: list
    sources: list
    consumers: list

    @classmethod
    def random(cls, seed, window, horizon):
        rng = random.Random(seed)
        nodes, times = rng.randint(6, 11), [0]
        while times[-1] < window + 2 * horizon:
            times.append(times[-1] + rng.choice([7, 60, 300, 900, 900, 1800]))
        ends = [(rng.randrange(max(0, node - 3), node), node) for node in range(1, nodes)]
        ends += [tuple(rng.sample(range(nodes), 2)) for _ in range(rng.randint(0, 3))]
        links = []
        for start, end in ends:
            rates = rng.choice([[1], [0.5, 1, 1.125, 2], [0, 0, 1, 1, 3], [-1, -0.25, 0, 1, 2], [1] * 12 + [6]])
            links.append((start, end, rng.choice([0, 37, 113, 290, 611, 1500]), [rng.choice(rates) for _ in times[1:]]))
        sources = sorted({0, *rng.sample(range(nodes - 3), rng.randint(0, 2))})
        consumers = sorted({nodes - 1, *rng.sample(range(2, nodes), 3)} - set(sources))
        return cls(nodes, links, times, sources, consumers), rng

    def arrivals(self, source, start, limit, enough=None):
        """Seconds after the start, with nothing shut."""
        found = real_arrivals(self.links, self.times, source, start, start + limit, number=float, enough=enough)
        return {f"n{node}": time for node, time in found.items() if time <= limit}

    def joined(self, nodes, shut):
        """Where water could still go from these nodes, whatever the flows do after the closure."""
        nodes = set(nodes)
        for _ in range(self.nodes):
            for at, (first, second, _, _) in enumerate(self.links):
                if f"l{at}" not in shut and {f"n{first}", f"n{second}"} & nodes:
                    nodes |= {f"n{first}", f"n{second}"}
        return nodes

    def exposed(self, design, source, start, rng):
        """The consumers who may drink it, and the alarm's time. The sensors that fail are drawn at random."""
        settings, rows = design.settings, {row.sensor: row.valves for row in design.playbook}

        def until_shut(reached, time):
            """What arrives after the last possible closure does not count, and is slow to follow."""
            alarms = sum(f"n{node}" in rows for node in reached)
            return time + settings.delay + 1 if alarms >= settings.redundancy else inf

        arrivals = self.arrivals(source, start, settings.horizon + settings.delay, until_shut)
        seen = sorted((time, node) for node, time in arrivals.items() if node in rows and time <= settings.horizon)
        if len(seen) < settings.redundancy:
            reached, alarm = {node for node, time in arrivals.items() if time <= settings.horizon}, inf
        else:
            alarm, sensor = rng.choice(seen[: settings.redundancy])
            touched = {node for node, time in arrivals.items() if time <= alarm + settings.delay}
            reached = self.joined(touched, rows[sensor])
        return reached & {f"n{node}" for node in self.consumers}, alarm
