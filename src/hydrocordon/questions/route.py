"""The route from a problem to its solver."""

from collections.abc import Sequence
from dataclasses import replace

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.phrases import duration
from hydrocordon.basics.progress import tell
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.epanet.hydraulics import DEFAULT_RUN, simulate
from hydrocordon.epanet.window import run_window
from hydrocordon.model.design import Observation
from hydrocordon.model.network import Flows, Network
from hydrocordon.model.problem import Problem
from hydrocordon.model.question import Budget, PaperCase, SensorsAlone
from hydrocordon.model.study import Study, make_study
from hydrocordon.questions.solver import Solver
from hydrocordon.workers.ensemble import Ensemble


def study_of(network: Network, problem: Problem | None) -> Study:
    """Lay a user's problem on a network. A budget that can shut no valve gets a notice not to drink by default."""
    if problem is None:
        problem = Problem()
    try:
        study = make_study(network, problem)
    except InputError as error:
        # A model without any demand often cannot be solved either, and naming consumers would not mend that.
        try:
            if not network.demand.any():
                simulate(network, DEFAULT_RUN)
        except InputError as failure:
            raise InputError(*error.faults, *failure.faults) from None
        raise
    if isinstance(study.question, Budget) and _shuts_no_valve(study) and study.settings.notice is None:
        message = (
            f"This design shuts no valve, so an alarm is answered by a notice not to drink, which takes the delay "
            f"of {duration(study.timing.delay)}. Give --notice for another time."
        )
        return replace(study.changed(notice=study.timing.delay), notices=(*study.notices, message))
    return study


def _shuts_no_valve(study: Study) -> bool:
    if study.question.measure:
        return True
    if study.valves.fixed.any():
        return False
    return study.settings.max_valves == 0 or not study.valves.permitted.any()


def solver_for(
    study: Study,
    observations: Sequence[Observation] = (),
    flows: Sequence[Flows] = (),
    supply: SupplyCheck | None = None,
) -> Solver:
    """Run the hydraulics, unless `flows` stand in for them, and make the solver for the study's question.

    A `supply` that is given is told the window that the hydraulics settle, since its owner may go on using it.
    Each solver is imported only when it is needed, because the compiled code behind it is slow to load.
    """
    if isinstance(study.question, PaperCase):
        from hydrocordon.questions.paper import PaperSolver

        return PaperSolver(study)

    tell("Loading the transport")
    from hydrocordon.questions.containment import ContainmentSolver
    from hydrocordon.questions.supply import SupplySolver
    from hydrocordon.spread.events import Events

    if not flows:
        study, flows = run_window(study)
    events = Events(study, flows, observations)
    if supply is None:
        supply = SupplyCheck(study, Ensemble(workers=1))
    else:
        supply.use_window(study.timing.start_window)

    if isinstance(study.question, SensorsAlone):
        from hydrocordon.questions.sensors import SensorsSolver

        return SensorsSolver(events, supply.ensemble)
    if isinstance(study.question, Budget):
        from hydrocordon.questions.budget import BudgetSolver
        from hydrocordon.questions.budget_supply import SupplyBudgetSolver

        return SupplyBudgetSolver(events, supply) if study.keeps_supply else BudgetSolver(events, supply)
    return SupplySolver(events, supply) if study.keeps_supply else ContainmentSolver(events, supply)
