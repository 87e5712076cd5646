"""What each command does: read the inputs, call the library, and deliver the result."""

from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from importlib.resources import as_file, files
from pathlib import Path

import typer

from hydrocordon.api import designing, reading
from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.phrases import listing
from hydrocordon.cli import summary
from hydrocordon.cli.delivery import ResultDelivery
from hydrocordon.cli.inputs import Inputs
from hydrocordon.cli.options import FILE_OPTIONS, REPLAY_TERMS, WORKER_OPTIONS
from hydrocordon.cli.request import Request, has_work_for_workers
from hydrocordon.cli.terminal import FAILED, INTERRUPTED, working
from hydrocordon.formats.design_json import load_replay, load_result, to_json
from hydrocordon.formats.output import write_files
from hydrocordon.model.design import Design, Frontier, with_replay, without_supply
from hydrocordon.model.incident import Incident
from hydrocordon.model.option import flag_of
from hydrocordon.model.problem import DOSE
from hydrocordon.model.saved import is_replay_of
from hydrocordon.questions.stopping import STOPPED_BY_USER
from hydrocordon.workers.cluster import dask_executor

_DEMO_OPTIONS = {"vulnerable": "reservoirs,tanks,tag:hydrant", "max_unserved": "10%", "verify": True}
_DEMO_LOG = "town-log.csv"
_OWN_DEVICES_ONLY = ("vulnerable", "protect", "redundancy", "valve_redundancy", "manual_valves")
_MOST_REASONS = 10


def demo(output: Path, as_json: bool, verbose: bool) -> None:
    """Design for the built-in town, from a copy that the user can experiment with."""
    with as_file(files("hydrocordon") / "data" / "town.inp") as town:
        text = town.read_text("ascii")
        network = output / town.name
        notices: tuple[str, ...] = ()
        if not network.exists():
            write_files(output, {town.name: text})
        elif network.read_text("latin-1") != text:
            notices = (f"{network} has been changed, so it is left as it is. The demo uses its own town.",)
            network = town
        if not (output / _DEMO_LOG).exists():
            write_files(output, {_DEMO_LOG: (files("hydrocordon") / "data" / _DEMO_LOG).read_text("ascii")})
        request = Request(
            command="design",
            network=network,
            options=_DEMO_OPTIONS,
            output=output,
            as_json=as_json,
            verbose=verbose,
            notices=notices,
        )
        design(request)


def inspect(request: Request) -> None:
    """Show what was read from a network, and what looks wrong."""
    with working():
        delivery = ResultDelivery(request)
        inputs = delivery.inputs
        found = reading.inspect(inputs.network, **inputs.values(["vulnerable"]))
    # The summary has a place of its own for the model's notices.
    delivery.note([*inputs.notices, *found.notices] if request.as_json else inputs.notices)
    delivery.show(found, lambda screen: summary.of_inspection(screen, found))


def design(request: Request) -> None:
    """Find a design, and with --verify replay it until it holds."""
    options = request.options
    replays = options.get("verify", False)
    if not replays:
        _refuse(request, REPLAY_TERMS, "applies only to a replay. Add --verify, or drop it.")
    if not has_work_for_workers(options):
        _refuse(request, WORKER_OPTIONS, "applies only to a replay. Add --verify, or drop it.")
    with working():
        delivery = ResultDelivery(request)
        inputs = delivery.inputs
        # The paper's cases know no concentrations, but their replay does.
        for_replay = DOSE if replays and "paper_case" in options else ()
        problem = inputs.problem(without=for_replay)
        how = inputs.replay_options((*REPLAY_TERMS, *for_replay)) if replays else False
        workers = inputs.values(["workers"])
        with _cluster(request) as executor:
            result = designing.design(inputs.network, problem, verify=how, executor=executor, **workers)
    result = inputs.noted(result)
    delivery.note(result.notices)
    delivery.write(result)
    delivery.show(result, lambda screen: summary.of_design(screen, inputs.network, result))
    if STOPPED_BY_USER in result.notices:
        raise typer.Exit(INTERRUPTED)
    if result.status == "infeasible" or (result.replay and not result.replay.holds):
        raise typer.Exit(FAILED)


def verify(request: Request) -> None:
    """Replay a saved design, or the user's own devices."""
    _check_what_to_verify(request)
    with working():
        delivery = ResultDelivery(request)
        inputs = delivery.inputs
        how = inputs.replay_options()
        saved = inputs.saved_design()
        if saved:
            plan = saved
        else:
            problem = inputs.problem(without=(*DOSE, "sensors"))
            plan = designing.evaluate(inputs.network, problem, **inputs.values(["sensors", "valves"]))
        workers = inputs.values(["workers"])
        with _cluster(request) as executor:
            replay = designing.verify(inputs.network, plan, how, executor=executor, resume_in=request.output, **workers)

    remarks = []
    if plan.status == "infeasible":
        remarks += [f"By the model: {reason}" for reason in plan.reasons[:_MOST_REASONS]]
    if not saved and plan.unavoidable:
        remarks.append(
            f"No design could protect these consumers, so reaching them is no leak: {listing(plan.unavoidable)}."
        )
    replay = replace(replay, notices=(*inputs.notices, *remarks, *replay.notices))
    delivery.note([*(inputs.network.notices if saved else plan.notices), *replay.notices])
    if request.output:
        from hydrocordon.api.writing import brought_up_to_date

        with working():
            current = brought_up_to_date(inputs.network, with_replay(plan, replay), allow_other_network=True)
        delivery.write(current, {"verify.json": to_json(replay)})
    # The summary gives only the losses of supply that this replay found.
    replayed = with_replay(without_supply(plan, plan.sensors), replay)
    delivery.show(replay, lambda screen: summary.of_replay(screen, inputs.network, replayed, replay))
    if not replay.holds:
        raise typer.Exit(FAILED)


def frontier(request: Request) -> None:
    """Find the best design at each of several budgets."""
    with working():
        delivery = ResultDelivery(request)
        inputs = delivery.inputs
        problem = inputs.problem()
        terms = inputs.values(["points", "phases", "workers"])
        if "points" in terms and "phases" in terms:
            raise InputError("--points does not apply with --phases, which has a point for each phase. Drop one.")
        with _cluster(request) as executor:
            found = designing.frontier(inputs.network, problem, executor=executor, on_point=delivery.save, **terms)
    found = replace(found, points=tuple(map(inputs.noted, found.points)))
    delivery.note(notice for point in found.points for notice in point.notices)
    delivery.write(found)
    delivery.show(found, lambda screen: summary.of_frontier(screen, inputs.network, found))


def impact(request: Request) -> None:
    """Measure the harm that events do, with a design or sensors and without."""
    from hydrocordon.api import measuring

    with working():
        delivery = ResultDelivery(request)
        inputs = delivery.inputs
        terms = inputs.values(name for name in request.options if name not in ("design", "scheduler", *FILE_OPTIONS))
        with _cluster(request) as executor:
            found = measuring.impact(inputs.network, inputs.saved_design(), executor=executor, **terms)
    found = replace(found, notices=(*inputs.notices, *found.notices))
    delivery.note(found.notices)
    delivery.write(found)
    delivery.show(found, lambda screen: summary.of_impact(screen, found))


def incident(request: Request) -> None:
    """Say what to do about the readings in a log."""
    if "log" not in request.options:
        raise InputError("Give --log FILE: a table of time, id and result, with a row such as 8:15,J12,positive.")
    with working():
        delivery = ResultDelivery(request)
        found = find_incident(delivery.inputs)
    delivery.note(found.notices)
    delivery.write(found)
    delivery.show(found, lambda screen: summary.of_incident(screen, delivery.inputs.network, found))


def find_incident(inputs: Inputs) -> Incident:
    """The incident of a request's log, with what was assumed in reading its other files."""
    from hydrocordon.api import responding

    terms = inputs.values(name for name in inputs.request.options if name not in ("design", "crs"))
    terms["names"] = inputs.names_from_tables | terms.get("names", {}) or None
    inputs.files.append(Path(terms["log"]))
    found = responding.incident(inputs.network, design=inputs.saved_design(), **terms)
    return replace(found, notices=(*inputs.notices, *found.notices))


def report(request: Request) -> None:
    """Write the files of a saved design or frontier, judged again where its claims may no longer hold."""
    from hydrocordon.api.writing import brought_up_to_date

    with working():
        delivery = ResultDelivery(request)
        inputs = delivery.inputs
        saved = load_result(request.options["design"])
        inputs.files.append(request.options["design"])
        if "replay" in request.options:
            saved = _with_saved_replay(saved, request.options["replay"])
            inputs.files.append(request.options["replay"])
        current = brought_up_to_date(inputs.network, saved)
    news = []
    for before, now in zip(_designs_of(saved), _designs_of(current), strict=True):
        news += [said for said in (*now.reasons, *now.notices) if said not in (*before.reasons, *before.notices)]
    delivery.note(news)
    delivery.write(current)
    delivery.say_what_was_written()


def _check_what_to_verify(request: Request) -> None:
    options = request.options
    named = {"design", "sensors", "valves"}.intersection(options)
    if named not in ({"design"}, {"sensors", "valves"}):
        raise InputError("Give either DESIGN.json, or both --sensors and --valves.")
    if "design" in options:
        _refuse(request, _OWN_DEVICES_ONLY, "comes from the saved design. Drop it, or use --sensors and --valves.")
    else:
        _refuse(request, ["allow_other_network"], "applies only to a saved design. Drop it.")


def _with_saved_replay(result: Design | Frontier, path: Path) -> Design:
    replay = load_replay(path)
    if not isinstance(result, Design) or not is_replay_of(replay, result, result.network_hash):
        raise InputError(f"{path} is the replay of other devices, entry points or consumers. Run verify again.")
    return with_replay(result, replay)


def _designs_of(result: Design | Frontier) -> tuple[Design, ...]:
    return (result,) if isinstance(result, Design) else (*result.points, *result.sensors_alone)


def _refuse(request: Request, names: Iterable[str], reason: str) -> None:
    raise_faults(f"{flag_of(name)} {reason}" for name in names if name in request.options)


def _cluster(request: Request) -> AbstractContextManager[Executor | None]:
    address = request.options.get("scheduler")
    return nullcontext() if address is None else dask_executor(address)
