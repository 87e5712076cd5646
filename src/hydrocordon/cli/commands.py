"""What each command does: read the inputs, call the library, and print or write the result."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import typer

from hydrocordon.api import designing, reading
from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.phrases import listing
from hydrocordon.cli import summary
from hydrocordon.cli.inputs import Inputs
from hydrocordon.cli.options import REPLAY, WORKERS
from hydrocordon.cli.terminal import FAILED, INTERRUPTED, say, warn, working
from hydrocordon.formats.design_json import load_design, load_replay, load_result, to_json
from hydrocordon.formats.output import check_writable, write_files
from hydrocordon.model.design import Design, Frontier, with_replay, without_supply
from hydrocordon.model.impact import Impact
from hydrocordon.model.problem import DOSE, option
from hydrocordon.model.saved import is_replay_of
from hydrocordon.questions.stopping import STOPPED_BY_USER
from hydrocordon.workers.cluster import dask_executor

_DEMO_SOURCES = "reservoirs,tanks,tag:hydrant"
_OWN_DEVICES_ONLY = ("vulnerable", "protect", "redundancy")


@dataclass(frozen=True)
class Request:
    """What the commands have in common: where the network is, and where the result goes."""

    network: Path
    encoding: str | None
    output: Path | None
    crs: str | None
    as_json: bool

    def open(self) -> Inputs:
        """Faults of the output are found now, and not after minutes of work."""
        inputs = Inputs.open(self.network, self.encoding)
        if self.output:
            check_writable(self.output)
        if self.crs and not self.output:
            raise InputError("--crs applies only to the files that -o DIR writes. Add -o, or drop it.")
        if self.crs:
            from hydrocordon.report.gis import to_wgs84

            to_wgs84(inputs.network, self.crs)
        return inputs

    def write(
        self,
        inputs: Inputs,
        result: Design | Frontier | Impact,
        more: Mapping[str, str] | None = None,
        keep: Path | None = None,
    ) -> None:
        """`keep` is the design that was read, which is not written again over itself."""
        if self.output is None:
            return
        from hydrocordon.api.writing import report_files

        with working():
            made = report_files(inputs.network, result, self.crs, allow_other_network=bool(more)) | dict(more or {})
        for name in list(made):
            if keep and (self.output / name).exists() and (self.output / name).samefile(keep):
                del made[name]
        write_files(self.output, made, inputs.files)
        say(f"Wrote {self.output / next(iter(made))} and {len(made) - 1} files beside it.")


def demo(output: Path, as_json: bool) -> None:
    with as_file(files("hydrocordon") / "data" / "town.inp") as town:
        copy, text = output / town.name, town.read_text("ascii")
        if not copy.exists():
            write_files(output, {town.name: text})
        elif copy.read_text("latin-1") != text:
            warn([f"{copy} has been changed, so it is left as it is. The demo uses its own town."])
        options = {"vulnerable": _DEMO_SOURCES, "max_unserved": "10%"}
        design(Request(town, None, output, None, as_json), options, replay=True)
    say(f"Open {output / 'report.html'} in a browser. Then try:")
    say(f'  hydrocordon design "{copy}" --vulnerable {_DEMO_SOURCES} --max-unserved 0.1 --delay 20min')


def inspect(path: Path, encoding: str | None, vulnerable: str | None, as_json: bool) -> None:
    with working():
        inputs = Inputs.open(path, encoding)
        found = reading.inspect(inputs.network, vulnerable=None if vulnerable is None else inputs.ids(vulnerable))
    if as_json:
        warn([*inputs.notices, *found.notices])
        print(to_json(found), end="")
    else:
        warn(inputs.notices)
        summary.print_inspection(found)


def design(request: Request, options: Mapping[str, Any], replay: bool) -> None:
    if not replay:
        uses_workers = any(options.get(name) for name in ("max_unserved", "critical", "measure"))
        idle = [name for name in REPLAY if name not in WORKERS or not uses_workers]
        _refuse(options, idle, "applies only to a replay. Add --verify, or drop it.")
    with working():
        inputs = request.open()
        # The paper's cases know no concentrations, but their replay does.
        for_replay = DOSE if replay and options.get("paper_case") else ()
        problem = inputs.problem({**options, **dict.fromkeys(for_replay)})
        how = inputs.replay_options({name: options.get(name) for name in (*REPLAY, *for_replay)}) if replay else False
        with _cluster(options) as executor:
            workers = options.get("workers")
            result = designing.design(inputs.network, problem, verify=how, workers=workers, executor=executor)
    result = inputs.noted(result)
    warn(result.notices)
    request.write(inputs, result)
    if request.as_json:
        print(to_json(result), end="")
    else:
        summary.print_design(inputs.network, result)
    if STOPPED_BY_USER in result.notices:
        raise typer.Exit(INTERRUPTED)
    if result.status == "infeasible" or (result.replay and not result.replay.holds):
        raise typer.Exit(FAILED)


def verify(
    request: Request,
    saved: Path | None,
    sensors: str | None,
    valves: str | None,
    allow_other_network: bool,
    options: Mapping[str, Any],
) -> None:
    if (saved is None) != (sensors is not None) or (saved is None) != (valves is not None):
        raise InputError("Give either DESIGN.json, or both --sensors and --valves.")
    if saved:
        _refuse(options, _OWN_DEVICES_ONLY, "comes from the saved design. Drop it, or use --sensors and --valves.")
    elif allow_other_network:
        raise InputError("--allow-other-network applies only to a saved design. Drop it.")
    with working():
        inputs = request.open()
        how = inputs.replay_options({**options, "allow_other_network": allow_other_network})
        if saved:
            inputs.files.append(saved)
            plan = load_design(saved)
        else:
            own = {"sensors": inputs.ids(sensors or ""), "valves": inputs.ids(valves or "", links=True)}
            plan = designing.evaluate(inputs.network, inputs.problem({**options, **dict.fromkeys(DOSE)}), **own)
        with _cluster(options) as executor:
            replay = designing.verify(
                inputs.network, plan, how, workers=options["workers"], executor=executor, resume_in=request.output
            )
    remarks = [f"By the model: {reason}" for reason in plan.reasons[:10] if plan.status == "infeasible"]
    if not saved and plan.unavoidable:
        remarks.append(
            f"No design could protect these consumers, so reaching them is no leak: {listing(plan.unavoidable)}."
        )
    replay = replace(replay, notices=(*inputs.notices, *remarks, *replay.notices))
    warn([*(inputs.network.notices if saved else plan.notices), *replay.notices])
    request.write(inputs, with_replay(plan, replay), {"verify.json": to_json(replay)}, keep=saved)
    if request.as_json:
        print(to_json(replay), end="")
    else:
        summary.print_replay(without_supply(plan, plan.sensors), replay)
    if not replay.holds:
        raise typer.Exit(FAILED)


def frontier(request: Request, options: Mapping[str, Any], points: int) -> None:
    with working():
        inputs = request.open()
        problem = inputs.problem(options)
        with _cluster(options) as executor:
            found = designing.frontier(
                inputs.network, problem, points=points, workers=options["workers"], executor=executor
            )
    found = replace(found, points=tuple(map(inputs.noted, found.points)))
    warn(notice for point in found.points for notice in point.notices)
    request.write(inputs, found)
    if request.as_json:
        print(to_json(found), end="")
    else:
        summary.print_frontier(inputs.network, found)


def impact(request: Request, saved: Path | None, sensors: str | None, options: Mapping[str, Any]) -> None:
    from hydrocordon.api import measuring

    with working():
        inputs = request.open()
        inputs.files += [saved] if saved else []
        terms = inputs.values({**options, "sensors": sensors, "scheduler": None})
        raise_faults(inputs.faults)
        with _cluster(options) as executor:
            found = measuring.impact(inputs.network, load_design(saved) if saved else None, executor=executor, **terms)
    found = replace(found, notices=(*inputs.notices, *found.notices))
    warn(found.notices)
    request.write(inputs, found)
    if request.as_json:
        print(to_json(found), end="")
    else:
        summary.print_impact(inputs.network, found)


def report(request: Request, saved: Path, replayed: Path | None) -> None:
    from hydrocordon.api.writing import brought_up_to_date

    with working():
        inputs = request.open()
        result = load_result(saved)
        inputs.files += [saved, *([replayed] if replayed else [])]
        if replayed:
            replay = load_replay(replayed)
            if not isinstance(result, Design) or not is_replay_of(replay, result, result.network_hash):
                raise InputError(f"{replayed} is the replay of other devices, sources or consumers. Run verify again.")
            result = with_replay(result, replay)
        current = brought_up_to_date(inputs.network, result)
    for before, now in zip(_designs_of(result), _designs_of(current), strict=True):
        warn(said for said in (*now.reasons, *now.notices) if said not in (*before.reasons, *before.notices))
    request.write(inputs, current, keep=saved)


def _designs_of(result: Design | Frontier) -> tuple[Design, ...]:
    return (result,) if isinstance(result, Design) else (*result.points, *result.sensors_alone)


def _refuse(options: Mapping[str, Any], names: Iterable[str], reason: str) -> None:
    raise_faults(f"{option(name)} {reason}" for name in names if options.get(name) is not None)


def _cluster(options: Mapping[str, Any]) -> AbstractContextManager[Executor | None]:
    return nullcontext() if options.get("scheduler") is None else dask_executor(options["scheduler"])
