"""Telling early, in a large model, a burst of very short steps that will pass from one that will not."""

from dataclasses import dataclass, replace

from hydrocordon.epanet.project import EpanetError, Option, Project
from hydrocordon.epanet.rigging import State, read_state, restore_state

_SHORT = 30  # seconds; a longer step ends a burst
_WORK = 15_000_000  # links x trials, a few seconds of solving. Time itself would differ between machines
_LEAST_STEPS = 6  # to judge a pace by
_SETTLING = 2  # steps in which a tank returns to its dead band after a jump
_USUAL_TRIALS = 10  # an estimate, since the binding's getstatistic crashes


@dataclass
class Burst:
    """The short steps that a run has just taken in a row."""

    links: int
    steps: int = 0
    _began: int = 0
    _time: int = 0
    _work: int = 0
    _first: State | None = None
    _passes_by: int = 0

    @property
    def pace(self) -> float:
        return (self._time - self._began) / self.steps

    @property
    def costly(self) -> bool:
        """Whether looking ahead is now cheaper than waiting to see."""
        return self._work > _WORK and self.steps >= _LEAST_STEPS and self._time >= self._passes_by

    def add(self, project: Project, time: int, warning: int) -> None:
        """Count the step that has just been solved."""
        if not 0 < time - self._time <= _SHORT:
            self.steps, self._work, self._first = 0, 0, None
        elif self._first is None:
            self._began, self._first = time, read_state(project)
        else:
            self.steps += 1
            failed = int(project("getoption", Option.TRIALS)) if warning else 0  # any warning may hide "unstable"
            self._work += self.links * (_USUAL_TRIALS + failed)
        self._time = time

    def lasts(self, project: Project, spare: Project, steps: int, bearable: float) -> bool:
        """Whether the steps are still shorter than `bearable` halfway through `steps` more, and at their end.

        `spare` is a second solver of the model. It jumps there, with the tanks drifting as they have so far.
        """
        assert self._first is not None
        now = read_state(project)
        drift = (now.levels - self._first.levels) / (self._time - self._began)
        for ahead in (int(steps * self.pace), int(steps * self.pace / 2)):
            lengths = []
            try:
                spare("initH", 0)
                restore_state(spare, replace(now, levels=now.levels + drift * ahead), self._time + ahead)
                for _ in range(_SETTLING + _LEAST_STEPS):
                    spare("runH")
                    lengths.append(spare("nextH"))
            except EpanetError:
                lengths = []
            if not 0 < sum(lengths[_SETTLING:]) < bearable * _LEAST_STEPS:
                self._passes_by = self._time + ahead
                return False
        return True
