"""A second EPANET project that only carries the tracer, through flows that it reads from a hydraulics file.

It can begin at the injection, its check valves are plain pipes with their real volumes, and no rule acts in it.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.limits import HOUR
from hydrocordon.epanet.codes import OPEN, AnalysisOption, Count, LinkType, Node, Time
from hydrocordon.epanet.history import Step
from hydrocordon.epanet.project import FOOT, Project, open_project, scratch_folder
from hydrocordon.epanet.state import set_level, set_levels
from hydrocordon.model.network import FIFO, LIFO

_STRENGTH = 1000.0  # mg/L of tracer at the source
_NEXT_TO_NOTHING = 1e-30  # mg/L
# EPANET merges parcels that differ by less than its tolerance, which lets a weak front jump a whole pipe.
_TOLERANCE = 1e-6
_FULL = 1 - 1e-6  # of a tank
_LEAST_FLOW = 1.001 * 0.005 / 448.831  # cfs; just what EPANET gives a direction, whatever the rounding
_LITRES_A_MINUTE = 60_000  # in one m3/s; EPANET takes a mass rate in mg/min

# The toolkit's codes for a kind of quality analysis, and for three kinds of source.
_CHEMICAL = 1
_MASS = 1
_SETPOINT = 2
_FLOW_PACED = 3

# What a hydraulics file begins with.
_MAGIC = 516114521
_FILE_VERSION = 201
_ENDLESS = 2**31 - 1  # the longest duration that the file holds, or a C long on Windows


class Carrier:
    """Moves the tracer of one event: `follow` gives it the flows of a step, and `carry` lets time pass."""

    def __init__(self, project: Project, file: BinaryIO) -> None:
        self._project = project
        self._file = file
        self._time = 0
        links = project.count(Count.LINKS)
        self._last_direction = np.zeros(links)  # in which each link last flowed
        self._still = np.ones(links, bool)
        mixing = project.nodes(Node.MIXMODEL)[project.junctions :]
        self._plug_flow_tanks = project.tanks[np.isin(mixing[project.tanks], (FIFO, LIFO))]
        capacity = project.nodes(Node.MAXVOLUME) - project.nodes(Node.MINVOLUME)
        self._capacity = capacity[project.junctions :] * project.volume_unit()
        self._is_full: dict[int, bool] = {}  # by tank in plug flow, as EPANET was last told

    def follow(self, step: Step) -> None:
        """Use these flows from now on."""
        self._tell_full_tanks(step)
        direction = np.sign(step.flow)
        reversed_since_flowing = direction * self._last_direction < 0
        if (self._still & reversed_since_flowing).any():
            # EPANET turns a pipe's contents round only if the flow reverses from one step to the next, and not
            # across a still one. So it is shown the old directions again, for no time.
            self._feed(self._last_direction, step.outflow)
        self._feed(direction * np.maximum(np.abs(step.flow) / FOOT**3, _LEAST_FLOW), step.outflow)
        self._still = direction == 0
        self._last_direction = np.where(self._still, self._last_direction, direction)

    def _tell_full_tanks(self, step: Step) -> None:
        """EPANET spills a FIFO or LIFO tank's inflow while its level is at the top, and here no level moves."""
        project = self._project
        for tank in self._plug_flow_tanks.tolist():
            is_full = bool(step.stored[tank] >= _FULL * self._capacity[tank])
            if is_full != self._is_full.get(tank):
                self._is_full[tank] = is_full
                node = project.junctions + tank + 1
                low, high = project.level_limits(node)
                set_level(project, node, high if is_full else (low + high) / 2)

    def _feed(self, flow_cfs: Floats, outflow: Floats) -> None:
        """Append one record to the hydraulics file, and have EPANET read it."""
        demands = outflow / FOOT**3
        heads = np.zeros(len(outflow))
        statuses = np.full(len(flow_cfs), OPEN)
        settings = np.zeros(len(flow_cfs))
        values = np.concatenate((demands, heads, flow_cfs, statuses, settings), dtype=np.float32)
        step_length = 0
        self._file.write(_int32_bytes(self._time) + values.tobytes() + _int32_bytes(step_length))
        self._file.flush()
        self._project("runQ")

    def stop_injection(self, source: int) -> None:
        """End a pulse. A reservoir keeps its last strength for ever if its source is 0, so a trace is left."""
        self._project("setnodevalue", source + 1, Node.SOURCETYPE, _FLOW_PACED)
        self._project("setnodevalue", source + 1, Node.SOURCEQUAL, _NEXT_TO_NOTHING)

    def carry(self, seconds: int) -> Floats:
        """Take one quality step, and return each node's share of the injected strength."""
        self._time += seconds
        self._project("settimeparam", Time.HTIME, self._time)  # nextQ routes up to the hydraulic clock
        self._project("nextQ")
        return self._project.nodes(Node.QUALITY) / _STRENGTH


@contextlib.contextmanager
def open_carrier(model: str, source: int, levels: Floats, flow: float = 0.0) -> Iterator[Carrier]:
    """Begin with clean water, the tanks at `levels`, and an injection at `source`. `flow` is as in Dose."""
    with contextlib.ExitStack() as stack:
        # In this order, because Windows removes the file only after both EPANET and we have closed it.
        folder = stack.enter_context(scratch_folder())
        path = Path(folder, "flows.hyd")
        file = stack.enter_context(path.open("wb"))
        project = stack.enter_context(open_project(model))
        _prepare_network(project, levels)
        _prepare_tracer(project, source, flow)
        file.write(_file_header(project))
        file.flush()
        project.use_hydraulics(path)
        # Where an open file may lose its name, a killed process then leaves nothing behind.
        with contextlib.suppress(OSError):
            path.unlink()
            path.parent.rmdir()
        project.open_solver("Q")
        project("initQ", 0)
        yield Carrier(project, file)


def _prepare_network(project: Project, levels: Floats) -> None:
    for link in np.flatnonzero(project.link_types() == LinkType.CHECK_VALVE).tolist():
        project.remove_check_valve(link + 1)  # EPANET gives these no travel time
    set_levels(project, levels)
    for tank in np.flatnonzero(project.nodes(Node.MIXFRACTION) < 0).tolist():  # EPANET does not check it
        project("setnodevalue", tank + 1, Node.MIXFRACTION, 1.0)


def _prepare_tracer(project: Project, source: int, flow: float) -> None:
    project("setqualtype", _CHEMICAL, "tracer", "mg/L", "")
    project("setoption", AnalysisOption.TOLERANCE, _TOLERANCE)
    if flow:
        project("setnodevalue", source + 1, Node.SOURCETYPE, _MASS)
        project("setnodevalue", source + 1, Node.SOURCEQUAL, _STRENGTH * (_LITRES_A_MINUTE * flow))
    else:
        project("setnodevalue", source + 1, Node.SOURCETYPE, _SETPOINT)
        project("setnodevalue", source + 1, Node.SOURCEQUAL, _STRENGTH)
    project("settimeparam", Time.DURATION, _ENDLESS)
    # An hour is the longest quality step. Each of these is capped by those before it.
    for step in (Time.PATTERNSTEP, Time.REPORTSTEP, Time.HYDSTEP, Time.QUALSTEP):
        project("settimeparam", step, HOUR)


def _file_header(project: Project) -> bytes:
    sizes = [project.count(what) for what in (Count.NODES, Count.LINKS, Count.STORES)]
    kinds = project.link_types()
    pumps = int(np.count_nonzero(kinds == LinkType.PUMP))
    valves = int(np.count_nonzero(kinds > LinkType.PUMP))
    return _int32_bytes(_MAGIC, _FILE_VERSION, *sizes, pumps, valves, _ENDLESS)


def _int32_bytes(*numbers: int) -> bytes:
    return np.array(numbers, np.int32).tobytes()
