"""One design in a process of its own, timed by phase: python -m benchmarks.phases NETWORK [PROBLEM_AS_JSON]"""

import json
import resource
import sys
import time

from benchmarks.common import MB

PHASES = {
    "Reading": "read",
    "Running hydraulics": "hydraulics",
    "Loading": "load the transport",
    "Finding what": "unavoidable",
    "Looking for": "optimise",
    "Choosing": "optimise",
    "Checking": "assess",
}


def main(path, options="{}"):
    found, now = {}, ["import", time.perf_counter()]

    def enter(phase):
        if phase != now[0]:
            seconds = found.get(now[0], [0])[0] + time.perf_counter() - now[1]
            found[now[0]] = [seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MB]
            now[:] = phase, time.perf_counter()

    import hydrocordon as hc
    from hydrocordon.basics.progress import listening

    with listening(lambda stage, *_: enter(next(name for key, name in PHASES.items() if stage.startswith(key)))):
        design = hc.design(hc.read_network(path), hc.Problem(**json.loads(options)))
    enter("end")
    print(json.dumps({"phases": found, "status": design.status, "cost": design.cost}))


if __name__ == "__main__":
    main(*sys.argv[1:])
