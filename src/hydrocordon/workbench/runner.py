"""A process that carries out one command as the command line does, and tells the server how it goes."""

import signal
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

import typer

from hydrocordon.basics.progress import listening, watching_the_best
from hydrocordon.cli.app import app
from hydrocordon.cli.terminal import INTERRUPTED, guarded, leave
from hydrocordon.workbench.line import Line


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
    import msgspec

    import hydrocordon as hc
    from hydrocordon.model.select import literal_ids
    from hydrocordon.workbench.workspace import Trial

    trial = msgspec.json.decode(Path(devices).read_bytes(), type=Trial)
    network = hc.read_network(model, encoding=encoding or None)
    sensors, valves = (literal_ids(tuple(ids)) for ids in (trial.sensors, trial.valves))
    hc.write_report(
        network, hc.evaluate(network, hc.load_design(saved).settings, sensors=sensors, valves=valves), folder
    )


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
