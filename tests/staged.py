"""Incidents that are staged in EPANET's own water quality solver, with demands that the product does not know."""

from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.graph import components
from hydrocordon.epanet.codes import Node, Time
from hydrocordon.epanet.project import open_project

HOUR = 3600
READ_EVERY = 900
STEP = 180
STRENGTH = 100.0
SEEN = 0.1  # by a sensor or in a sample
REACHED = 0.001
SETPOINT = 2  # EPANET's code for a source that holds a node at its strength
TOLERANCE = 2  # and for the option of that name


@dataclass
class Truth:
    network: object
    source: str
    start: float
    strength: np.ndarray  # [quarter of an hour, node]
    arrival: np.ndarray  # by node

    def reads(self, node, time):
        return bool(self.strength[int(time) // READ_EVERY, self.network.node_index[node]] > SEEN)

    def alarm(self, sensors):
        columns = [self.network.node_index[sensor] for sensor in sensors]
        alarms = np.flatnonzero((self.strength[:, columns] > SEEN).any(axis=1))
        return int(alarms[0]) * READ_EVERY if len(alarms) else None

    def log(self, nodes, times, random=None, wrong=0.01):
        rows = [(time, node, self.reads(node, time)) for time in times for node in nodes]
        if random is None:
            return rows
        return [(time, node, result != (random.random() < wrong)) for time, node, result in rows]

    def consumers_reached(self, time):
        return set(self.network.node_names((self.arrival <= time) & (self.network.demand > 0)))

    def is_sealed_in(self, isolation, time):
        """Whether, with its valves shut at this time, no pipe leads from contaminant to a consumer outside."""
        network = self.network
        joined = ~network.closed & ~np.isin(network.link_ids, isolation.valves)
        piece = components(network.nodes, network.start[joined], network.end[joined])
        exposed = np.isin(piece, piece[self.arrival <= time]) & (network.demand > 0)
        return set(network.node_names(exposed)) <= set(isolation.inside)


def stage(network, source, start, lasts=np.inf, until=24 * HOUR, noise=0.0, random=None, sensors=()):
    """With `sensors`, the run ends four hours after their first alarm."""
    watched = [network.node_index[sensor] for sensor in sensors]
    node = network.node_index[source] + 1
    strength = []
    arrival = np.full(network.nodes, np.inf)
    with open_project(network.model) as project:
        for junction in range(1, project.junctions + 1) if noise else ():
            factor = 1 + random.uniform(-noise, noise)
            for category in project.demand_categories(junction):
                project("setbasedemand", junction, category, project("getbasedemand", junction, category) * factor)
        project("setqualtype", 1, "tracer", "mg/L", "")
        project("setoption", TOLERANCE, 1e-5)
        project("settimeparam", Time.DURATION, int(until))
        project("settimeparam", Time.QUALSTEP, STEP)
        project("setnodevalue", node, Node.SOURCETYPE, SETPOINT)
        project("solveH")
        project.open_solver("Q")
        project("initQ", 0)
        time = 0
        while time < until:
            project("runQ")
            now = project.nodes(Node.QUALITY)
            arrival[(now > REACHED) & np.isinf(arrival)] = time
            if time % READ_EVERY == 0:
                strength.append(now)
                if (now[watched] > SEEN).any():
                    until = min(until, time + 4 * HOUR)
            project("setnodevalue", node, Node.SOURCEQUAL, STRENGTH if start <= time < start + lasts else 1e-12)
            project("stepQ")
            time += STEP
    return Truth(network, source, start, np.array(strength), arrival)


def random_incident(network, sensors, random, lasts, latest_alarm=36 * HOUR):
    """An event at any junction on the first day that a sensor sees, and the time two hours after its alarm."""
    junctions = network.node_names(network.node_kind == 0)
    while True:
        source = junctions[random.integers(len(junctions))]
        start = STEP * int(random.integers(24 * HOUR // STEP))
        truth = stage(network, source, start, lasts, latest_alarm + 4 * HOUR, 0.2, random, sensors)
        alarm = truth.alarm(sensors)
        if alarm is not None and alarm <= latest_alarm:
            return truth, alarm + 2 * HOUR
