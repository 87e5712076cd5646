"""A second EPANET project that only carries the tracer, through flows that it reads from a hydraulics file.

It can begin at the injection, its check valves are plain pipes with their real volumes, and no rule acts in it.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.epanet.history import Step
from hydrocordon.epanet.project import FOOT, Count, LinkType, Node, Option, Project, Time, open_project, scratch_folder
from hydrocordon.epanet.rigging import set_level, set_levels
from hydrocordon.model.network import FIFO, LIFO

_STRENGTH = 1000.0
# EPANET merges parcels that differ by less than its tolerance, which lets a weak front jump a whole pipe.
_TOLERANCE = 1e-6
_FULL = 1 - 1e-6  # of a tank
_CHEMICAL = 1
_MASS, _SETPOINT, _FLOW_PACED = 1, 2, 3
_MAGIC, _FILE_VERSION = 516114521, 201  # what a hydraulics file begins with
_OPEN = 3  # a link's status in that file
_ENDLESS = 2**31 - 1  # the most that the file holds, or a C long on Windows
_LONGEST_STEP = 3600
_LEAST_FLOW = 1.001 * 0.005 / 448.831  # cfs; just what EPANET gives a direction, whatever the rounding


class Carrier:
    def __init__(self, project: Project, file: BinaryIO) -> None:
        self._project, self._file = project, file
        self._time = 0
        links = project("getcount", Count.LINKS)
        self._laid = np.zeros(links)  # the direction in which each link last flowed
        self._still = np.ones(links, bool)
        mixing = project.nodes(Node.MIXMODEL)[project.junctions :]
        self._plug_flow = project.tanks[np.isin(mixing[project.tanks], (FIFO, LIFO))]
        room = (project.nodes(Node.MAXVOLUME) - project.nodes(Node.MINVOLUME))[project.junctions :]
        self._room = room * (FOOT**3 if project.customary() else 1)
        self._is_full: dict[int, bool] = {}  # by tank in plug flow, as EPANET was last told

    def follow(self, step: Step) -> None:
        """Use these flows from now on."""
        self._tell_full_tanks(step)
        direction = np.sign(step.flow)
        if (self._still & (direction * self._laid < 0)).any():
            # EPANET turns a pipe's contents round only if the flow reverses from one step to the next, and not
            # across a still one. So it is shown the old directions again, for no time.
            self._feed(self._laid, step.outflow)
        self._feed(direction * np.maximum(np.abs(step.flow) / FOOT**3, _LEAST_FLOW), step.outflow)
        self._still = direction == 0
        self._laid = np.where(self._still, self._laid, direction)

    def _tell_full_tanks(self, step: Step) -> None:
        """EPANET spills a FIFO or LIFO tank's inflow while its level is at the top, and here no level moves."""
        project = self._project
        for tank in self._plug_flow.tolist():
            is_full = bool(step.stored[tank] >= _FULL * self._room[tank])
            if is_full != self._is_full.get(tank):
                self._is_full[tank], node = is_full, project.junctions + tank + 1
                low, high = (project("getnodevalue", node, what) for what in (Node.MINLEVEL, Node.MAXLEVEL))
                set_level(project, node, high if is_full else (low + high) / 2)

    def _feed(self, flow: Floats, outflow: Floats) -> None:
        """One record: time, demands, heads, flows, statuses, settings and length. Flows are in cfs."""
        values = outflow / FOOT**3, np.zeros(len(outflow)), flow, np.full(len(flow), _OPEN), np.zeros(len(flow))
        self._file.write(_whole(self._time) + np.concatenate(values, dtype=np.float32).tobytes() + _whole(0))
        self._file.flush()
        self._project("runQ")

    def stop_injection(self, source: int) -> None:
        """A reservoir keeps its last strength for ever if its source is 0, so that is made next to nothing."""
        self._project("setnodevalue", source + 1, Node.SOURCETYPE, _FLOW_PACED)
        self._project("setnodevalue", source + 1, Node.SOURCEQUAL, 1e-30)

    def carry(self, seconds: int) -> Floats:
        """One quality step. Returns each node's share of the injected strength."""
        self._time += seconds
        self._project("settimeparam", Time.HTIME, self._time)  # nextQ routes up to the hydraulic clock
        self._project("nextQ")
        return self._project.nodes(Node.QUALITY) / _STRENGTH


@contextlib.contextmanager
def open_carrier(model: str, source: int, levels: Floats, flow: float = 0.0) -> Iterator[Carrier]:
    """Clean water, the tanks at `levels`, and an injection at `source` that begins at once. `flow` is as in Dose."""
    with contextlib.ExitStack() as stack:
        # In this order, because Windows removes the file only after both EPANET and we have closed it.
        folder = stack.enter_context(scratch_folder())
        path = Path(folder, "flows.hyd")
        file = stack.enter_context(path.open("wb"))
        project = stack.enter_context(open_project(model))
        nodes, links, stores = (project("getcount", what) for what in (Count.NODES, Count.LINKS, Count.STORES))
        kinds = project.link_types()
        for link in np.flatnonzero(kinds == LinkType.CHECK_VALVE).tolist():  # EPANET gives these no travel time
            project.remove_check_valve(link + 1)
        set_levels(project, levels)
        for tank in np.flatnonzero(project.nodes(Node.MIXFRACTION) < 0).tolist():  # EPANET does not check it
            project("setnodevalue", tank + 1, Node.MIXFRACTION, 1.0)
        project("setqualtype", _CHEMICAL, "tracer", "mg/L", "")
        project("setoption", Option.TOLERANCE, _TOLERANCE)
        project("setnodevalue", source + 1, Node.SOURCETYPE, _MASS if flow else _SETPOINT)
        project("setnodevalue", source + 1, Node.SOURCEQUAL, _STRENGTH * (60_000 * flow or 1))
        project("settimeparam", Time.DURATION, _ENDLESS)
        for what in (Time.PATTERNSTEP, Time.REPORTSTEP, Time.HYDSTEP, Time.QUALSTEP):  # each is capped by those before
            project("settimeparam", what, _LONGEST_STEP)
        pumps, valves = np.count_nonzero(kinds == LinkType.PUMP), np.count_nonzero(kinds > LinkType.PUMP)
        file.write(_whole(_MAGIC, _FILE_VERSION, nodes, links, stores, int(pumps), int(valves), _ENDLESS))
        file.flush()
        project.use_hydraulics(path)
        # Where an open file may lose its name, a killed process then leaves nothing behind.
        with contextlib.suppress(OSError):
            path.unlink()
            path.parent.rmdir()
        project.open_solver("Q")
        project("initQ", 0)
        yield Carrier(project, file)


def _whole(*numbers: int) -> bytes:
    return np.array(numbers, np.int32).tobytes()
