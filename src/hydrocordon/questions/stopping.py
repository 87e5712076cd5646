"""What becomes of a design whose simulations of supply were stopped, by Ctrl-C or by the time limit."""

from dataclasses import replace

from hydrocordon.basics.phrases import count, listing
from hydrocordon.checks.supply import OutOfTime, SupplyCheck
from hydrocordon.model.design import Design, with_supply

Stop = KeyboardInterrupt | OutOfTime
STOPS = (KeyboardInterrupt, OutOfTime)
STOPPED_BY_USER = "The work was interrupted. This is the best design that had been found."
_STOPPED_BY_TIME = "The time limit ended the simulations of supply. This is the best design that had been found."


def stopped(design: Design, stop: Stop) -> Design:
    """The design with a notice of why the work ended early."""
    notice = STOPPED_BY_USER if isinstance(stop, KeyboardInterrupt) else _STOPPED_BY_TIME
    return replace(design, notices=(*design.notices, notice))


def unchecked(design: Design, supply: SupplyCheck) -> Design:
    """A design that has not been held to the rules on supply, with those rows that were simulated."""
    rows = supply.simulated(design.playbook)
    left = [row.sensor for row in design.playbook if row.sensor not in {done.sensor for done in rows}]
    what = "Its rows were not checked against the tightest cordons of their sources"
    if left:
        what = f"Supply was not checked for {count(len(left), 'alarm')} ({listing(left)})"
    reason = f"{what}, so it is not known to keep the supply. Run verify on it, or allow more time."
    return replace(with_supply(design, rows, {}), status="infeasible", reasons=(reason, *design.reasons))
