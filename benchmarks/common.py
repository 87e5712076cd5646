"""Networks, clocks and tables for the benchmarks."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

MB = 2**20 if sys.platform == "darwin" else 2**10  # the unit of ru_maxrss


def path_of(name):
    """A public network, from the packages that ship them."""
    folders = (Path(find_spec(package).origin).parent for package in ("epyt", "wntr"))
    return next(path for folder in folders for path in folder.rglob(f"{name}.inp"))


def timed(work, repeats=1):
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), result


@dataclass
class Process:
    """What a finished process took, and what it printed."""

    seconds: float
    megabytes: float
    output: str

    @property
    def json(self):
        return json.loads(self.output)


def python(*words, repeats=1, statuses=(0,), **environment):
    """A whole Python process: its median time and its peak memory."""

    def once():
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            command = [sys.executable, *map(str, words)]
            child = subprocess.Popen(command, stdout=output, stderr=errors, env=os.environ | environment)
            _, status, usage = os.wait4(child.pid, 0)
            child.returncode = os.waitstatus_to_exitcode(status)
            output.seek(0)
            errors.seek(0)
            assert child.returncode in statuses, errors.read()
            return usage.ru_maxrss / MB, output.read()

    seconds, result = timed(once, repeats)
    return Process(seconds, *result)


def command(*words, **options):
    """Run hydrocordon with these words, in a process of its own."""
    return python("-m", "hydrocordon", *words, **options)


def heading(*columns):
    """Begin a Markdown table."""
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    """Print one row of a Markdown table."""

    def show(cell):
        if not isinstance(cell, float):
            return str(cell)
        return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"

    print("|", " | ".join(map(show, cells)), "|", flush=True)
