"""The hydraulics of one event, from the moment that its first valves shut."""

import contextlib
from collections.abc import Iterator

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.engine.history import History, Step, advance, restart, solve
from hydrocordon.engine.project import CV_PIPE, PLAIN_PIPE, UNBALANCED, Count, EpanetError, Node, Option, Project, Time
from hydrocordon.engine.rigging import State, hold_shut, let_pressure_drive, read_state, restore_state
from hydrocordon.model.network import TANK

# Two solutions of one step differ by about EPANET's accuracy, a thousandth of the flow unless the model says otherwise.
_FLOW_TOLERANCE = 0.03  # of a link's own flow plus the mean flow
# Check valves beside a zone without pressure keep switching. Damped trials settle them, but are slower.
_DAMPING = {Option.TRIALS: 200, Option.CHECKFREQ: 5, Option.MAXCHECK: 200, Option.DAMPLIMIT: 100}


class Closure:
    def __init__(self, project: Project) -> None:
        self._project = project
        self.usual_step = project("gettimeparam", Time.HYDSTEP)
        self._report_step = project("gettimeparam", Time.REPORTSTEP)

    @property
    def is_memoryless(self) -> bool:
        """Without tanks, controls and rules, flows change only with the patterns, however short the steps."""
        project = self._project
        stores = range(project("getcount", Count.NODES), 0, -1)[: project("getcount", Count.STORES)]
        tanks = any(project("getnodetype", node) == TANK for node in stores)
        return not (tanks or project("getcount", Count.CONTROLS) or project("getcount", Count.RULES))

    @property
    def time(self) -> int:
        return int(self._project("gettimeparam", Time.HTIME))

    def shut(self, links: Ints) -> None:
        project = self._project
        checks = [link + 1 for link in links.tolist() if project("getlinktype", link + 1) == CV_PIPE]
        if checks:
            # EPANET will not shut a check valve, nor make it a plain pipe while the solver is open.
            time, state = self.time, read_state(project)
            project.close_solvers()
            for link in checks:
                project("setlinktype", link, PLAIN_PIPE, 0)
            restart(project)
            restore_state(project, state, time)
        hold_shut(project, links)
        let_pressure_drive(project)

    def solve(self) -> Step:
        return solve(self._project)

    def deficit(self) -> Floats:
        """The demand that the last solution leaves unmet at each node, in m3/s."""
        return self._project.nodes(Node.DEFICIT) * self._project.flow_units()[1]

    def serve(self, nodes: Ints) -> tuple[Floats, Floats, bool]:
        """Solve a step only for these nodes' met and unmet demand, in m3/s, and for whether it balanced."""
        project = self._project
        project("runH")
        if project.warning == UNBALANCED:  # the trials go on from where they stopped
            for option, value in _DAMPING.items():
                project("setoption", option, max(value, project("getoption", option)))
            project("runH")
        balanced, unit = project.warning != UNBALANCED, project.flow_units()[1]
        met, unmet = (project.nodes(what)[nodes].clip(0) * unit for what in (Node.DELIVERED, Node.DEFICIT))
        if not np.isfinite(met + unmet).all():
            raise EpanetError(110)
        return met, unmet, balanced

    def advance(self, until: int) -> int:
        """End the step at `until` at the latest, and return when it ended."""
        time = self.time
        # EPANET ends a step at each report time, but loses count of them when its clock is set.
        longest = min(self.usual_step, until - time, self._report_step - time % self._report_step)
        self._project("settimeparam", Time.HYDSTEP, longest)
        return time + advance(self._project)

    def run_to(self, time: int) -> None:
        """Go on from a solved step, with nothing shut."""
        while self.time < time and self.advance(time) < time:
            self.solve()


@contextlib.contextmanager
def open_closure(history: History, step: Step, time: int) -> Iterator[Closure]:
    """The model at `time`, which lies in its own `step` or at the end of it.

    Setting the tanks and links as they were saves running the days before. EPANET does not tell all its state,
    so that is trusted only if it gives the flows of `step` again.
    """
    with history.open() as project:
        closure = Closure(project)
        if _resumes(project, history.state_at(step.time), step):
            closure.run_to(time)
            yield closure
            return
    with history.open() as project:
        closure = Closure(project)
        while project("runH") < step.time:
            advance(project)
        closure.run_to(time)
        yield closure


def _resumes(project: Project, state: State, step: Step) -> bool:
    try:
        restore_state(project, state, step.time)
        again = solve(project)
    except EpanetError:
        return False
    size = np.abs(step.flow)
    return bool((np.abs(again.flow - step.flow) <= _FLOW_TOLERANCE * (size + size.mean())).all())
