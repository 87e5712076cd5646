"""One open EPANET project, with the binding's traps fenced off."""

import contextlib
import ctypes
import functools
import locale
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path
from typing import Any

import epanet
import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.errors import InputError
from hydrocordon.model.network import TANK


# The numbers of EPANET's toolkit, from epanet2_enums.h.
class Node(IntEnum):
    ELEVATION = 0
    SOURCEQUAL = 5
    SOURCETYPE = 7
    TANKLEVEL = 8
    DEMAND = 9
    HEAD = 10
    PRESSURE = 11
    QUALITY = 12
    INITVOLUME = 14
    MIXMODEL = 15
    MINVOLUME = 18
    MINLEVEL = 20
    MAXLEVEL = 21
    MIXFRACTION = 22
    TANKVOLUME = 24
    MAXVOLUME = 25
    DEFICIT = 27
    DELIVERED = 31
    FULL_DEMAND = 32


class Link(IntEnum):
    DIAMETER = 0
    LENGTH = 1
    INITSTATUS = 4
    INITSETTING = 5
    FLOW = 8
    STATUS = 11
    SETTING = 12
    PATTERN = 15
    STATE = 16  # meant for pumps, but gives the solver's own status of any link
    POWER = 18
    HEAD_CURVE = 19


class Time(IntEnum):
    DURATION = 0
    HYDSTEP = 1
    QUALSTEP = 2
    PATTERNSTEP = 3
    REPORTSTEP = 5
    RULESTEP = 7
    HTIME = 11


class Count(IntEnum):
    NODES = 0
    STORES = 1
    LINKS = 2
    CONTROLS = 5
    RULES = 6


class Option(IntEnum):
    TRIALS = 0
    ACCURACY = 1
    TOLERANCE = 2
    DEMANDMULT = 4
    CHECKFREQ = 15
    MAXCHECK = 16
    DAMPLIMIT = 17
    EMITTER_BACKFLOW = 24
    PRESSURE_UNITS = 25


class LinkType(IntEnum):
    CHECK_VALVE, PIPE, PUMP, PRV, PSV = range(5)
    GPV = 8


CLOSED, ACTIVE = 2, 4  # of Link.STATE. Lower values are closed only for now, by a full tank or too high a lift
UNBALANCED, UNSTABLE = 1, 2  # warnings of runH
RULE_CLOSES = 2
NO_SETTING = -1e10
FOOT = 0.3048
_RELATIVE_ERROR = 1
_KILOWATTS_PER_HP = 0.7457
# In the order of EPANET's codes, with its own factors: how many of each unit make a cubic foot a second.
_PER_CFS = {
    **{"CFS": 1.0, "GPM": 448.831, "MGD": 0.64632, "IMGD": 0.5382, "AFD": 1.9837, "LPS": 28.317},
    **{"LPM": 1699.0, "MLD": 2.4466, "CMH": 101.94, "CMD": 2446.6, "CMS": 0.028317},
}
_FLOW_UNITS = tuple(_PER_CFS)
STAGNANT = 0.005 / _PER_CFS["GPM"] * FOOT**3  # m3/s; at or below this EPANET gives a flow no direction
_opening = threading.Lock()


class EpanetError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code

    def __str__(self) -> str:
        text = re.sub(r"^Error \d+: ", "", epanet.EN_geterror(self.code)[1])
        return f"EPANET error {self.code}: {text}"


@functools.cache
def _exported(function: str) -> Any:
    """The toolkit's own function inside the binding, or None where a build does not export it."""
    try:
        return getattr(ctypes.PyDLL(epanet.__file__), "EN_" + function)
    except (OSError, AttributeError):
        return None


class Project:
    """Calls the toolkit by name. Indices are EPANET's, from 1; values are in the file's units."""

    def __init__(self, handle: int) -> None:
        self._handle = handle
        self.warning = 0  # of the last call
        self._solvers: list[str] = []
        self._link_types: Ints | None = None

    def __call__(self, function: str, *arguments: object) -> Any:
        code, *results = getattr(epanet, "EN_" + function)(self._handle, *arguments)
        if code > 100:
            raise EpanetError(code)
        self.warning = code
        return results[0] if len(results) == 1 else results

    def advance(self) -> int:
        """Go on to the next hydraulic step, and return how long the last one was."""
        if (lasted := self("nextH")) <= 0:
            raise EpanetError(110)
        return lasted

    def open_solver(self, which: str) -> None:
        """Open hydraulics ("H") or quality ("Q")."""
        self("open" + which)
        self._solvers.append(which)

    def close_solvers(self) -> None:
        """Deleting a project does not free its solvers."""
        while self._solvers:
            self("close" + self._solvers.pop())

    def use_hydraulics(self, path: Path) -> None:
        """Take the flows for quality from this file."""
        with _opening, contextlib.ExitStack() as place:
            if not _is_plain(path):
                place.enter_context(contextlib.chdir(path.parent))
                path = Path(path.name)
            self("usehydfile", str(path))

    @functools.cached_property
    def devices(self) -> Ints:
        """The pumps and valves, from 0."""
        return np.flatnonzero(self.link_types() >= LinkType.PUMP)

    @functools.cached_property
    def tanks(self) -> Ints:
        """Their positions among the reservoirs and tanks."""
        stores = range(self.junctions + 1, self("getcount", Count.NODES) + 1)
        return np.flatnonzero([self("getnodetype", node) == TANK for node in stores])

    def link_types(self) -> Ints:
        if self._link_types is None:
            links = range(1, self("getcount", Count.LINKS) + 1)
            self._link_types = np.array([self("getlinktype", link) for link in links])
        return self._link_types.copy()

    def remove_check_valve(self, link: int) -> None:
        """Make it a plain pipe. The solver must be closed."""
        self("setlinktype", link, LinkType.PIPE, 0)
        if self._link_types is not None:
            self._link_types[link - 1] = LinkType.PIPE

    def link_ends(self) -> Ints:
        """The start nodes and the end nodes, from 0."""
        return (
            np.array([self("getlinknodes", link + 1) for link in range(self("getcount", Count.LINKS))], np.int32).T - 1
        )

    def flow_error(self) -> float:
        """By what share the last trial changed the flows; infinity if unknown. The binding's own getter crashes."""
        error, direct = ctypes.c_double(np.inf), _exported("getstatistic")
        if direct is not None:
            direct(ctypes.c_void_p(self._handle), _RELATIVE_ERROR, ctypes.byref(error))
        return error.value

    def nodes(self, what: Node) -> Floats:
        return self._values("getnodevalues", Count.NODES, what)

    def links(self, what: Link) -> Floats:
        return self._values("getlinkvalues", Count.LINKS, what)

    def _values(self, function: str, count: Count, what: int) -> Floats:
        """The binding's NumPy getters leak every array, and its lists take as long as solving a step."""
        values, direct = np.empty(self("getcount", count)), _exported(function)
        if direct is None or direct(ctypes.c_void_p(self._handle), int(what), ctypes.c_void_p(values.ctypes.data)):
            values[:] = self(function, what)
        return values

    def stored(self) -> Floats:
        """By reservoir and tank: the m3 above its lowest level, of which a reservoir has none."""
        above = self.nodes(Node.TANKVOLUME)[self.junctions :] - self._least_volumes
        return above * (FOOT**3 if self.customary() else 1)

    @functools.cached_property
    def _least_volumes(self) -> Floats:
        return self.nodes(Node.MINVOLUME)[self.junctions :]

    @functools.cached_property
    def junctions(self) -> int:
        """How many there are. They come before the reservoirs and tanks."""
        return int(self("getcount", Count.NODES) - self("getcount", Count.STORES))

    def flow_units(self) -> tuple[str, float]:
        """Their name, and one of them in m3/s. Never ask EPANET to convert: it misreads pump power."""
        name = _FLOW_UNITS[self("getflowunits")]
        return name, (FOOT**3 if self.customary() else 0.028317) / _PER_CFS[name]

    def customary(self) -> bool:
        return self("getflowunits") < _FLOW_UNITS.index("LPS")

    def pressure_driven(self) -> bool:
        return bool(self("getdemandmodel")[0])

    def actions(self) -> Iterator[tuple[int, str, int, int, int]]:
        """Every action of every rule: rule, "then" or "else", position, link, status."""
        for rule in range(1, self("getcount", Count.RULES) + 1):
            _, then, otherwise, _ = self("getrule", rule)
            for branch, actions in (("then", then), ("else", otherwise)):
                for position in range(1, actions + 1):
                    link, status, _ = self(f"get{branch}action", rule, position)
                    yield rule, branch, position, link, status


@contextlib.contextmanager
def open_project(model: str, report: Path | None = None) -> Iterator[Project]:
    """Open a cleaned model, with its pumps at the power that the file means."""
    with _open(model, report) as project:
        if not project.customary() and " POWER " in model:
            # A pump that has a curve as well follows that, and setting its power would take the curve away.
            power = project.links(Link.POWER) * (project.links(Link.HEAD_CURVE) == 0)
            for pump in np.flatnonzero(power).tolist():
                project("setlinkvalue", pump + 1, Link.POWER, power[pump] * _kilowatt_correction())
        yield project


@functools.cache
def _kilowatt_correction() -> float:
    """EPANET 2.3.5 converts a constant power from kW to horsepower twice, so the pump is a third too strong.

    The fault is measured, not assumed, so that a mended engine is left alone: 9.8 kW lifts 100 L/s by 10 m.
    """
    probe = "[OPTIONS]\nUNITS LPS\n[JUNCTIONS]\nj 0 100\n[RESERVOIRS]\nr 0\n[PUMPS]\np r j POWER 9.8\n"
    with _open(probe) as project:
        project.open_solver("H")
        project("initH", 0)
        project("runH")
        return _KILOWATTS_PER_HP if project("getnodevalue", 1, Node.PRESSURE) > 12 else 1.0


@contextlib.contextmanager
def _open(model: str, report: Path | None = None) -> Iterator[Project]:
    """No scratch file outlives the opening, so a killed process leaves none."""
    if not hasattr(epanet, "EN_createproject"):
        raise InputError(
            "Another package, probably owa-epanet, has replaced the module 'epanet' of epanet-plus. Run: "
            "pip uninstall -y owa-epanet epanet-plus, then pip install epanet-plus."
        )
    with contextlib.ExitStack() as stack:
        with _opening, scratch_folder() as folder, _c_numbers():
            project = Project(epanet.EN_createproject()[1])
            stack.callback(project, "deleteproject")
            locale.setlocale(locale.LC_NUMERIC, "C")
            path = Path(folder, "model.inp")
            path.write_text(model, encoding="ascii")
            with contextlib.ExitStack() as place:
                log = str(report or os.devnull)
                if not _is_plain(path):
                    place.enter_context(contextlib.chdir(folder))
                    path, log = Path(path.name), os.path.relpath(report) if report else log
                # Exactly once, as a second time aborts the process; but also after a failure, to flush the report.
                stack.callback(project, "close")
                project("open", str(path), log, "")
        stack.callback(project.close_solvers)
        yield project


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """Windows will not remove a file that a virus scanner has open, which is no reason to lose a result."""
    return tempfile.TemporaryDirectory(prefix="hydrocordon-", ignore_cleanup_errors=True)


def _is_plain(path: Path) -> bool:
    """EPANET cannot open any other path on Windows, so it gets the way from the scratch folder."""
    return str(path).isascii() and len(str(path)) <= 200


@contextlib.contextmanager
def _c_numbers() -> Iterator[None]:
    """Creating a project switches the process to the user's locale, and decimal commas break parsing."""
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        yield
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)
