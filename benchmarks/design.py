"""The whole default design, beside a process that only imports SciPy and runs the hydraulics."""

import tempfile

from benchmarks.common import command, heading, path_of, python, row

BARE = """
import os, sys, scipy.sparse.csgraph, epanet
project = epanet.EN_createproject()[1]
epanet.EN_open(project, sys.argv[1], os.devnull, "")
epanet.EN_setoption(project, 14, 10)  # go on after an unbalanced step, or the run would end early
epanet.EN_settimeparam(project, 0, int(sys.argv[2]))
epanet.EN_openH(project)
epanet.EN_initH(project, 0)
while True:
    code, time = epanet.EN_runH(project)
    assert code < 100
    if not epanet.EN_nextH(project)[1]:
        break
assert time >= int(sys.argv[2])
"""


def main():
    small = ["design", path_of("Net3")]
    searching = [*small, "--budget", 5, "--time-limit", "1s"]
    heading("First run", "Compile time (s)")
    with tempfile.TemporaryDirectory() as cache:
        for name, words in (
            ("the transport, for any timed design", small),
            ("then the search, for a budget", searching),
        ):
            cold = command(*words, NUMBA_CACHE_DIR=cache).seconds
            warm = command(*words, NUMBA_CACHE_DIR=cache).seconds
            row(name, cold - warm)
    command(*small)

    heading("Network", "design (s)", "Peak (MB)", "SciPy and hydraulics alone (s)", "Ratio", "Cost")
    for name, cost in (("ky4", 24), ("Net6", 109), ("BWSN_Network_2", 12)):
        ours = command("design", path_of(name), "--json", repeats=5)
        bare = python("-c", BARE, path_of(name), round(ours.json["settings"]["start_window"]) + 86_400, repeats=5)
        assert (ours.json["status"], ours.json["cost"]) == ("optimal", cost)
        row(name, ours.seconds, ours.megabytes, bare.seconds, ours.seconds / bare.seconds, cost)

    heading("Phase of BWSN_Network_2", "Time (s)", "Peak so far (MB)")
    for phase, figures in python("-m", "benchmarks.phases", path_of("BWSN_Network_2")).json["phases"].items():
        row(phase, *figures)

    heading("Command", "Time (s)")
    for words in (["--help"], ["design", "--help"]):
        row(" ".join(["hydrocordon", *words]), command(*words, repeats=11).seconds)
