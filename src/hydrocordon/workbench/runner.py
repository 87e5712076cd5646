"""A process that carries out one command as the command line does, and tells the server how it goes."""

import signal
import sys
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import typer

import hydrocordon as hc
from hydrocordon.basics.progress import listening, watching_the_best
from hydrocordon.cli.app import app
from hydrocordon.cli.terminal import INTERRUPTED, guarded, leave
from hydrocordon.model.prices import Devices
from hydrocordon.model.problem import Problem
from hydrocordon.model.saved import find_devices, study_for
from hydrocordon.model.select import literal_ids
from hydrocordon.model.study import Study
from hydrocordon.workbench.line import Line
from hydrocordon.workbench.workspace import Trial


def _await_stop(line: Line) -> None:
    """Each message is a Ctrl-C. So is the end of the server, unless it has asked already."""
    was_asked = False
    for _ in line:
        was_asked = True
        signal.raise_signal(signal.SIGINT)
    if not was_asked:
        signal.raise_signal(signal.SIGINT)


def _check(model: str, encoding: str, saved: str, devices: str, folder: str) -> None:
    """Assess the devices that a file lists on the terms of a saved design, and write them up as a result."""
    network = hc.read_network(model, encoding=encoding or None)
    trial = msgspec.json.decode(Path(devices).read_bytes(), type=Trial)
    sensors = literal_ids(tuple(trial.sensors))
    valves = literal_ids(tuple(trial.valves))
    study = study_for(network, hc.load_design(saved))
    problem = _affording(study, find_devices(network, sensors, valves))
    hc.write_report(network, hc.evaluate(network, problem, sensors=sensors, valves=valves), folder)


def _affording(study: Study, devices: Devices) -> Problem:
    """The study's problem, with its limits raised where the devices exceed them, so that they get a risk."""
    needed = {
        "budget": study.cost(devices),
        "max_sensors": int((devices.sensors & ~study.sensors.existing).sum()),
        "max_valves": int((devices.valves & ~study.valves.existing).sum()),
    }
    limits = {name: getattr(study.settings, name) for name in needed}
    raised: dict[str, Any] = {name: max(limit, needed[name]) for name, limit in limits.items() if limit is not None}
    return replace(study.settings, **raised)


def _carry_out(words: Sequence[str]) -> int:
    """The exit status of a command, or of `check`."""
    try:
        if words[0] == "check":
            with guarded():
                _check(*words[1:])
            return 0
        return int(app(words, prog_name="hydrocordon", standalone_mode=False, windows_expand_args=False) or 0)
    except typer.Exit as end:
        return end.exit_code
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED


def main() -> None:
    """The words of the command are this process's arguments."""
    line = Line()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a process in the background may inherit "ignore"
    threading.Thread(target=_await_stop, args=(line,), daemon=True).start()

    def show(sensors: Sequence[str], valves: Sequence[str]) -> None:
        line.send(best={"sensors": sensors, "valves": valves})

    with listening(line.tell), watching_the_best(show):
        status = _carry_out(sys.argv[1:])
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    leave(status)


if __name__ == "__main__":
    main()
