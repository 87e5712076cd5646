"""Networks and helpers that many tests share."""

import ctypes
import functools
import json
import os
import signal
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest
from typer.testing import CliRunner

import hydrocordon as hc
from hydrocordon.cli.app import app
from hydrocordon.epanet.hydraulics import start_hydraulics
from hydrocordon.wording import verdict_of

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
BASE = DATA / "inputs" / "base.inp"
TOWN = Path(hc.__file__).parent / "data" / "town.inp"
UNDER_WINE = os.name == "nt" and hasattr(ctypes.cdll.ntdll, "wine_get_version")
NINE = "1,2,3,19,32,37,39,53,66"
EPYT = Path(find_spec("epyt").origin).parent / "networks"
WNTR = Path(find_spec("wntr").origin).parent / "library" / "networks"
TOOLKIT = hc.Contaminant(mass_rate_mg_min=100, injection=86_400)
SIX = "link,from,to\na,1,2\nb,1,3\nc,2,3\nd,2,4\ne,2,5\nf,3,4\ng,3,5\nh,4,6\ni,5,6\n"

# R -P1- A -P2- B -P3- C -P4- D. D draws 10 L/s, so 200 mm pipes carry it at 1/pi m/s, and these lengths
# take 300 s, 600 s, 900 s and 300 s: the front reaches A, B, C and D after 300, 900, 1800 and 2100 s.
CHAIN = """\
[JUNCTIONS]
A 0 0
B 0 0
C 0 0
D 0 10
[RESERVOIRS]
R 50
[PIPES]
P1 R A 95.493 200 120 0 Open
P2 A B 190.986 200 120 0 Open
P3 B C 286.479 200 120 0 Open
P4 C D 95.493 200 120 0 Open
[TIMES]
Duration 24
[OPTIONS]
Units LPS
"""
# The source's small flow joins a large clean one at M.
DILUTED = """\
[JUNCTIONS]
S 0 -0.2
S2 0 -0.2
M 0 0
N 0 0
D 0 40
[RESERVOIRS]
R 50
[PIPES]
A S M 20 50 120
A2 S2 M 20 50 120
B R M 100 300 120
C M N 1000 300 120
E N D 100 300 120
[OPTIONS]
Units LPS
"""


def public_path(name):
    if name == "Bangalore":
        path = os.environ.get("HYDROCORDON_BANGALORE", "")
        if not Path(path).is_file():
            pytest.skip("set HYDROCORDON_BANGALORE to the paper's bangalore_expanded221.inp")
        return Path(path)
    return next(EPYT.rglob(f"{name}.inp"), None) or WNTR / f"{name}.inp"


@functools.cache
def public(name):
    return hc.read_network(public_path(name))


def public_problem(name, **options):
    return hc.Problem(**({"vulnerable": NINE} if name == "Bangalore" else {}) | options)


@functools.cache
def default_design(name):
    return hc.design(public(name), public_problem(name))


def toolkit_events():
    """Those of the Water Security Toolkit's examples on Net3, in which TOOLKIT is injected."""
    consumers = public("Net3").node_names(public("Net3").demand > 0)
    return {"vulnerable": consumers, "start_step": 21_600, "start_window": 86_400, "until": 172_800}


def skip_supply(monkeypatch):
    """A replay also simulates four days for each row, which tests of its events need not wait for."""
    monkeypatch.setattr("hydrocordon.checks.supply.SupplyCheck.of", lambda self, playbook: ())


def skip_appraisal(monkeypatch):
    """After its search, a budget's design tries its equals for smaller rows and weighs each purchase.

    That takes seconds on Net3, and changes neither the risk nor the bound.
    """
    solver = "hydrocordon.questions.budget.BudgetSolver"
    monkeypatch.setattr(f"{solver}._with_smallest_rows", lambda self, design, search: design)
    monkeypatch.setattr(f"{solver}.with_purchases", lambda self, design, search=None: design)


def write(folder, text, name="net.inp"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def read(folder, text, name="net.inp"):
    return hc.read_network(write(folder, text, name))


def run(*words, status=0):
    """The command, in this process."""
    result = CliRunner().invoke(app, [str(word) for word in words])
    assert result.exit_code == status, result.output
    assert "Traceback" not in result.output
    return result


def said_of(design):
    """All that the verdict says, by topic."""
    verdict, said = verdict_of(design), {}
    for point in (*verdict.answer(), *verdict.worst(), *verdict.assumed()):
        said[point.topic] = f"{said.get(point.topic, '')} {point.in_full}".strip()
    return said


def run_json(*words, status=0):
    return json.loads(run(*words, "--json", status=status).stdout)


# Windows sends Ctrl-C only to a whole console, so there the command raises it itself when a file appears.
_AWAITING_CTRL_C = """
import os, signal, sys, threading, time
from hydrocordon.cli.app import main
def watch(flag=sys.argv.pop(1)):
    while not os.path.exists(flag):
        time.sleep(0.02)
    os.remove(flag)
    signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=watch, daemon=True).start()
main()
"""
_CTRL_C = Path(tempfile.gettempdir(), f"hydrocordon-ctrl-c-{os.getpid()}")


def start(*words, **options):
    """The command, in a process of its own."""
    program = ["-c", _AWAITING_CTRL_C, _CTRL_C] if os.name == "nt" else ["-m", "hydrocordon"]
    if os.name != "nt":  # a test run started in the background passes on an ignored Ctrl-C
        options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    command = [sys.executable, *map(str, [*program, *words])]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def press_ctrl_c(process):
    """For a process from `start`."""
    if os.name == "nt":
        _CTRL_C.touch()
    else:
        process.send_signal(signal.SIGINT)


def hydraulic_steps(project, until):
    """Each step's time and warning, while its flows can be read; then the time at which the last ends."""
    start_hydraulics(project, until)
    time = 0
    while time < until:
        project("runH")
        yield time, project.warning
        time += project.advance()
    yield time, 0
