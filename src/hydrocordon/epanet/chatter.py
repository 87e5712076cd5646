"""Telling early, in a large model, a burst of very short steps that will pass from one that will not."""

from dataclasses import replace

from hydrocordon.epanet.codes import AnalysisOption
from hydrocordon.epanet.project import EpanetError, Project
from hydrocordon.epanet.state import State, read_state, restore_state

_SHORT = 30  # seconds; a longer step ends a burst
_WORK = 15_000_000  # links x trials, a few seconds of solving. Time itself would differ between machines
_LEAST_STEPS = 6  # to judge a pace by
_SETTLING = 2  # steps in which a tank returns to its dead band after a jump
_USUAL_TRIALS = 10  # an estimate, since the binding's getstatistic crashes


class Burst:
    """The short steps that a run has just taken in a row."""

    def __init__(self, links: int) -> None:
        self.steps = 0
        self._links = links
        self._began = 0
        self._first_state: State | None = None
        self._time = 0  # of the latest step
        self._work = 0
        self._passes_by = 0  # a time by which looking ahead has shown the burst to be over

    @property
    def pace(self) -> float:
        """The mean length of the steps, in seconds."""
        return (self._time - self._began) / self.steps

    @property
    def costly(self) -> bool:
        """Whether looking ahead is now cheaper than waiting to see."""
        return self._work > _WORK and self.steps >= _LEAST_STEPS and self._time >= self._passes_by

    def add(self, project: Project, time: int, warning: int) -> None:
        """Count the step that has just been solved."""
        if not 0 < time - self._time <= _SHORT:
            self.steps = 0
            self._work = 0
            self._first_state = None
        elif self._first_state is None:
            self._began = time
            self._first_state = read_state(project)
        else:
            self.steps += 1
            trials = _USUAL_TRIALS
            if warning:  # any warning may hide "unstable"
                trials += int(project.option(AnalysisOption.TRIALS))
            self._work += self._links * trials
        self._time = time

    def lasts(self, project: Project, spare: Project, steps: int, bearable: float) -> bool:
        """Whether the steps are still shorter than `bearable` halfway through `steps` more, and at their end.

        `spare` is a second solver of the model. It jumps there, with the tanks drifting as they have so far.
        """
        assert self._first_state is not None
        now = read_state(project)
        drift = (now.levels - self._first_state.levels) / (self._time - self._began)
        for ahead in (int(steps * self.pace), int(steps * self.pace / 2)):
            then = replace(now, levels=now.levels + drift * ahead)
            if not _has_short_steps(spare, then, self._time + ahead, bearable):
                self._passes_by = self._time + ahead
                return False
        return True


def _has_short_steps(spare: Project, state: State, time: int, bearable: float) -> bool:
    lengths = []
    try:
        spare("initH", 0)
        restore_state(spare, state, time)
        for _ in range(_SETTLING + _LEAST_STEPS):
            spare("runH")
            lengths.append(spare("nextH"))
    except EpanetError:
        return False
    return 0 < sum(lengths[_SETTLING:]) < bearable * _LEAST_STEPS
