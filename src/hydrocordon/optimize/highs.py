"""A mixed-integer program, and the only code that calls HiGHS."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from hydrocordon.basics.arrays import Floats, Ints, Mask

_ABSOLUTE_GAP = 1e-6
# HiGHS drops a branch that gains less than its gap, and its simplex method overlooks reduced costs under 1e-7.
# Every bound is lowered by this much to cover both, and callers scale their objectives so that it does not matter.
_MARGIN = 1e-5
_PATIENCE = 2.0  # seconds that HiGHS gets to end by itself, once its clock is stopped
_ROUNDING = 1e-13  # of the terms of a sum in floating point: some hundreds of roundings, all the same way


class Clock:
    """A time limit, within that of its parent. It can also be ended from another thread."""

    def __init__(self, seconds: float = np.inf, parent: "Clock | None" = None) -> None:
        self._ends = time.monotonic() + seconds
        self._parent = parent
        self._paused_at: float | None = None

    def left(self) -> float:
        own = self._ends - (self._paused_at or time.monotonic())
        return max(0.0, min(own, self._parent.left() if self._parent else np.inf))

    def stop(self) -> None:
        self._ends = -np.inf

    def is_stopped(self) -> bool:
        """Whether it was ended, and did not just run out."""
        return self._ends == -np.inf or (self._parent is not None and self._parent.is_stopped())

    @contextmanager
    def paused(self) -> Iterator[None]:
        began = self._paused_at = time.monotonic()
        try:
            with self._parent.paused() if self._parent else nullcontext():
                yield
        finally:
            self._ends += time.monotonic() - began
            self._paused_at = None


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost @ x subject to matrix @ x >= floor, and lower <= x <= upper."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    matrix: sparse.csr_array
    floor: Floats

    def with_ceiling(self, ceiling: float, cost: Floats) -> "Program":
        """Another objective, among the solutions that are this good by the present one."""
        matrix = sparse.vstack([self.matrix, sparse.csr_array(-self.cost[None, :])], format="csr")
        return Program(cost, self.lower, self.upper, self.integer, matrix, np.append(self.floor, -ceiling))


@dataclass(frozen=True, eq=False)
class Solution:
    values: Floats | None  # None if there is none, or time ran out before one was found
    bound: float  # infinite if there is none
    proved: bool  # the solver finished. Only the bound says how good the values are
    duals: Floats | None = None  # of the rows, if a relaxation was solved


@dataclass
class Builder:
    """Collects columns and rows one at a time."""

    cost: list[float] = field(default_factory=list)
    _lower: list[float] = field(default_factory=list)
    _upper: list[float] = field(default_factory=list)
    _integer: list[bool] = field(default_factory=list)
    _columns: list[int] = field(default_factory=list)
    _factors: list[float] = field(default_factory=list)
    _ends: list[int] = field(default_factory=lambda: [0])
    _floor: list[float] = field(default_factory=list)

    def column(self, cost: float = 0.0, lower: float = 0.0, upper: float = 1.0, integer: bool = False) -> int:
        self.cost.append(cost)
        self._lower.append(lower)
        self._upper.append(upper)
        self._integer.append(integer)
        return len(self.cost) - 1

    def at_least(self, floor: float, plus: Sequence[int], minus: Sequence[int] = ()) -> None:
        """sum(plus) - sum(minus) >= floor"""
        self.weighted(floor, [*plus, *minus], [1.0] * len(plus) + [-1.0] * len(minus))

    def weighted(self, floor: float, columns: Sequence[int], factors: Sequence[float]) -> None:
        self._columns += columns
        self._factors += factors
        self._ends.append(len(self._columns))
        self._floor.append(floor)

    def program(self) -> Program:
        shape = (len(self._floor), len(self.cost))
        indices = np.array(self._columns, np.int32), np.array(self._ends, np.int32)
        matrix = sparse.csr_array((np.array(self._factors, float), *indices), shape=shape)
        matrix.sum_duplicates()
        numbers = (np.array(values, float) for values in (self.cost, self._lower, self._upper))
        return Program(*numbers, np.array(self._integer, bool), matrix, np.array(self._floor, float))  # type: ignore[call-arg]


def solve(
    program: Program,
    clock: Clock,
    *,
    relaxed: bool = False,
    start: tuple[Ints, Floats] | None = None,
    most_nodes: int | None = None,
    cutoff: float = np.inf,
) -> Solution:
    """`start` gives some columns' values in a known solution. Above `cutoff`, neither solutions nor the bound count."""
    if not len(program.cost):
        feasible = bool((program.floor <= 0).all())
        return Solution(np.zeros(0) if feasible else None, 0.0 if feasible else np.inf, proved=True)
    if not clock.left():
        return Solution(None, -np.inf, proved=False)
    highs = highspy.Highs()
    options: dict[str, Any] = {"output_flag": False, "time_limit": clock.left(), "mip_rel_gap": 0.0}
    options |= {"mip_abs_gap": _ABSOLUTE_GAP, "mip_max_nodes": most_nodes or 2**31 - 1}
    options["objective_bound"] = float(cutoff)
    options["threads"] = 1  # the other cores belong to the search, and every machine takes the same path
    # This heuristic spends tens of milliseconds on even the smallest program.
    options["mip_heuristic_run_feasibility_jump"] = False
    for name, value in options.items():
        _check(highs.setOptionValue(name, value), f"the option {name}")
    matrix, integer = program.matrix, program.integer & (not relaxed)
    passed = highs.passModel(
        *matrix.shape[::-1], matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0,
        program.cost, program.lower, program.upper, program.floor, np.full(len(program.floor), np.inf),
        matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, integer.astype(np.int32),
    )  # fmt: skip
    _check(passed, "the program")
    if start is not None:
        _check(highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1].astype(float)), "a known solution")
    if not _run(highs, clock):
        return Solution(None, -np.inf, proved=False)
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == highspy.HighsModelStatus.kInfeasible:
        return Solution(None, np.inf, proved=True)
    proved = status == highspy.HighsModelStatus.kOptimal
    found = proved or info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    values = np.array(highs.getSolution().col_value) if found else None
    if proved and not integer.any():
        duals = np.array(highs.getSolution().row_dual)
        rows, columns = dual_bound(program, duals)
        return Solution(values, float(rows.sum() + columns.sum()), proved=True, duals=duals)
    stopped = status.name in ("kTimeLimit", "kInterrupt", "kSolutionLimit")
    bound = info.mip_dual_bound if (proved or stopped) and integer.any() else -np.inf
    if not bound < np.inf:  # only a finished search may claim that there is no solution
        bound = -np.inf
    return Solution(values, bound - _MARGIN - _ROUNDING * abs(bound), proved)


def dual_bound(program: Program, duals: Floats) -> tuple[Floats, Floats]:
    """Each row's and each column's term of a lower bound that holds for any duals y >= 0, however inexact.

    cost @ x  >=  y @ floor + the least that (cost - y @ matrix) @ x can be between lower and upper
    """
    y = np.maximum(duals, 0.0)
    reduced = program.cost - program.matrix.T @ y - _ROUNDING * (abs(program.matrix).T @ y)
    rows, columns = y * program.floor, np.minimum(reduced * program.lower, reduced * program.upper)
    return rows - _ROUNDING * np.abs(rows), columns - _ROUNDING * np.abs(columns)


def _check(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS refused {what}.")


def _run(highs: Any, clock: Clock) -> bool:
    """Whether it ended with an answer that can be read. It works in a thread, or Python would not see Ctrl-C."""
    cancelled, statuses = threading.Event(), []

    def check(event: Any) -> None:
        if cancelled.is_set() or not clock.left():
            event.interrupt()

    for callback in (highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
        callback.subscribe(check)
    thread = threading.Thread(target=lambda: statuses.append(highs.run()), name="HiGHS", daemon=True)
    thread.start()
    try:
        while thread.is_alive() and not clock.is_stopped():
            thread.join(0.1)
        # Inside a linear program of a mixed-integer one, HiGHS asks nobody whether to stop. It is then left behind.
        thread.join(_PATIENCE)
    finally:
        cancelled.set()
    return bool(statuses) and statuses[0] != highspy.HighsStatus.kError
