"""What becomes of a design whose simulations of supply were stopped, by Ctrl-C or by the time limit."""

from dataclasses import replace

from hydrocordon.basics.phrases import count, listing
from hydrocordon.checks.supply import OutOfTime, SupplyCheck
from hydrocordon.model.design import Design, with_supply

STOPPED_BY_USER = "The work was interrupted. This is the best design that had been found."
_STOPPED_BY_TIME = "The time limit ended the simulations of supply. This is the best design that had been found."


def stopped(design: Design, stop: KeyboardInterrupt | OutOfTime) -> Design:
    """The design with a message that says why the work ended early."""
    message = STOPPED_BY_USER if isinstance(stop, KeyboardInterrupt) else _STOPPED_BY_TIME
    return replace(design, notices=(*design.notices, message))


def unchecked(design: Design, supply: SupplyCheck) -> Design:
    """Mark as infeasible a design that has not been held to the rules on supply. It keeps the simulated rows."""
    simulated = supply.simulated(design.playbook)
    done = {row.sensor for row in simulated}
    left = [row.sensor for row in design.playbook if row.sensor not in done]
    if left:
        what = f"Supply was not checked for {count(len(left), 'alarm')} ({listing(left)})"
    else:
        what = "Its rows were not checked against the smallest sealed areas of their entry points"
    reason = f"{what}, so it is not known to keep the supply. Run verify on it, or allow more time."
    return replace(with_supply(design, simulated, {}), status="infeasible", reasons=(reason, *design.reasons))
