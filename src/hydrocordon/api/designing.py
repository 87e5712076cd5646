"""Choosing devices, judging given ones, and replaying a design."""

import functools
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import MAX_PRICE
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.formats.text import PathLike
from hydrocordon.model.design import Design, Frontier
from hydrocordon.model.network import Network
from hydrocordon.model.problem import Ids, Problem
from hydrocordon.model.replay import Replay, ReplayOptions
from hydrocordon.model.saved import devices_of, find_devices, is_unedited, study_for
from hydrocordon.model.study import Study
from hydrocordon.questions.earlier import is_earlier, missed_deadline, review
from hydrocordon.questions.route import solver_for, study_of
from hydrocordon.workers.ensemble import Ensemble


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
        with _supply(study, workers, executor) as supply:
            return solver_for(study, supply=supply).design()
    from hydrocordon.replay.repair import design_until_it_holds

    options = ReplayOptions() if verify is True else verify
    if (options.delay, options.horizon, options.demand_scale, options.demand_noise) != (None,) * 4:
        raise InputError("A design is replayed with its own delay, horizon and demands. Set them in Problem.")
    with ensemble_for(network, workers, executor) as ensemble:
        return design_until_it_holds(study, options, ensemble)


def evaluate(network: Network, problem: Problem | None = None, *, sensors: Ids, valves: Ids) -> Design:
    """Assess given devices. The status is `feasible` if they meet the problem; otherwise `reasons` says why."""
    study, devices = study_of(network, problem), find_devices(network, sensors, valves)
    with _supply(study, None, None) as supply:
        return solver_for(study, supply=supply).evaluate(devices)


def frontier(
    network: Network,
    problem: Problem | None = None,
    *,
    points: int = 11,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Frontier:
    """The best design at each of up to `points` budgets, from nothing to the problem's budget.

    Without a budget the frontier ends at the cost of full containment. The time limit is for all points together.
    `workers` and `executor` simulate supply, for `max_unserved` and `critical`.
    """
    from hydrocordon.questions.frontier import trace_frontier

    problem = problem or Problem()
    if problem.paper_case or problem.strict or not 2 <= points <= 200:
        raise InputError("A frontier takes 2 to 200 --points, and neither --paper-case nor --strict.")
    study = study_of(network, problem if problem.budget is not None else replace(problem, budget=MAX_PRICE))
    with _supply(study, workers, executor) as supply:
        return trace_frontier(solver_for(study, supply=supply), points, to_containment=problem.budget is None)


def verify(
    network: Network,
    design: Design,
    options: ReplayOptions | None = None,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    resume_in: PathLike | None = None,
) -> Replay:
    """Carry a tracer through the design in EPANET, following its playbook.

    Events run on `executor`, or on `workers` processes (default: one for each core; 1 stays in this process).
    Finished events are kept in the folder `resume_in`, and a later call does not run them again.
    """
    from hydrocordon.replay.order import with_order
    from hydrocordon.replay.plan import plan_trials
    from hydrocordon.replay.rows import with_rows
    from hydrocordon.replay.run import run_trials
    from hydrocordon.replay.stress import stress_test

    options, ensemble = options or ReplayOptions(), ensemble_for(network, workers, executor)
    if design.cost is None:
        raise InputError("The design is infeasible and has no devices, so there is nothing to replay.")
    study = study_for(network, design, options.allow_other_network)
    notices = [] if design.network_hash == network.digest else [f"The design was made for {design.network_name}."]
    broken: tuple[str, ...] = ()
    if not is_unedited(study, design):
        fresh = solver_for(study).evaluate(devices_of(network, design))
        notices += ["The devices were edited, so their playbook was worked out afresh.", *fresh.reasons[:10]]
        # It is still held to what it promised.
        promised = design if design.sources else replace(fresh, unavoidable=design.unavoidable)
        design = replace(promised, playbook=fresh.playbook)
        broken = tuple(f"With the edited devices, {claim}" for claim in missed_deadline(study, fresh))
    elif is_earlier(study, design):
        found = review(study, design)
        broken = found.broken
        notices += found.outdated
    trials = plan_trials(study, design, options, notices)
    with ensemble:
        replay = run_trials(study, design, options, trials, ensemble, notices, resume_in)
        supply = SupplyCheck(study, ensemble)
        solver = functools.cache(functools.partial(solver_for, study, design.observations, supply=supply))
        replay = with_rows(replay, design, supply, solver, every=options.sources is None)
        replay = with_order(replay, study, design, options, ensemble)
    return replace(replay, stress=stress_test(study, design), broken=(*broken, *replay.broken))


@contextmanager
def _supply(study: Study, workers: int | None, executor: Executor | None) -> Iterator[SupplyCheck]:
    """For a design without a replay, in which only supply and a --measure have work for workers."""
    capped = study.keeps_supply or study.question.measure
    if not capped and (workers is not None or executor is not None):
        raise InputError(
            "--workers and --scheduler apply only to a replay, --max-unserved, --critical or --measure. "
            "Add one, or drop them."
        )
    with ensemble_for(study.network, workers, executor) if capped else Ensemble(workers=1) as ensemble:
        yield SupplyCheck(study, ensemble)


def ensemble_for(network: Network, workers: int | None, executor: Executor | None) -> Ensemble:
    if network.model is None:
        raise InputError(f"{network.name} is a list of links, which EPANET cannot replay. Use an EPANET model.")
    if workers is not None and (executor is not None or workers < 1):
        raise InputError("--workers must be 1 or more, and does not apply to a cluster or executor of your own.")
    return Ensemble(executor, workers)
