"""The frontier's chart, as shares of its width and height."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hydrocordon.basics import phrases
from hydrocordon.basics.arrays import Floats
from hydrocordon.model.design import Design, Frontier
from hydrocordon.wording import verdict_of
from hydrocordon.wording.contaminant import UNITS

_MAX_INTERVALS = 5  # between the ticks of an axis
_ROUNDING = 1e-9  # a top that is this near to a tick needs no further one


class _BoundStep(NamedTuple):
    """No design that costs from `left` to `right` has a risk below `bound`."""

    left: float
    right: float
    bound: float


def chart(frontier: Frontier) -> dict[str, Any]:
    """What the page's template needs to draw risk against cost, with every position as a share of its axis."""
    designs = frontier.points
    verdict = verdict_of(designs[0])
    points = _costs_and_risks(designs)
    alone = _costs_and_risks(frontier.sensors_alone)
    top_cost, top_risk = np.vstack([points, alone]).max(axis=0)

    # Ticks are round in the unit that is shown, which for a measure of harm need not be that of the risk.
    measure = designs[0].settings.measure
    to_shown_unit = UNITS[measure].per_si if measure else 1
    cost_ticks = ticks(top_cost)
    risk_ticks = [tick / to_shown_unit for tick in ticks(top_risk * to_shown_unit)]
    width = cost_ticks[-1]
    height = risk_ticks[-1]
    size = np.array([width, height])
    steps = list(_bound_steps(designs, first_cost=points[0, 0], last_cost=points[-1, 0]))
    return {
        "points": (points / size).tolist(),
        "alone": (alone / size).tolist(),
        "costs": [(tick / width, phrases.amount(tick)) for tick in cost_ticks],
        "risks": [(tick / height, verdict.risk_text(tick)) for tick in risk_ticks],
        "bounds": [(step.left / width, step.right / width, step.bound / height) for step in steps],
        "band": [(_gap_outline(points, step) / size).round(5).tolist() for step in steps],
    }


def ticks(top: float) -> list[float]:
    """Round values for an axis, from 0 to the first that reaches `top`."""
    if not top:
        top = 1.0
    power = 10 ** np.floor(np.log10(top / _MAX_INTERVALS))
    factor = next(factor for factor in (1, 2, 5, 10) if top <= _MAX_INTERVALS * factor * power * (1 + _ROUNDING))
    step = float(factor * power)
    intervals = int(np.ceil(top / step - _ROUNDING))
    return [step * tick for tick in range(intervals + 1)]


def _costs_and_risks(designs: Sequence[Design]) -> Floats:
    return np.array([(design.cost, design.risk) for design in designs], float).reshape(-1, 2)


def _bound_steps(designs: Sequence[Design], first_cost: float, last_cost: float) -> Iterator[_BoundStep]:
    """The bounds as a staircase. A bound holds for its budget and smaller ones, so a slope would claim too much."""
    proved = []
    for design in designs:
        budget = design.settings.budget
        if budget is not None and design.bound is not None:
            proved.append((budget, design.bound))
    proved.sort()
    left = first_cost
    for position, (holds_to, _) in enumerate(proved):
        right = min(holds_to, last_cost)
        if right > left:
            yield _BoundStep(left, right, max(bound for _, bound in proved[position:]))
            left = right


def _gap_outline(points: Floats, step: _BoundStep) -> Floats:
    """The area between one step and the curve. The line between two designs is no design, and may dip below it."""
    costs, risks = points.T
    meets_bound = np.interp(-step.bound, -risks, costs)  # negated, because interp needs rising values
    right = float(np.clip(meets_bound, step.left, step.right))
    between = costs[(step.left < costs) & (costs < right)]
    along = np.array([step.left, *between, right])
    top = np.column_stack([along, np.interp(along, costs, risks).clip(step.bound)])
    return np.array([(step.left, step.bound), *top, (right, step.bound)])
