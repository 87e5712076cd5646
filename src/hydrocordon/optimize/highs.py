"""A mixed-integer program, and the only code that calls HiGHS."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from hydrocordon.basics.arrays import Floats, Ints, Mask

_ABSOLUTE_GAP = 1e-6
# HiGHS drops a branch that gains less than its gap, and its simplex method overlooks reduced costs under 1e-7.
# Every bound is lowered by this much to cover both, and callers scale their objectives so that it does not matter.
_BOUND_MARGIN = 1e-5
_ROUNDING = 1e-13  # of the terms of a sum in floating point: some hundreds of roundings, all the same way
_NO_NODE_LIMIT = 2**31 - 1  # the largest count that HiGHS takes
_POLL = 0.1  # seconds between looks at the clock while HiGHS runs
_PATIENCE = 2.0  # seconds that HiGHS gets to end by itself, once its clock is stopped
_ENDED_EARLY = ("kTimeLimit", "kInterrupt", "kSolutionLimit")  # after these, the bound so far still holds


class Clock:
    """A time limit, within that of its parent. It can also be ended from another thread."""

    def __init__(self, seconds: float = np.inf, parent: "Clock | None" = None) -> None:
        self._ends = time.monotonic() + seconds
        self._parent = parent
        self._paused_at: float | None = None

    def left(self) -> float:
        """The seconds that remain, or 0 if the time is up."""
        now = self._paused_at
        if now is None:
            now = time.monotonic()
        seconds = self._ends - now
        if self._parent is not None:
            seconds = min(seconds, self._parent.left())
        return max(0.0, seconds)

    def stop(self) -> None:
        """End the time now, for this clock and all that run within it."""
        self._ends = -np.inf

    def is_stopped(self) -> bool:
        """Whether it was ended, and did not just run out."""
        if self._ends == -np.inf:
            return True
        return self._parent is not None and self._parent.is_stopped()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Time spent in this block counts against neither this clock nor its parents."""
        began = time.monotonic()
        self._paused_at = began
        try:
            with self._parent.paused() if self._parent else nullcontext():
                yield
        finally:
            self._ends += time.monotonic() - began
            self._paused_at = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Program:
    """Minimise cost @ x subject to matrix @ x >= row_lower, and lower <= x <= upper."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    matrix: sparse.csr_array
    row_lower: Floats

    def with_ceiling(self, ceiling: float, cost: Floats) -> "Program":
        """A program that minimises `cost`, among the solutions whose present objective is at most `ceiling`."""
        objective_row = sparse.csr_array(-self.cost[None, :])
        matrix = sparse.vstack([self.matrix, objective_row], format="csr")
        return replace(self, cost=cost, matrix=matrix, row_lower=np.append(self.row_lower, -ceiling))


@dataclass(frozen=True, eq=False)
class Solution:
    """The best values that a solver found for a program, and the bound that it proved."""

    values: Floats | None  # None if there is none, or time ran out before one was found
    bound: float  # infinite if there is none
    proved: bool  # the solver finished. Only the bound says how good the values are
    duals: Floats | None = None  # of the rows, if a relaxation was solved


_INFEASIBLE = Solution(None, np.inf, proved=True)
_NO_ANSWER = Solution(None, -np.inf, proved=False)


class ProgramBuilder:
    """Collects the columns and rows of a program, one at a time."""

    def __init__(self) -> None:
        self.cost: list[float] = []  # by column; callers may still change it
        self._lower: list[float] = []
        self._upper: list[float] = []
        self._integer: list[bool] = []
        # The rows' entries lie end to end.
        self._columns: list[int] = []
        self._factors: list[float] = []
        self._row_ends = [0]
        self._row_lower: list[float] = []

    def column(self, cost: float = 0.0, lower: float = 0.0, upper: float = 1.0, integer: bool = False) -> int:
        """Add a variable, and return its number."""
        self.cost.append(cost)
        self._lower.append(lower)
        self._upper.append(upper)
        self._integer.append(integer)
        return len(self.cost) - 1

    def at_least(self, least: float, plus: Sequence[int], minus: Sequence[int] = ()) -> None:
        """Add the row: sum(plus) - sum(minus) >= least."""
        self.weighted(least, [*plus, *minus], [1.0] * len(plus) + [-1.0] * len(minus))

    def weighted(self, least: float, columns: Sequence[int], factors: Sequence[float]) -> None:
        """Add the row: the sum of each column times its factor >= least."""
        self._columns += columns
        self._factors += factors
        self._row_ends.append(len(self._columns))
        self._row_lower.append(least)

    def program(self) -> Program:
        """All that has been added so far, in the form that can be solved."""
        matrix = sparse.csr_array(
            (np.array(self._factors, float), np.array(self._columns, np.int32), np.array(self._row_ends, np.int32)),
            shape=(len(self._row_lower), len(self.cost)),
        )
        matrix.sum_duplicates()
        return Program(
            cost=np.array(self.cost, float),
            lower=np.array(self._lower, float),
            upper=np.array(self._upper, float),
            integer=np.array(self._integer, bool),
            matrix=matrix,
            row_lower=np.array(self._row_lower, float),
        )


def solve(
    program: Program,
    clock: Clock,
    *,
    relaxed: bool = False,
    start: tuple[Ints, Floats] | None = None,
    most_nodes: int = _NO_NODE_LIMIT,
    cutoff: float = np.inf,
) -> Solution:
    """Solve a program in the time that is left. If `relaxed`, integer columns may be fractions.

    `start` gives some columns, and their values in a known solution. Above `cutoff`, neither solutions nor the
    bound count.
    """
    if not len(program.cost):
        if (program.row_lower <= 0).all():
            return Solution(np.zeros(0), 0.0, proved=True)
        return _INFEASIBLE
    if not clock.left():
        return _NO_ANSWER
    if relaxed:
        program = replace(program, integer=np.zeros_like(program.integer))
    highs = highspy.Highs()
    _set_options(highs, clock.left(), most_nodes, cutoff)
    _pass_program(highs, program)
    if start is not None:
        columns, values = start
        _check(highs.setSolution(len(columns), columns.astype(np.int32), values.astype(float)), "a known solution")
    if not _run(highs, clock):
        return _NO_ANSWER
    return _read_solution(highs, program)


def dual_bound(program: Program, duals: Floats) -> tuple[Floats, Floats]:
    """Each row's and each column's term of a lower bound that holds for any duals y >= 0, however inexact.

    cost @ x  >=  y @ row_lower + the least that (cost - y @ matrix) @ x can be between lower and upper
    """
    y = np.maximum(duals, 0.0)
    reduced_cost = program.cost - program.matrix.T @ y - _ROUNDING * (abs(program.matrix).T @ y)
    by_row = y * program.row_lower
    by_column = np.minimum(reduced_cost * program.lower, reduced_cost * program.upper)
    return by_row - _ROUNDING * np.abs(by_row), by_column - _ROUNDING * np.abs(by_column)


def _set_options(highs: Any, seconds: float, most_nodes: int, cutoff: float) -> None:
    options = {
        "output_flag": False,
        "time_limit": seconds,
        "mip_rel_gap": 0.0,
        "mip_abs_gap": _ABSOLUTE_GAP,
        "mip_max_nodes": most_nodes,
        "objective_bound": float(cutoff),
        "threads": 1,  # the other cores belong to the search, and every machine takes the same path
        # This heuristic spends tens of milliseconds on even the smallest program.
        "mip_heuristic_run_feasibility_jump": False,
    }
    for name, value in options.items():
        _check(highs.setOptionValue(name, value), f"the option {name}")


def _pass_program(highs: Any, program: Program) -> None:
    matrix = program.matrix
    rows, columns = matrix.shape
    objective_offset = 0.0
    row_upper = np.full(rows, np.inf)
    status = highs.passModel(
        columns, rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize), objective_offset, program.cost,
        program.lower, program.upper, program.row_lower, row_upper,
        matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data,
        program.integer.astype(np.int32),
    )  # fmt: skip
    _check(status, "the program")


def _check(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS refused {what}.")


def _run(highs: Any, clock: Clock) -> bool:
    """Run HiGHS, and say whether its answer can be read. It works in a thread, or Python would not see Ctrl-C."""
    cancelled = threading.Event()
    statuses = []

    def interrupt_if_due(event: Any) -> None:
        if cancelled.is_set() or not clock.left():
            event.interrupt()

    for callback in (highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
        callback.subscribe(interrupt_if_due)
    thread = threading.Thread(target=lambda: statuses.append(highs.run()), name="HiGHS", daemon=True)
    thread.start()
    try:
        while thread.is_alive() and not clock.is_stopped():
            thread.join(_POLL)
        # Inside a linear program of a mixed-integer one, HiGHS asks nobody whether to stop. It is then left behind.
        thread.join(_PATIENCE)
    finally:
        cancelled.set()
    return bool(statuses) and statuses[0] != highspy.HighsStatus.kError


def _read_solution(highs: Any, program: Program) -> Solution:
    """What HiGHS found, with a bound that holds in spite of its tolerances."""
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return _INFEASIBLE
    info = highs.getInfo()
    proved = status == highspy.HighsModelStatus.kOptimal
    values = None
    if proved or info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        values = np.array(highs.getSolution().col_value)

    is_linear = not program.integer.any()
    if is_linear and proved:
        duals = np.array(highs.getSolution().row_dual)
        by_row, by_column = dual_bound(program, duals)
        return Solution(values, float(by_row.sum() + by_column.sum()), proved=True, duals=duals)

    has_bound = not is_linear and (proved or status.name in _ENDED_EARLY)
    bound = -np.inf
    if has_bound and info.mip_dual_bound < np.inf:  # only a finished search may claim that there is no solution
        bound = info.mip_dual_bound
    return Solution(values, bound - _BOUND_MARGIN - _ROUNDING * abs(bound), proved)
