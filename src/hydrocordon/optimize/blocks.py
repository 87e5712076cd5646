"""Solving a program that falls apart into independent blocks, as the surroundings of distant sources do.

Branching on all blocks together multiplies their trees. Most blocks need no branching at all.
"""

import hashlib
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.graph import components
from hydrocordon.basics.money import total
from hydrocordon.optimize.cheapest import Units, cheapest, meets
from hydrocordon.optimize.highs import Clock, Program, Solution, dual_bound, solve

_NUDGE = 1e-4  # of the least price: enough to break ties in the relaxation
_INTEGRAL = 1e-7  # nearer a whole number than this, a value is rounded, and the rounded cost is what counts
_TIE_BREAK_NODES = 50  # a count and not a time, so that every run gives the same design


class BlockSolver:
    """Remembers solved blocks, since most stay the same when a few rows are added."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._solved: dict[bytes, Solution] = {}

    def solve(self, program: Program, penalty: Floats | None = None) -> Solution:
        """Among the cheapest solutions, lean to those with the least `penalty`. That never costs anything."""
        units = Units.of(program.cost)
        scaled = replace(program, cost=units.cost)
        relaxed = solve(scaled, self._clock, relaxed=True)
        if relaxed.values is None or relaxed.duals is None:
            return Solution(relaxed.values if relaxed.proved else None, relaxed.bound * units.unit, relaxed.proved)
        values = relaxed.values
        if penalty is not None and penalty.any():
            nudge = _NUDGE * _least(units.cost) * penalty
            nudged = solve(replace(program, cost=units.cost + nudge), self._clock, relaxed=True)
            values = nudged.values if nudged.proved and nudged.values is not None else values
        block, row_block = _blocks(program)
        by_row, by_column = dual_bound(scaled, relaxed.duals)
        floors = units.money(np.bincount(np.append(block, row_block), np.append(by_column, by_row)).astype(float))
        costs = np.bincount(block, program.cost * values.round(), len(floors)).astype(float)
        fractional = program.integer & (np.abs(values - values.round()) > _INTEGRAL)
        unsettled = (np.bincount(block, fractional, len(floors)) > 0) | ~meets(costs, floors)
        values, proved, complete = values.copy(), True, True
        for which in np.flatnonzero(unsettled).tolist():
            columns = np.flatnonzero(block == which)
            part = _part(program, columns, np.flatnonzero(row_block == which))
            solution = self._branch(part, None if penalty is None else penalty[columns])
            floors[which], proved = max(floors[which], solution.bound), proved and solution.proved
            if solution.values is None:
                complete = False
            else:
                values[columns] = solution.values
        return Solution(values if complete else None, float(floors.sum()), proved)

    def _branch(self, part: Program, penalty: Floats | None) -> Solution:
        arrays = (part.cost, part.lower, part.upper, part.floor, part.matrix.data, part.matrix.indices)
        key = hashlib.sha256(b"|".join(array.tobytes() for array in (*arrays, part.matrix.indptr))).digest()
        if key not in self._solved:
            solution = cheapest(part, self._clock)
            if solution.proved and solution.values is not None and penalty is not None and penalty @ solution.values:
                solution = replace(solution, values=self._break_tie(part, solution.values, penalty))
            self._solved[key] = solution
        return self._solved[key]

    def _break_tie(self, part: Program, values: Floats, penalty: Floats) -> Floats:
        scaled = replace(part, cost=part.cost / _least(part.cost))
        tied = scaled.with_ceiling(float(scaled.cost @ values.round()) + _INTEGRAL, penalty)
        preferred = solve(tied, self._clock, start=(np.arange(len(values)), values), most_nodes=_TIE_BREAK_NODES).values
        # The ceiling holds only within the solver's tolerance.
        if preferred is None or total(part.cost[preferred > 0.5]) > total(part.cost[values > 0.5]):
            return values
        return preferred


def _least(cost: Floats) -> float:
    """The least price, but within the range that the solver accepts in one row."""
    return max(float(cost[cost > 0].min()), float(cost.max()) * 1e-9) if cost.any() else 1.0


def _blocks(program: Program) -> tuple[Ints, Ints]:
    """The block of each column and of each row."""
    rows, columns = program.matrix.shape
    row = np.repeat(np.arange(rows), np.diff(program.matrix.indptr))
    label = components(columns + rows, program.matrix.indices, columns + row)
    return label[:columns], label[columns:]


def _part(program: Program, columns: Ints, rows: Ints) -> Program:
    by_column = (array[columns] for array in (program.cost, program.lower, program.upper, program.integer))
    return Program(*by_column, program.matrix[rows][:, columns], program.floor[rows])  # type: ignore[call-arg,arg-type]
