"""The library's call that judges given devices."""

from hydrocordon.engine.hydraulics import DEFAULT_RUN, simulate
from hydrocordon.model.design import Design
from hydrocordon.model.errors import InputError
from hydrocordon.model.network import Network
from hydrocordon.model.problem import Ids, Problem
from hydrocordon.model.study import Study, make_study
from hydrocordon.workflow.fitting import find_devices


def evaluate(network: Network, problem: Problem | None = None, *, sensors: Ids, valves: Ids) -> Design:
    """Assess given devices. The status is `feasible` if they meet the problem; otherwise `reasons` says why."""
    study = study_of(network, problem)
    devices = find_devices(network, sensors, valves)
    if study.problem.paper_case:
        from hydrocordon.workflow.paper import evaluate_paper

        return evaluate_paper(study, devices)
    from hydrocordon.workflow.stage import run_loadings, set_stage, with_window

    study = with_window(study)
    return set_stage(study, run_loadings(study)).assessed(devices)


def study_of(network: Network, problem: Problem | None) -> Study:
    try:
        return make_study(network, problem or Problem())
    except InputError as error:
        # A model without any demand often cannot be solved either, and naming consumers would not mend that.
        try:
            if not network.demand.any():
                simulate(network, DEFAULT_RUN)
        except InputError as failure:
            raise InputError(*error.faults, *failure.faults) from None
        raise
