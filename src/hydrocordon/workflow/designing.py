"""The library's calls that choose devices."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

from hydrocordon.model.design import Design, Frontier, Observation
from hydrocordon.model.errors import InputError
from hydrocordon.model.limits import MAX_PRICE
from hydrocordon.model.network import Network
from hydrocordon.model.problem import Problem
from hydrocordon.model.progress import tell
from hydrocordon.model.replay import ReplayOptions
from hydrocordon.model.study import Study
from hydrocordon.workflow.evaluating import study_of


def design(
    network: Network,
    problem: Problem | None = None,
    *,
    verify: bool | ReplayOptions = False,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Design:
    """The best sensors and valves for a problem, checked by an independent assessment of every event.

    With `verify`, the design is replayed in EPANET and solved again until it holds or `reasons` says why it
    does not; `Design.replay` then has the last replay. `workers` and `executor` are as in `verify`.
    """
    study = study_of(network, problem)
    if not verify:
        if workers is not None or executor is not None:
            raise InputError("--workers and --scheduler apply only to a replay. Add --verify, or drop them.")
        return _solver(study)[1]((), None)
    from hydrocordon.replay.ensemble import Ensemble
    from hydrocordon.workflow.feedback import design_until_it_holds
    from hydrocordon.workflow.verifying import check_replayable

    check_replayable(network, workers, executor)
    options = ReplayOptions() if verify is True else verify
    if (options.delay, options.horizon, options.demand_scale, options.demand_noise) != (None,) * 4:
        raise InputError("A design is replayed with its own delay, horizon and demands. Set them in Problem.")
    with Ensemble(executor, workers) as ensemble:
        return design_until_it_holds(*_solver(study), options, ensemble)


def _solver(study: Study) -> tuple[Study, Callable[[Sequence[Observation], Design | None], Design]]:
    # Each route is imported when taken: the paper's cases need no compiled code.
    if study.problem.paper_case:
        from hydrocordon.workflow.paper import design_paper

        return study, lambda observations, before: design_paper(study)
    tell("Loading the front (the first run compiles it)")
    from hydrocordon.workflow.stage import run_loadings, set_stage, with_window
    from hydrocordon.workflow.timed import design_timed

    study = with_window(study)
    loadings = run_loadings(study)
    return study, lambda observations, before: design_timed(set_stage(study, loadings, observations), before)


def frontier(network: Network, problem: Problem | None = None, *, points: int = 11) -> Frontier:
    """The best design at each of up to `points` budgets, from nothing to the problem's budget.

    Without a budget the frontier ends at the cost of full containment. The time limit is for all points together.
    """
    from hydrocordon.workflow.budget import trace_frontier
    from hydrocordon.workflow.stage import run_loadings, set_stage, with_window

    problem = problem or Problem()
    if problem.paper_case or problem.strict or not 2 <= points <= 200:
        raise InputError("A frontier takes 2 to 200 --points, and neither --paper-case nor --strict.")
    study = study_of(network, problem if problem.budget is not None else replace(problem, budget=MAX_PRICE))
    study = with_window(study)
    return trace_frontier(set_stage(study, run_loadings(study)), points, to_containment=problem.budget is None)
