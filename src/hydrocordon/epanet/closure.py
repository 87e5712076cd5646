"""The hydraulics of one event, from the moment that its first valves shut."""

import contextlib
from collections.abc import Iterator

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.epanet.codes import LinkType, Node, Time
from hydrocordon.epanet.history import History, Step, restart, solve
from hydrocordon.epanet.project import EpanetError, Project
from hydrocordon.epanet.shutting import hold_shut, let_pressure_drive
from hydrocordon.epanet.state import State, read_state, restore_state

# Two solutions of one step differ by about EPANET's accuracy, a thousandth of the flow unless the model says otherwise.
_FLOW_TOLERANCE = 0.03  # of a link's own flow plus the mean flow


class Closure:
    """A running model in which valves can be shut, and whose steps can be ended at any second."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.usual_step = project.time(Time.HYDSTEP)
        self._report_step = project.time(Time.REPORTSTEP)

    @property
    def time(self) -> int:
        """The hydraulic clock, in seconds of model time."""
        return int(self.project.time(Time.HTIME))

    def lengthen_steps(self, seconds: int) -> None:
        """Let steps last this long from now on.

        EPANET still ends one where a pattern changes, a tank fills or empties, or a control acts.
        """
        if self.usual_step < seconds:
            self.usual_step = seconds
            self._report_step = seconds
            self.project("settimeparam", Time.REPORTSTEP, seconds)

    def shut(self, links: Ints) -> None:
        """Shut these links for good, and let pressure drive the demands from now on."""
        project = self.project
        checks = [link + 1 for link in links.tolist() if project("getlinktype", link + 1) == LinkType.CHECK_VALVE]
        if checks:
            # EPANET will not shut a check valve, nor make it a plain pipe while the solver is open.
            with self.reopened():
                for link in checks:
                    project.remove_check_valve(link)
        hold_shut(project, links)
        let_pressure_drive(project)

    @contextlib.contextmanager
    def reopened(self) -> Iterator[None]:
        """Close the solver for changes that need that, and then put it back in the state that it had."""
        time = self.time
        state = read_state(self.project)
        self.project.close_solvers()
        yield
        restart(self.project)
        restore_state(self.project, state, time)

    def solve(self) -> Step:
        """Solve the step that begins now."""
        return solve(self.project)

    def deficit(self) -> Floats:
        """The demand that the last solution leaves unmet at each node, in m3/s."""
        return self.project.nodes(Node.DEFICIT) * self.project.flow_unit()

    def advance(self, until: int) -> int:
        """End the step at `until` at the latest, and return when it ended."""
        time = self.time
        # EPANET ends a step at each report time, but loses count of them when its clock is set.
        to_next_report = self._report_step - time % self._report_step
        longest = min(self.usual_step, until - time, to_next_report)
        self.project("settimeparam", Time.HYDSTEP, longest)
        return time + self.project.advance()

    def run_to(self, time: int) -> None:
        """Go on from a solved step, with nothing shut."""
        while self.time < time:
            if self.advance(time) < time:
                self.solve()


@contextlib.contextmanager
def open_closure(history: History, step: Step, time: int) -> Iterator[Closure]:
    """Open the model at `time`, which lies in its own `step` or at the end of it.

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
            project.advance()
        closure.run_to(time)
        yield closure


def _resumes(project: Project, state: State, step: Step) -> bool:
    """Put the project into the state, and say whether it then gives the flows of `step`."""
    try:
        restore_state(project, state, step.time)
        again = solve(project)
    except EpanetError:
        return False
    size = np.abs(step.flow)
    return bool((np.abs(again.flow - step.flow) <= _FLOW_TOLERANCE * (size + size.mean())).all())
