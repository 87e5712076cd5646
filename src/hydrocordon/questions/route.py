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
    try:
        study = make_study(network, problem or Problem())
    except InputError as error:
        # A model without any demand often cannot be solved either, and naming consumers would not mend that.
        try:
            if not network.demand.any():
                simulate(network, DEFAULT_RUN)
        except InputError as failure:
            raise InputError(*error.faults, *failure.faults) from None
        raise
    valves = study.valves
    valveless = not valves.fixed.any() and (study.settings.max_valves == 0 or not valves.permitted.any())
    if isinstance(study.question, Budget) and (valveless or study.question.measure) and study.settings.notice is None:
        said = (
            f"This design shuts no valve, so an alarm is answered by a notice not to drink, which takes the delay "
            f"of {duration(study.timing.delay)}. Give --notice for another time."
        )
        return replace(study.changed(notice=study.timing.delay), notices=(*study.notices, said))
    return study


def solver_for(
    study: Study,
    observations: Sequence[Observation] = (),
    flows: Sequence[Flows] = (),
    supply: SupplyCheck | None = None,
) -> Solver:
    """Run the hydraulics, unless `flows` stand in for them. Each solver is imported only when it is needed."""
    if isinstance(study.question, PaperCase):
        from hydrocordon.questions.paper import PaperSolver

        return PaperSolver(study)
    tell("Loading the transport")
    from hydrocordon.questions.containment import ContainmentSolver
    from hydrocordon.questions.supply import SupplySolver
    from hydrocordon.spread.events import Events

    events = Events(*((study, flows) if flows else run_window(study)), observations)
    supply = supply or SupplyCheck(study, Ensemble(workers=1))
    supply.study = events.study
    if isinstance(study.question, SensorsAlone):
        from hydrocordon.questions.sensors import SensorsSolver

        if study.redundancy > 1:
            raise InputError("--redundancy does not apply to a --measure. Drop one.")
        return SensorsSolver(events, supply.ensemble)
    if isinstance(study.question, Budget):
        from hydrocordon.questions.budget import BudgetSolver
        from hydrocordon.questions.budget_supply import SupplyBudgetSolver

        return (SupplyBudgetSolver if study.keeps_supply else BudgetSolver)(events, supply)
    return (SupplySolver if study.keeps_supply else ContainmentSolver)(events, supply)
