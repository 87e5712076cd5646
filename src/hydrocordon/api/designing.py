"""Choosing devices, judging given ones, and replaying a design."""

import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from itertools import accumulate, pairwise
from numbers import Real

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

_MAX_FRONTIER_POINTS = 200
_MAX_PHASES = 20
# The default time limits. With the assessment of each point, they come to under three and two times one design's.
_FRONTIER_SECONDS = 100.0
_PHASES_SECONDS = 75.0
_MAX_REASONS = 10  # why edited devices fail in the model; the replay is the answer, so a few will do


def design(
    network: Network,
    problem: Problem | None = None,
    *,
    verify: bool | ReplayOptions = False,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Design:
    """Find the best places for sensors and valves, and check them by an independent assessment of every event.

    Without a budget in the problem, this is the cheapest design that contains every event. With one, it is the
    design with the least risk.

    Args:
        network: From `read_network`.
        problem: The sources, consumers, times, prices and limits. By default contaminant may enter at any
            reservoir or tank, and every junction with demand is protected.
        verify: True, or `ReplayOptions`, to replay the design in EPANET and solve again until it holds or
            `reasons` says why it does not. `Design.replay` then has the last replay.
        workers, executor: Where simulations run, as in the function `verify`. They apply only with `verify`, or
            with `max_unserved`, `critical` or `measure` in the problem.

    Returns:
        A `Design`. If none meets the problem, its `status` is "infeasible" and its `reasons` say why.

    Raises:
        InputError: If the problem does not fit the network, or the arguments contradict each other.
    """
    study = study_of(network, problem)
    if not verify:
        with _supply_check(study, workers, executor) as supply:
            solver = solver_for(study, supply=supply)
            return solver.with_purchases(solver.design())
    from hydrocordon.replay.repair import design_until_it_holds

    options = ReplayOptions() if verify is True else verify
    overrides = (options.delay, options.horizon, options.demand_scale, options.demand_noise, options.confirm)
    if options.stuck is not None:
        raise InputError("--stuck applies only to verify. To design for a stuck valve, give --valve-redundancy 2.")
    if any(value is not None for value in overrides):
        raise InputError(
            "A design is replayed with its own delay, horizon, demands and confirmation. Set them in Problem."
        )
    with ensemble_for(network, workers, executor) as ensemble:
        return design_until_it_holds(study, options, ensemble)


def evaluate(network: Network, problem: Problem | None = None, *, sensors: Ids, valves: Ids) -> Design:
    """Assess devices that you have chosen, as `design` assesses its own.

    Args:
        network: From `read_network`.
        problem: What the devices must achieve, with the same default as in `design`.
        sensors: The nodes with a sensor: a list of ids, or one string with commas. Group words such as "tanks"
            and "tag:hydrant" work too.
        valves: The links with a valve, in the same form. It may be empty.

    Returns:
        A `Design` with these devices. Its `status` is "feasible" if they meet the problem, and otherwise its
        `reasons` say why not.

    Raises:
        InputError: If an id is unknown, or the problem does not fit the network.
    """
    study = study_of(network, problem)
    devices = find_devices(network, sensors, valves)
    with _supply_check(study, workers=None, executor=None) as supply:
        return solver_for(study, supply=supply).evaluate(devices)


def frontier(
    network: Network,
    problem: Problem | None = None,
    *,
    points: int = 11,
    workers: int | None = None,
    executor: Executor | None = None,
    phases: Sequence[float] | None = None,
    on_point: Callable[[Frontier], None] | None = None,
) -> Frontier:
    """Find the best design at each of several budgets, to show what more money buys.

    Args:
        network: From `read_network`.
        problem: As in `design`. Budgets run from nothing to its budget, or without one to the cost of full
            containment. Its time limit is for all the points together: by default 100 s, or 75 s for phases.
        points: The most budgets to try, from 2 to 200.
        workers, executor: Where simulations run, as in `verify`. They apply only with `max_unserved`, `critical`
            or `measure` in the problem.
        phases: Rising totals, in place of `points` and of the problem's budget. There is then a design for each,
            which holds all the devices of the one before.
        on_point: Is called with the frontier so far whenever that gains or improves a point, to save or show it.

    Returns:
        A `Frontier`, whose `points` are the designs in order of rising cost. After Ctrl-C it has those that were
        found, and is not `complete`.

    Raises:
        InputError: As `design` does, and if the problem has `paper_case` or `strict`.
    """
    from hydrocordon.questions.frontier import plan_phases, trace_frontier
    from hydrocordon.questions.phases import check_phases

    problem = problem or Problem()
    if problem.valve_redundancy > 1:
        raise InputError("--valve-redundancy does not apply to a frontier, whose risk counts on every valve. Drop it.")
    if problem.paper_case or problem.strict or not 2 <= points <= _MAX_FRONTIER_POINTS:
        raise InputError(
            f"A frontier takes 2 to {_MAX_FRONTIER_POINTS} --points, and neither --paper-case nor --strict."
        )
    if phases is not None:
        phases = _rising_totals(phases, problem.budget)
    to_containment = problem.budget is None and phases is None
    if problem.budget is None:
        problem = replace(problem, budget=phases[-1] if phases else MAX_PRICE)
    study = study_of(network, problem)
    if problem.time_limit is None:
        seconds = _PHASES_SECONDS if phases else _FRONTIER_SECONDS
        study = replace(study.changed(time_limit=seconds), time_limit=seconds)
    if phases:
        check_phases(study, phases)
    on_point = on_point or (lambda _: None)
    with _supply_check(study, workers, executor) as supply:
        solver = solver_for(study, supply=supply)
        if phases:
            return plan_phases(solver, phases, on_point)
        return trace_frontier(solver, points, to_containment, on_point)


def _rising_totals(phases: Sequence[float], budget: float | None) -> tuple[float, ...]:
    """The phases' totals as numbers, or an error that says how to give them."""
    is_amount = [isinstance(total, Real) and 0 < total <= MAX_PRICE for total in phases]
    if not 1 <= len(is_amount) <= _MAX_PHASES or not all(is_amount):
        raise InputError(f"--phases takes 1 to {_MAX_PHASES} amounts above 0, such as 150000,250000,400000.")
    totals = tuple(map(float, phases))
    if any(later <= earlier for earlier, later in pairwise(totals)):
        running = ",".join(f"{total:.15g}" for total in accumulate(totals))
        raise InputError(
            "--phases must rise, because each is the total that is spent by the end of that phase. "
            f"If these are the phases' own sums, write {running}."
        )
    if budget is not None and budget != totals[-1]:
        raise InputError("--phases ends with the whole budget, so drop --budget.")
    return totals


def verify(
    network: Network,
    design: Design,
    options: ReplayOptions | None = None,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    resume_in: PathLike | None = None,
) -> Replay:
    """Test a design in EPANET: carry a tracer through sampled events, and shut valves as its playbook says.

    Args:
        network: The EPANET model that the design was made for.
        design: From `design`, `evaluate` or `load_design`. If its devices were edited, their playbook is worked
            out afresh.
        options: Which events to run, and any conditions that differ from the design's.
        workers: How many processes run events. The default is one for each core, and 1 stays in this process.
        executor: A `concurrent.futures.Executor` to run them on instead, such as a Dask client's.
        resume_in: A folder that keeps finished events, so that a later call does not run them again.

    Returns:
        A `Replay`, whose `holds` says whether the design kept its promises.

    Raises:
        InputError: If the network is no EPANET model, or the design has no devices or was made for another network.
    """
    from hydrocordon.replay.order import with_order
    from hydrocordon.replay.plan import plan_trials
    from hydrocordon.replay.rows import with_rows
    from hydrocordon.replay.run import run_trials
    from hydrocordon.replay.stress import stress_test
    from hydrocordon.replay.stuck import with_each_valve_stuck

    options = options or ReplayOptions()
    ensemble = ensemble_for(network, workers, executor)
    if design.cost is None:
        raise InputError("The design is infeasible and has no devices, so there is nothing to replay.")
    study = study_for(network, design, options.allow_other_network)
    notices: list[str] = []
    if design.network_hash != network.digest:
        notices.append(f"The design was made for {design.network_name}.")
    design, broken = _design_to_replay(study, design, notices)
    trials = plan_trials(study, design, options, notices)
    with ensemble:
        replay = run_trials(study, design, options, trials, ensemble, notices, resume_in)
        supply = SupplyCheck(study, ensemble)
        # A solver runs the hydraulics, so it is made only if it is needed, and then once.
        lazy_solver = functools.cache(functools.partial(solver_for, study, design.observations, supply=supply))
        replay = with_rows(replay, design, supply, lazy_solver, every=options.sources is None)
        replay = with_order(replay, study, design, options, ensemble)
        replay = with_each_valve_stuck(replay, study, design, options, ensemble)
    # The stress line knows only the design's own alarms and valves, and would reassure beside other ones.
    is_as_designed = options.stuck is None and options.confirm in (None, study.settings.confirm)
    stress = stress_test(study, design) if is_as_designed else None
    return replace(replay, stress=stress, broken=(*broken, *replay.broken))


def _design_to_replay(study: Study, design: Design, notices: list[str]) -> tuple[Design, tuple[str, ...]]:
    """The design with a playbook that fits its devices, and those of its claims that the model already refutes."""
    if not is_unedited(study, design):
        fresh = solver_for(study).evaluate(devices_of(study.network, design))
        notices.append("The devices were edited, so their playbook was worked out afresh.")
        notices.extend(fresh.reasons[:_MAX_REASONS])
        # It is still held to what it promised.
        promised = design if design.sources else replace(fresh, unavoidable=design.unavoidable)
        broken = tuple(f"With the edited devices, {claim}" for claim in missed_deadline(study, fresh))
        return replace(promised, playbook=fresh.playbook), broken
    if is_earlier(study, design):
        found = review(study, design)
        notices.extend(found.outdated)
        return design, found.broken
    return design, ()


@contextmanager
def _supply_check(study: Study, workers: int | None, executor: Executor | None) -> Iterator[SupplyCheck]:
    """The supply simulations for a design without a replay, in which only supply and a --measure can use workers."""
    if study.keeps_supply or study.question.measure:
        ensemble = ensemble_for(study.network, workers, executor)
    elif workers is None and executor is None:
        ensemble = Ensemble(workers=1)
    else:
        raise InputError(
            "--workers and --scheduler apply only to a replay, --max-unserved, --critical or --measure. "
            "Add one, or drop them."
        )
    with ensemble:
        yield SupplyCheck(study, ensemble)


def ensemble_for(network: Network, workers: int | None, executor: Executor | None) -> Ensemble:
    """Check the user's `workers` and `executor`, and make the ensemble that runs simulations on them."""
    if network.model is None:
        raise InputError(f"{network.name} is a list of links, which EPANET cannot replay. Use an EPANET model.")
    if workers is not None and (executor is not None or workers < 1):
        raise InputError("--workers must be 1 or more, and does not apply to a cluster or executor of your own.")
    return Ensemble(executor, workers)
