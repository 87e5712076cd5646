"""What consumers get in one pressure-driven step, without the water that EPANET would invent."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.epanet.dry import DryZones
from hydrocordon.epanet.project import UNBALANCED, EpanetError, Node, Option, Project

# Check valves beside a zone without pressure keep switching. Damped trials settle them, but are slower.
_DAMPING = {Option.TRIALS: 100, Option.CHECKFREQ: 10, Option.MAXCHECK: 200, Option.DAMPLIMIT: 100}
_DRY = 0.01  # of the demand; shut links leak a little in EPANET
_SETTLED = 0.01  # of the flows. Near zero pressure a demand may never meet EPANET's own test, though nothing moves
_FORCED = 5_000.0  # metres or feet of head above a node, which only water that is forced through a shut link has
_TRIALS_AS_USUAL, _TRIALS_WHEN_SHORT = 4, 25  # to solve a step
_DAMPED_TURNS, _DAMPED_STEPS = 2, 4
_TURNS = 3  # solutions of one step, while they change which zones are dry


class Taps:
    def __init__(self, project: Project, consumers: Ints, shut: Ints, inflows: bool) -> None:
        """`inflows` is false if the model has no negative number, and so no junction where water enters."""
        self._project, self._consumers, self._unit = project, consumers, project.flow_units()[1]
        self._junctions = project.junctions
        self._elevation = project.nodes(Node.ELEVATION) if inflows else None
        self.dry = DryZones(project, shut)
        self.consumers = len(consumers)
        self._steps_to_damp = 0
        self.effort = 0  # about how many trials EPANET has taken
        self._asked = 0.0  # the highest demand so far, since that of dry zones is turned down

    @property
    def highest_demand(self) -> float:
        """So far, in m3/s."""
        return self._asked * self._unit

    def solve(self) -> tuple[float, Floats, bool]:
        """The m3/s that consumers get, each one's share of its demand, and whether the step balanced."""
        met, unmet, balanced = self._solve()
        if self._elevation is not None:
            forced = self._project.nodes(Node.HEAD) - self._elevation > _FORCED
            if forced.any():
                inside = self.dry.fed_by(forced)[self._consumers]
                met = np.minimum(met, self._project.nodes(Node.FULL_DEMAND)[self._consumers].clip(0))
                # A well that is sealed in serves those who are in there with it, and nobody else.
                with self._without_inflows(forced):
                    others, their_unmet, balanced = self._solve()
                met, unmet = np.where(inside, met, others), np.where(inside, unmet, their_unmet)
        if not np.isfinite(met + unmet).all():
            raise EpanetError(110)
        share = np.divide(met, met + unmet, out=np.ones(len(met)), where=unmet > 0)
        return float(met.sum()) * self._unit, share, balanced

    def _solve(self) -> tuple[Floats, Floats, bool]:
        # What made one step hard to balance usually lasts, so the next few are damped from their first trial.
        with self._damped() if self._steps_to_damp else nullcontext():
            met, unmet, balanced = self._run_trials()
            for _ in range(_TURNS):
                if not self.dry.update(self._inflows(), balanced):
                    break
                met, unmet, balanced = self._run_trials()
        self._steps_to_damp = max(self._steps_to_damp - 1, 0) if balanced else _DAMPED_STEPS
        for _ in range(_DAMPED_TURNS):
            if not balanced:
                with self._damped():
                    met, unmet, balanced = self._run_trials()
        dry = self.dry.nodes[self._consumers]
        return np.where(dry, 0.0, met), np.where(dry, met + unmet, unmet), balanced

    def _inflows(self) -> Mask:
        """The junctions where water enters."""
        inflows = np.zeros(len(self.dry.nodes), bool)
        if self._elevation is not None:
            inflows[: self._junctions] = self._project.nodes(Node.DEMAND)[: self._junctions] < 0
        return inflows

    def _run_trials(self) -> tuple[Floats, Floats, bool]:
        project = self._project
        project("runH")
        converged = project.warning != UNBALANCED
        balanced = converged or project.flow_error() < _SETTLED
        met, unmet = (project.nodes(what)[self._consumers].clip(0) for what in (Node.DELIVERED, Node.DEFICIT))
        self._asked = max(self._asked, float((met + unmet).sum()))
        # The toolkit's own count is not to be had on every system, and results must not differ between them.
        if not converged:
            self.effort += int(project("getoption", Option.TRIALS))
        else:
            self.effort += _TRIALS_WHEN_SHORT if unmet.sum() > _DRY * self._asked else _TRIALS_AS_USUAL
        if not balanced:  # a town that has run dry never balances, yet what it gets is in no doubt
            supplied = -project.nodes(Node.DEMAND)[self._junctions :].clip(max=0).sum()
            balanced = bool(max(met.sum(), supplied) < _DRY * self._asked)
        return met, unmet, balanced

    @contextmanager
    def _damped(self) -> Iterator[None]:
        usual = {option: self._project("getoption", option) for option in _DAMPING}
        for option, value in _DAMPING.items():
            self._project("setoption", option, max(value, usual[option]))
        yield
        for option, value in usual.items():
            self._project("setoption", option, value)

    @contextmanager
    def _without_inflows(self, among: Mask) -> Iterator[None]:
        project = self._project
        wells = (np.flatnonzero((among & (project.nodes(Node.DEMAND) < 0))[: self._junctions]) + 1).tolist()
        demands = [(node, at + 1) for node in wells for at in range(project("getnumdemands", node))]
        bases = [project("getbasedemand", *demand) for demand in demands]
        for demand in demands:
            project("setbasedemand", *demand, 0.0)
        yield
        for demand, base in zip(demands, bases, strict=True):
            project("setbasedemand", *demand, base)
