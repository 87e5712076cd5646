"""Compiled code on disk, in a copy of the package that is then changed or damaged."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hydrocordon

# A kernel of the package, whose callees are in another file.
SCRIPT = """
import numpy as np
from hydrocordon.basics.progress import listening
from hydrocordon.spread import parcels
from hydrocordon.spread.transport import routing
rows = parcels.make_parcels(1, 4)
with listening(lambda *told: print("compiling")):
    routing.fill(rows, np.array([5.0]))
print(rows.volume[rows.ends[0, 0]])
"""


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(Path(hydrocordon.__file__).parent, tmp_path / "hydrocordon", ignore=shutil.ignore_patterns("*.nb?"))
    return tmp_path / "hydrocordon"


def printed(copy):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=copy.parent, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode().split()


def test_a_change_to_an_inner_function_is_seen(copy):
    assert (printed(copy), printed(copy)) == (["compiling", "5.0"], ["5.0"])
    callee = copy / "spread" / "parcels.py"
    callee.write_text(callee.read_text().replace("[new] = volume", "[new] = 2 * volume"))
    assert printed(copy) == ["compiling", "10.0"]


def test_a_damaged_or_unwritable_cache_means_compiling_again(copy):
    printed(copy)
    (saved,) = copy.rglob("*.nbc")
    whole = saved.read_bytes()
    saved.write_bytes(whole[:2000] + bytes(500) + whole[2500:])
    assert printed(copy) == ["compiling", "5.0"]
    saved.unlink()
    saved.mkdir()  # which nobody can read or replace, whatever their rights
    assert printed(copy) == ["compiling", "5.0"]
