"""Solving a program that falls apart into independent blocks, as the surroundings of distant sources do.

Branching on all blocks together multiplies their trees. Most blocks need no branching at all.
"""

import hashlib
from dataclasses import replace

import numpy as np

from hydrocordon.model.graph import components
from hydrocordon.model.network import Floats, Ints
from hydrocordon.optimize.solver import ABSOLUTE_GAP, Clock, Program, Solution, solve

_NUDGE = 1e-4  # of the least price: enough to break ties in the relaxation
_TIE_BREAK_NODES = 50  # a count and not a time, so that every run gives the same design


class BlockSolver:
    """Remembers solved blocks, since most stay the same when a few rows are added."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._solved: dict[bytes, Solution] = {}

    def solve(self, program: Program, dislike: Floats | None = None) -> Solution:
        """Among the cheapest solutions, lean to those with the least `dislike`. That never costs anything."""
        priced = program.cost[program.cost > 0]
        # HiGHS's tolerances are absolute, so the prices are put in units of the least one.
        unit = max(float(priced.min()), float(priced.max()) * 1e-9) if len(priced) else 1.0
        program = replace(program, cost=program.cost / unit)
        relaxed = solve(program, self._clock, relaxed=True)
        if relaxed.values is None or not relaxed.proved:
            return Solution(None, relaxed.bound * unit, relaxed.proved)
        values = relaxed.values
        if dislike is not None and dislike.any():
            nudged = solve(replace(program, cost=program.cost + _NUDGE * dislike), self._clock, relaxed=True)
            values = nudged.values if nudged.proved and nudged.values is not None else values
        block, row_block = _blocks(program)
        floors = np.bincount(block, program.cost * relaxed.values)
        fractional = np.bincount(block, program.integer & (np.abs(values - values.round()) > 1e-7)) > 0
        unsettled = fractional | (np.bincount(block, program.cost * values) > floors + ABSOLUTE_GAP)
        values, proved, complete = values.copy(), True, True
        for which in np.flatnonzero(unsettled).tolist():
            columns = np.flatnonzero(block == which)
            part = _part(program, columns, np.flatnonzero(row_block == which))
            solution = self._branch(part, None if dislike is None else dislike[columns])
            floors[which], proved = max(floors[which], solution.bound), proved and solution.proved
            if solution.values is None:
                complete = False
            else:
                values[columns] = solution.values
        return Solution(values if complete else None, float(floors.sum()) * unit, proved)

    def _branch(self, part: Program, dislike: Floats | None) -> Solution:
        arrays = (part.cost, part.lower, part.upper, part.floor, part.matrix.data, part.matrix.indices)
        key = hashlib.sha256(b"|".join(array.tobytes() for array in (*arrays, part.matrix.indptr))).digest()
        if key not in self._solved:
            solution = solve(part, self._clock)
            if solution.proved and solution.values is not None and dislike is not None and dislike @ solution.values:
                start = np.arange(len(part.cost)), solution.values
                tied = part.with_ceiling(solution.bound + ABSOLUTE_GAP, dislike)
                liked = solve(tied, self._clock, start=start, most_nodes=_TIE_BREAK_NODES).values
                if liked is not None and part.cost @ liked.round() <= solution.bound + 2 * ABSOLUTE_GAP:
                    solution = replace(solution, values=liked)
            self._solved[key] = solution
        return self._solved[key]


def _blocks(program: Program) -> tuple[Ints, Ints]:
    """The block of each column and of each row."""
    rows, columns = program.matrix.shape
    row = np.repeat(np.arange(rows), np.diff(program.matrix.indptr))
    label = components(columns + rows, program.matrix.indices, columns + row)
    return label[:columns], label[columns:]


def _part(program: Program, columns: Ints, rows: Ints) -> Program:
    by_column = (array[columns] for array in (program.cost, program.lower, program.upper, program.integer))
    return Program(*by_column, program.matrix[rows][:, columns], program.floor[rows])  # type: ignore[call-arg,arg-type]
