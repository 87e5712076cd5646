"""The model's own hydraulics with nothing shut: run once in each process, and shared by all its events."""

import bisect
import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.limits import MAX_DURATION, MAX_STEPS
from hydrocordon.epanet.codes import CANNOT_SOLVE, UNBALANCED, Link, Node
from hydrocordon.epanet.hydraulics import apply_loading, start_hydraulics, without_stagnant
from hydrocordon.epanet.project import ABSURD_FLOW, EpanetError, Project, open_project
from hydrocordon.epanet.state import State, mark_zero_settings, read_state
from hydrocordon.model.loading import Loading

_ENDLESS = 4 * MAX_DURATION  # more than the latest start, horizon and delay together
_KEPT_BYTES = 500 * 2**20  # for the histories of other models and loadings
_MOST_KEPT = 32  # histories, each of which holds an open project


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """The solution of one hydraulic step, in m3/s."""

    time: int
    flow: Floats
    outflow: Floats  # all that leaves the network at each node, with emitters and leakage
    delivered: Floats  # the part of it that consumers draw
    stored: Floats  # by reservoir and tank: the m3 above its lowest level as the step begins
    unbalanced: bool


@contextlib.contextmanager
def _open_loaded(model: str, loading: Loading) -> Iterator[Project]:
    with open_project(model) as project:
        apply_loading(project, loading)
        mark_zero_settings(project, model)
        restart(project)
        yield project


def restart(project: Project) -> None:
    """Open the solver at time 0, for a run that only the caller ends."""
    start_hydraulics(project, _ENDLESS)


def solve(project: Project) -> Step:
    """Solve the step that begins at the project's clock."""
    time = project("runH")
    unbalanced = project.warning == UNBALANCED
    unit = project.flow_unit()
    flow = project.links(Link.FLOW) * unit
    if not (np.abs(flow) < ABSURD_FLOW).all():  # a NaN would carry nothing, and look safe
        raise EpanetError(CANNOT_SOLVE)
    return Step(
        time=time,
        flow=without_stagnant(flow),
        outflow=(project.nodes(Node.DEMAND) * unit).astype(np.float32),
        delivered=np.maximum(project.nodes(Node.DELIVERED) * unit, 0).astype(np.float32),
        stored=project.stored(),
        unbalanced=unbalanced,
    )


class History:
    """The steps of one model under one loading. They are solved only as far as some event has needed them."""

    def __init__(self, model: str, loading: Loading) -> None:
        self.model = model
        self._loading = loading
        self._lock = threading.Lock()
        self._begin()

    def open(self) -> contextlib.AbstractContextManager[Project]:
        """Another project of this model and loading, ready for its first step."""
        return _open_loaded(self.model, self._loading)

    def _begin(self) -> None:
        self._run = _steps(self.open())
        self._steps: list[Step] = []
        self._states: list[State] = []
        self._ends = [0]  # step i lasts from _ends[i] to _ends[i + 1]
        self._failure = 0  # EPANET's error number, once the run has failed
        self.size = 0  # in bytes, roughly

    def step_at(self, time: int) -> tuple[Step, int]:
        """The step that holds `time`, and when it ends."""
        with self._lock:
            at = self._find(time)
            return self._steps[at], self._ends[at + 1]

    def state_at(self, time: int) -> State:
        """The tanks and links at the beginning of the step that holds `time`."""
        with self._lock:
            return self._states[self._find(time)]

    def stored_at(self, time: int) -> Floats:
        """By reservoir and tank: the m3 above its lowest level."""
        step, end = self.step_at(time)
        if time == step.time:
            return step.stored
        share = (time - step.time) / (end - step.time)
        return step.stored + share * (self.step_at(end)[0].stored - step.stored)

    def _find(self, time: int) -> int:
        while self._ends[-1] <= time:
            if self._failure:
                raise EpanetError(self._failure)
            self._extend()
        return bisect.bisect_right(self._ends, time) - 1

    def _extend(self) -> None:
        try:
            step, state, end = next(self._run)
            self._steps.append(step)
            self._states.append(state)
            self._ends.append(end)
            self.size += 2 * step.flow.nbytes + 2 * step.outflow.nbytes
        except EpanetError as error:  # each event that gets this far meets the same failure
            self._failure = error.code
        except BaseException:  # Ctrl-C ends the run, which must not pass for the model's fault next time
            self._begin()
            raise


def _steps(opening: contextlib.AbstractContextManager[Project]) -> Iterator[tuple[Step, State, int]]:
    """Each step, with the state in which it begins and the time at which it ends."""
    with opening as project:
        for _ in range(MAX_STEPS):
            step = solve(project)
            state = read_state(project)  # before nextH, in which rules change link statuses
            yield step, state, step.time + project.advance()
    raise EpanetError(CANNOT_SOLVE)


_histories: dict[tuple[str, Loading], History] = {}  # the last used comes last
_choosing = threading.Lock()


def history_of(model: str, loading: Loading) -> History:
    """The history that this process keeps for a model and loading. Those longest unused make room for it."""
    with _choosing:
        history = _histories.pop((model, loading), None)
        if history is None:
            history = History(model, loading)
        while len(_histories) >= _MOST_KEPT or sum(other.size for other in _histories.values()) > _KEPT_BYTES:
            longest_unused = next(iter(_histories))
            del _histories[longest_unused]
        _histories[model, loading] = history
        return history
