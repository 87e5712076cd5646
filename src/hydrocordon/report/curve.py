"""The frontier's chart, as shares of its width and height."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hydrocordon.basics import phrases
from hydrocordon.basics.arrays import Floats
from hydrocordon.model.design import Design, Frontier
from hydrocordon.wording import verdict_of
from hydrocordon.wording.contaminant import UNITS


def chart(frontier: Frontier) -> dict[str, Any]:
    designs, verdict = frontier.points, verdict_of(frontier.points[0])
    points = np.array([(design.cost, design.risk) for design in designs], float)
    alone = np.array([(design.cost, design.risk) for design in frontier.sensors_alone], float).reshape(-1, 2)
    unit = UNITS[designs[0].settings.measure][2] if designs[0].settings.measure else 1
    cost, risk = map(ticks, np.vstack([points, alone]).max(axis=0) * (1, unit))
    risk = [tick / unit for tick in risk]
    size, steps = np.array([cost[-1], risk[-1]]), list(_floor(designs, points[0, 0], points[-1, 0]))
    return {
        "points": (points / size).tolist(),
        "alone": (alone / size).tolist(),
        "costs": [(tick / cost[-1], phrases.amount(tick)) for tick in cost],
        "risks": [(tick / risk[-1], verdict.risk_text(tick)) for tick in risk],
        "floor": [(left / cost[-1], right / cost[-1], bound / risk[-1]) for left, right, bound in steps],
        "band": [(_outline(points, *step) / size).round(5).tolist() for step in steps],
    }


def _floor(designs: Sequence[Design], left: float, last: float) -> Iterator[tuple[float, float, float]]:
    """Steps of (from, to, bound). A bound holds for its budget and smaller ones, so a slope would claim too much."""
    proved = [(one.settings.budget, one.bound) for one in designs]
    bounds = sorted((budget, bound) for budget, bound in proved if budget is not None and bound is not None)
    for at, (budget, _) in enumerate(bounds):
        if (right := min(budget, last)) > left:
            yield left, right, max(bound for _, bound in bounds[at:])
            left = right


def _outline(points: Floats, left: float, right: float, bound: float) -> Floats:
    """The area between one step and the curve. The line between two designs is no design, and may dip below it."""
    costs, risks = points.T
    right = float(np.clip(np.interp(-bound, -risks, costs), left, right))
    along = np.array([left, *costs[(left < costs) & (costs < right)], right])
    top = np.column_stack([along, np.interp(along, costs, risks).clip(bound)])
    return np.array([(left, bound), *top, (right, bound)])


def ticks(top: float) -> list[float]:
    top = top or 1.0
    power = 10 ** np.floor(np.log10(top / 5))
    step = float(next(size * power for size in (1, 2, 5, 10) if top <= 5 * size * power * (1 + 1e-9)))
    return [step * at for at in range(int(np.ceil(top / step - 1e-9)) + 1)]
