"""Solving a program that falls apart into independent blocks, as the surroundings of distant sources do.

Branching on all blocks together multiplies their trees. Most blocks need no branching at all.
"""

import hashlib
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.graph import components
from hydrocordon.basics.money import total
from hydrocordon.optimize.cheapest import ScaledPrices, cheapest, meets
from hydrocordon.optimize.highs import Clock, Program, Solution, dual_bound, solve

_NUDGE = 1e-4  # of the least price: enough to break ties in the relaxation
_INTEGRAL = 1e-7  # nearer a whole number than this, a value is rounded, and the rounded cost is what counts
_TIE_BREAK_NODES = 50  # a count and not a time, so that every run gives the same design
_ROW_RANGE = 1e-9  # the smallest factor that the solver accepts in a row, as a share of the largest


class BlockSolver:
    """Solves programs block by block. It remembers solved blocks, since most stay the same when rows are added."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._solved: dict[bytes, Solution] = {}

    def solve(self, program: Program, penalty: Floats | None = None) -> Solution:
        """The cheapest solution. Among equals it leans to the least `penalty`, which never costs anything.

        One relaxation serves all blocks. Only those that it does not settle are branched on.
        """
        prices = ScaledPrices.of(program.cost)
        scaled = replace(program, cost=prices.cost)
        relaxed = solve(scaled, self._clock, relaxed=True)
        if relaxed.values is None or relaxed.duals is None:
            finished_values = relaxed.values if relaxed.proved else None
            return Solution(finished_values, relaxed.bound * prices.unit, relaxed.proved)
        values = self._nudged(scaled, relaxed.values, penalty).copy()

        column_block, row_block = _find_blocks(program)
        by_row, by_column = dual_bound(scaled, relaxed.duals)
        by_block = np.bincount(np.append(column_block, row_block), np.append(by_column, by_row))
        bounds = prices.in_money(by_block.astype(float))

        proved = True
        is_complete = True
        for block in np.flatnonzero(_unsettled(program, values, column_block, bounds)).tolist():
            columns = np.flatnonzero(column_block == block)
            rows = np.flatnonzero(row_block == block)
            block_penalty = None if penalty is None else penalty[columns]
            solution = self._solve_block(_subprogram(program, columns, rows), block_penalty)
            bounds[block] = max(bounds[block], solution.bound)
            if not solution.proved:
                proved = False
            if solution.values is None:
                is_complete = False
            else:
                values[columns] = solution.values
        return Solution(values if is_complete else None, float(bounds.sum()), proved)

    def _nudged(self, program: Program, values: Floats, penalty: Floats | None) -> Floats:
        """The relaxation's values with ties broken by the penalty, or else `values` as they are."""
        if penalty is None or not penalty.any():
            return values
        nudge = _NUDGE * _least_price(program.cost) * penalty
        nudged = solve(replace(program, cost=program.cost + nudge), self._clock, relaxed=True)
        if nudged.proved and nudged.values is not None:
            return nudged.values
        return values

    def _solve_block(self, block: Program, penalty: Floats | None) -> Solution:
        key = _digest(block)
        if key not in self._solved:
            solution = cheapest(block, self._clock)
            if solution.proved and solution.values is not None and penalty is not None and penalty @ solution.values:
                solution = replace(solution, values=self._break_tie(block, solution.values, penalty))
            self._solved[key] = solution
        return self._solved[key]

    def _break_tie(self, block: Program, values: Floats, penalty: Floats) -> Floats:
        """A solution that is as cheap as `values`, with as little penalty as a short search finds."""
        scaled = replace(block, cost=block.cost / _least_price(block.cost))
        tied = scaled.with_ceiling(float(scaled.cost @ values.round()) + _INTEGRAL, penalty)
        start = (np.arange(len(values)), values)
        preferred = solve(tied, self._clock, start=start, most_nodes=_TIE_BREAK_NODES).values
        # The ceiling holds only within the solver's tolerance.
        if preferred is None or total(block.cost[preferred > 0.5]) > total(block.cost[values > 0.5]):
            return values
        return preferred


def _least_price(cost: Floats) -> float:
    """The least price above 0, but within the range that the solver accepts in one row."""
    if not cost.any():
        return 1.0
    return max(float(cost[cost > 0].min()), float(cost.max()) * _ROW_RANGE)


def _find_blocks(program: Program) -> tuple[Ints, Ints]:
    """The block of each column and of each row."""
    rows, columns = program.matrix.shape
    row_of_entry = np.repeat(np.arange(rows), np.diff(program.matrix.indptr))
    block = components(columns + rows, program.matrix.indices, columns + row_of_entry)
    return block[:columns], block[columns:]


def _unsettled(program: Program, values: Floats, column_block: Ints, bounds: Floats) -> Mask:
    """By block: whether the relaxed values are fractions, or cost more than the block's bound."""
    rounded = values.round()
    costs = np.bincount(column_block, program.cost * rounded, len(bounds)).astype(float)
    is_fraction = program.integer & (np.abs(values - rounded) > _INTEGRAL)
    has_fraction = np.bincount(column_block, is_fraction, len(bounds)) > 0
    return has_fraction | ~meets(costs, bounds)


def _subprogram(program: Program, columns: Ints, rows: Ints) -> Program:
    return Program(
        cost=program.cost[columns],
        lower=program.lower[columns],
        upper=program.upper[columns],
        integer=program.integer[columns],
        matrix=program.matrix[rows][:, columns],
        row_lower=program.row_lower[rows],
    )


def _digest(block: Program) -> bytes:
    matrix = block.matrix
    arrays = (block.cost, block.lower, block.upper, block.row_lower, matrix.data, matrix.indices, matrix.indptr)
    return hashlib.sha256(b"|".join(array.tobytes() for array in arrays)).digest()
