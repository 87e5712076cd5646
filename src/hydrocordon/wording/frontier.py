"""What is said of a frontier as a whole, or of a plan in phases."""

import math

from hydrocordon.basics.phrases import count
from hydrocordon.model.design import Frontier, known
from hydrocordon.wording.points import Point, rounded_down
from hydrocordon.wording.verdict import Verdict

NESTING = (
    "Each phase keeps all that was bought before. That adds no more risk than the distance from its own risk to the "
    "least that any plan for that total alone could leave."
)


def point_title(frontier: Frontier, position: int) -> str:
    """What one of the designs is to its reader, to stand before its headline."""
    number = position + 1
    if frontier.phases:
        return "Phase 1" if number == 1 else f"Phases 1 to {number} together"
    if position == frontier.answer:
        return f"For your budget, at point {number}"
    if position == frontier.knee:
        return f"Best value, at point {number}"
    return f"Point {number}"


def unfinished(frontier: Frontier) -> Point:
    """That the run did not come to its end, if that is so."""
    if frontier.complete:
        return Point("Not complete", "")
    found = count(len(frontier.points), "phase" if frontier.phases else "point")
    return Point(
        "Not complete", f"The run was stopped, or is still going, with {found} so far. A full run may do better."
    )


def whose_files(frontier: Frontier, position: int) -> Point:
    """Where to find a design, if design.json is not it."""
    if position == frontier.knee:
        return Point("Which design", "")
    if frontier.phases:
        others = f"those of phase {frontier.knee + 1}. This phase"
    else:
        others = f"those of point {frontier.knee + 1}, the best value. Point {position + 1}"
    return Point(
        "Which design", f"design.json, its tables and its layers are {others} is in design-{position + 1}.json."
    )


def nesting_cost(verdict: Verdict) -> str | None:
    """The most by which a phase is worse than the best plan for its total alone, rounded up. None without a bound."""
    design = verdict.design
    if design.bound is None:
        return None
    excess = known(design.risk) - design.bound
    if design.status == "optimal" or excess <= 0:
        return "none"
    people = verdict.headcount.people
    if people and not design.settings.measure:
        return f"at most {verdict.risk_amount(math.ceil(round(excess * people, 6)) / people)}"
    below = rounded_down(excess)
    if not math.isclose(below, excess):
        excess = below + 10.0 ** (math.floor(math.log10(excess)) - 2)
    return f"at most {verdict.risk_amount(excess)}"
