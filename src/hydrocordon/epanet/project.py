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
from pathlib import Path
from typing import Any, NamedTuple

import epanet
import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.errors import InputError
from hydrocordon.epanet.codes import CANNOT_SOLVE, LAST_WARNING, AnalysisOption, Count, Link, LinkType, Node, Time
from hydrocordon.model.network import TANK

FOOT = 0.3048  # metres
# In the order of EPANET's codes, with its own factors: how many of each unit make a cubic foot a second.
_PER_CFS = {
    "CFS": 1.0,
    "GPM": 448.831,
    "MGD": 0.64632,
    "IMGD": 0.5382,
    "AFD": 1.9837,
    "LPS": 28.317,
    "LPM": 1699.0,
    "MLD": 2.4466,
    "CMH": 101.94,
    "CMD": 2446.6,
    "CMS": 0.028317,
}
_FLOW_UNITS = tuple(_PER_CFS)
STAGNANT = 0.005 / _PER_CFS["GPM"] * FOOT**3  # m3/s; at or below this EPANET gives a flow no direction
ABSURD_FLOW = 1e12  # m3/s; a flow that is not below this, or is no number, comes of a failed solution

_RELATIVE_ERROR = 1  # the toolkit's code for that statistic
_KILOWATTS_PER_HP = 0.7457
_LONGEST_PATH = 200  # characters, safely within what Windows allows
_opening = threading.Lock()  # opening changes the locale and the working folder, which all threads share


class EpanetError(Exception):
    """A call to the toolkit failed, with EPANET's error number as `code`."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code

    def __str__(self) -> str:
        text = re.sub(r"^Error \d+: ", "", epanet.EN_geterror(self.code)[1])
        return f"EPANET error {self.code}: {text}"


class Control(NamedTuple):
    """A row of [CONTROLS], in the order of the toolkit's getcontrol and setcontrol."""

    kind: int
    link: int
    setting: float
    node: int  # 0 if it acts at a time
    level: float  # or that time


class RuleAction(NamedTuple):
    """One thing that a rule does to a link."""

    rule: int
    branch: str  # "then" or "else"
    position: int  # within the branch
    link: int
    status: int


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
        if code > LAST_WARNING:
            raise EpanetError(code)
        self.warning = code
        return results[0] if len(results) == 1 else results

    def count(self, what: Count) -> int:
        """How many of these the model has."""
        return self("getcount", what)

    def option(self, what: AnalysisOption) -> float:
        """The present value of an option."""
        return self("getoption", what)

    def time(self, what: Time) -> int:
        """The present value of a time parameter, in seconds."""
        return self("gettimeparam", what)

    def advance(self) -> int:
        """Go on to the next hydraulic step, and return how long the last one was."""
        lasted = self("nextH")
        if lasted <= 0:
            raise EpanetError(CANNOT_SOLVE)
        return lasted

    def open_solver(self, which: str) -> None:
        """Open hydraulics ("H") or quality ("Q")."""
        self("open" + which)
        self._solvers.append(which)

    def close_solvers(self) -> None:
        """Free the open solvers, which deleting a project does not do."""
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
        """The positions of the tanks among the reservoirs and tanks, from 0."""
        stores = range(self.junctions + 1, self.count(Count.NODES) + 1)
        return np.flatnonzero([self("getnodetype", node) == TANK for node in stores])

    def link_types(self) -> Ints:
        """The LinkType of each link."""
        if self._link_types is None:
            links = range(1, self.count(Count.LINKS) + 1)
            self._link_types = np.array([self("getlinktype", link) for link in links])
        return self._link_types.copy()

    def remove_check_valve(self, link: int) -> None:
        """Make a check valve a plain pipe. The solver must be closed."""
        self("setlinktype", link, LinkType.PIPE, 0)
        if self._link_types is not None:
            self._link_types[link - 1] = LinkType.PIPE

    def link_ends(self) -> Ints:
        """The start nodes and the end nodes, from 0."""
        ends = [self("getlinknodes", link) for link in range(1, self.count(Count.LINKS) + 1)]
        return np.array(ends, np.int32).T - 1

    def flow_error(self) -> float:
        """By what share the last trial changed the flows; infinity if unknown. The binding's own getter crashes."""
        error = ctypes.c_double(np.inf)
        getter = _exported("getstatistic")
        if getter is not None:
            getter(ctypes.c_void_p(self._handle), _RELATIVE_ERROR, ctypes.byref(error))
        return error.value

    def nodes(self, what: Node) -> Floats:
        """One value of every node."""
        return self._values("getnodevalues", Count.NODES, what)

    def links(self, what: Link) -> Floats:
        """One value of every link."""
        return self._values("getlinkvalues", Count.LINKS, what)

    def _values(self, function: str, count: Count, what: int) -> Floats:
        """The binding's NumPy getters leak every array, and its lists take as long as solving a step."""
        values = np.empty(self.count(count))
        getter = _exported(function)
        if getter is not None:
            code = getter(ctypes.c_void_p(self._handle), int(what), ctypes.c_void_p(values.ctypes.data))
            if code == 0:
                return values
        values[:] = self(function, what)
        return values

    def stored(self) -> Floats:
        """By reservoir and tank: the m3 above its lowest level, of which a reservoir has none."""
        above = self.nodes(Node.TANKVOLUME)[self.junctions :] - self._least_volumes
        return above * self.volume_unit()

    @functools.cached_property
    def _least_volumes(self) -> Floats:
        return self.nodes(Node.MINVOLUME)[self.junctions :]

    def level_limits(self, tank: int) -> tuple[float, float]:
        """The lowest and the highest level of the tank with this node index."""
        return self("getnodevalue", tank, Node.MINLEVEL), self("getnodevalue", tank, Node.MAXLEVEL)

    @functools.cached_property
    def junctions(self) -> int:
        """How many junctions there are. They come before the reservoirs and tanks."""
        return int(self.count(Count.NODES) - self.count(Count.STORES))

    def demand_categories(self, junction: int) -> range:
        """The indices of a junction's demands, each of which has its own base and pattern."""
        return range(1, self("getnumdemands", junction) + 1)

    def flow_unit_name(self) -> str:
        """The file's unit of flow, as [OPTIONS] spells it."""
        return _FLOW_UNITS[self("getflowunits")]

    def flow_unit(self) -> float:
        """The file's unit of flow, in m3/s. Never ask EPANET to convert: it misreads pump power."""
        cubic_foot = FOOT**3 if self.customary() else _PER_CFS["CMS"]
        return cubic_foot / _PER_CFS[self.flow_unit_name()]

    def volume_unit(self) -> float:
        """The file's unit of volume, in m3."""
        return FOOT**3 if self.customary() else 1.0

    def customary(self) -> bool:
        """Whether the file is in US units, and not in SI."""
        return self("getflowunits") < _FLOW_UNITS.index("LPS")

    def pressure_driven(self) -> bool:
        """Whether demands fall with pressure, and are not met whatever it is."""
        return bool(self("getdemandmodel")[0])

    def controls(self) -> dict[int, Control]:
        """Every control, by its index."""
        indices = range(1, self.count(Count.CONTROLS) + 1)
        return {index: Control(*self("getcontrol", index)) for index in indices}

    def actions(self) -> list[RuleAction]:
        """Every action of every rule, in the order of the file."""
        actions = []
        for rule in range(1, self.count(Count.RULES) + 1):
            _, then_actions, else_actions, _ = self("getrule", rule)
            for branch, size in (("then", then_actions), ("else", else_actions)):
                for position in range(1, size + 1):
                    link, status, _ = self(f"get{branch}action", rule, position)
                    actions.append(RuleAction(rule=rule, branch=branch, position=position, link=link, status=status))
        return actions

    def change_action(self, action: RuleAction, status: int, setting: float) -> None:
        """Make a rule give its link another status or setting."""
        self(f"set{action.branch}action", action.rule, action.position, action.link, status, setting)


@contextlib.contextmanager
def open_project(model: str, report: Path | None = None) -> Iterator[Project]:
    """Open a cleaned model, with its pumps at the power that the file means."""
    with _open(model, report) as project:
        if not project.customary() and " POWER " in model:
            # A pump that has a curve as well follows that, and setting its power would take the curve away.
            power = np.where(project.links(Link.HEAD_CURVE) == 0, project.links(Link.POWER), 0.0)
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
        lift = project("getnodevalue", 1, Node.PRESSURE)
    is_too_strong = lift > 12  # between the 10 m that are due and the 13.4 m of the fault
    return _KILOWATTS_PER_HP if is_too_strong else 1.0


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
                    path = Path(path.name)
                    if report:
                        log = os.path.relpath(report)
                # Exactly once, as a second time aborts the process; but also after a failure, to flush the report.
                stack.callback(project, "close")
                project("open", str(path), log, "")
        stack.callback(project.close_solvers)
        yield project


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A temporary folder for EPANET's files, whose removal may fail.

    Windows will not remove a file that a virus scanner has open, which is no reason to lose a result.
    """
    return tempfile.TemporaryDirectory(prefix="hydrocordon-", ignore_cleanup_errors=True)


def _is_plain(path: Path) -> bool:
    """EPANET cannot open any other path on Windows, so it gets the way from the scratch folder."""
    return str(path).isascii() and len(str(path)) <= _LONGEST_PATH


@contextlib.contextmanager
def _c_numbers() -> Iterator[None]:
    """Creating a project switches the process to the user's locale, and decimal commas break parsing."""
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        yield
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)
