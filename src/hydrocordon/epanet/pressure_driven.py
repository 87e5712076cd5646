"""What consumers get in one pressure-driven step, without the water that EPANET would invent."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.epanet.codes import CANNOT_SOLVE, UNBALANCED, AnalysisOption, Node
from hydrocordon.epanet.dry import DryZones
from hydrocordon.epanet.project import EpanetError, Project

# Check valves beside a zone without pressure keep switching. Damped trials settle them, but are slower.
_DAMPING = {
    AnalysisOption.TRIALS: 100,
    AnalysisOption.CHECKFREQ: 10,
    AnalysisOption.MAXCHECK: 200,
    AnalysisOption.DAMPLIMIT: 100,
}
_DAMPED_RETRIES = 2  # of a step that does not balance
_DAMPED_STEPS = 4  # after such a step
_DRY_RETRIES = 3  # solutions of one step, while they change which zones are dry
_DRY = 0.01  # of the demand; shut links leak a little in EPANET
_SETTLED = 0.01  # of the flows. Near zero pressure a demand may never meet EPANET's own test, though nothing moves
_FORCED = 5_000.0  # metres or feet of head above a node, which only water that is forced through a shut link has
# About how many trials solve a step.
_TRIALS_AS_USUAL = 4
_TRIALS_WHEN_SHORT = 25


class _Served(NamedTuple):
    """One solution of a step. Demands go by consumer, in the file's units."""

    met: Floats
    unmet: Floats
    balanced: bool


class PressureDrivenSolver:
    """Solves the steps of a model whose valves are shut, and tells what each consumer gets."""

    def __init__(self, project: Project, consumers: Ints, shut: Ints, inflows: bool) -> None:
        """`inflows` is false if the model has no negative number, and so no junction where water enters."""
        self.consumers = consumers
        self.effort = 0  # about how many trials EPANET has taken
        self._project = project
        self._unit = project.flow_unit()
        self._has_inflows = inflows
        self._elevation = project.nodes(Node.ELEVATION)
        self._dry = DryZones(project, shut)
        self._steps_to_damp = 0
        self._highest_demand = 0.0  # stands for the whole demand, since that of dry zones is turned down

    @property
    def highest_demand(self) -> float:
        """The most that all consumers have asked for in any step so far, in m3/s."""
        return self._highest_demand * self._unit

    def solve(self) -> tuple[float, Floats, bool]:
        """Solve a step. Returns the m3/s that consumers get, each one's share of its demand, and if it balanced."""
        served = self._solve_with_retries()
        if self._has_inflows:
            served = self._without_forced_water(served)
        demand = served.met + served.unmet
        if not np.isfinite(demand).all():
            raise EpanetError(CANNOT_SOLVE)
        share = np.divide(served.met, demand, out=np.ones(len(demand)), where=served.unmet > 0)
        return float(served.met.sum()) * self._unit, share, served.balanced

    def _without_forced_water(self, served: _Served) -> _Served:
        """A well that is sealed in serves those who are in there with it, and nobody else."""
        forced = self._project.nodes(Node.HEAD) - self._elevation > _FORCED
        if not forced.any():
            return served
        inside = self._dry.fed_by(forced)[self.consumers]
        met_inside = np.minimum(served.met, self._project.nodes(Node.FULL_DEMAND)[self.consumers].clip(0))
        with self._without_inflows(forced):
            outside = self._solve_with_retries()
        return _Served(
            met=np.where(inside, met_inside, outside.met),
            unmet=np.where(inside, served.unmet, outside.unmet),
            balanced=outside.balanced,
        )

    def _solve_with_retries(self) -> _Served:
        # What made one step hard to balance usually lasts, so the next few are damped from their first trial.
        with self._damped() if self._steps_to_damp else nullcontext():
            served = self._run_trials()
            for _ in range(_DRY_RETRIES):
                if not self._dry.update(self._inflows(), served.balanced):
                    break
                served = self._run_trials()
        self._steps_to_damp = max(self._steps_to_damp - 1, 0) if served.balanced else _DAMPED_STEPS
        for _ in range(_DAMPED_RETRIES):
            if served.balanced:
                break
            with self._damped():
                served = self._run_trials()
        dry = self._dry.nodes[self.consumers]
        return _Served(
            met=np.where(dry, 0.0, served.met),
            unmet=np.where(dry, served.met + served.unmet, served.unmet),
            balanced=served.balanced,
        )

    def _inflows(self) -> Mask:
        """The junctions where water enters."""
        inflows = np.zeros(len(self._elevation), bool)
        if self._has_inflows:
            junctions = self._project.junctions
            inflows[:junctions] = self._project.nodes(Node.DEMAND)[:junctions] < 0
        return inflows

    def _run_trials(self) -> _Served:
        project = self._project
        project("runH")
        converged = project.warning != UNBALANCED
        balanced = converged or project.flow_error() < _SETTLED
        met = project.nodes(Node.DELIVERED)[self.consumers].clip(0)
        unmet = project.nodes(Node.DEFICIT)[self.consumers].clip(0)
        self._highest_demand = max(self._highest_demand, float((met + unmet).sum()))
        next_to_nothing = _DRY * self._highest_demand
        # The toolkit's own count is not to be had on every system, and results must not differ between them.
        if not converged:
            self.effort += int(project.option(AnalysisOption.TRIALS))
        elif unmet.sum() > next_to_nothing:
            self.effort += _TRIALS_WHEN_SHORT
        else:
            self.effort += _TRIALS_AS_USUAL
        if not balanced:  # a town that has run dry never balances, yet what it gets is in no doubt
            supplied = -project.nodes(Node.DEMAND)[project.junctions :].clip(max=0).sum()
            balanced = bool(max(met.sum(), supplied) < next_to_nothing)
        return _Served(met, unmet, balanced)

    @contextmanager
    def _damped(self) -> Iterator[None]:
        usual = {option: self._project.option(option) for option in _DAMPING}
        for option, least in _DAMPING.items():
            self._project("setoption", option, max(least, usual[option]))
        yield
        for option, value in usual.items():
            self._project("setoption", option, value)

    @contextmanager
    def _without_inflows(self, among: Mask) -> Iterator[None]:
        project = self._project
        is_well = among & (project.nodes(Node.DEMAND) < 0)
        bases = {}
        for node in (np.flatnonzero(is_well[: project.junctions]) + 1).tolist():
            for category in project.demand_categories(node):
                bases[node, category] = project("getbasedemand", node, category)
                project("setbasedemand", node, category, 0.0)
        yield
        for (node, category), base in bases.items():
            project("setbasedemand", node, category, base)
