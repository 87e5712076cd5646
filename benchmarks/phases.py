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
    found = {}
    current = "import"
    began = time.perf_counter()

    def enter(phase):
        nonlocal current, began
        if phase != current:
            earlier = found[current][0] if current in found else 0
            seconds = earlier + time.perf_counter() - began
            found[current] = [seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MB]
            current = phase
            began = time.perf_counter()

    def listen(stage, done, total):
        enter(next(phase for words, phase in PHASES.items() if stage.startswith(words)))

    import hydrocordon as hc
    from hydrocordon.basics.progress import listening

    with listening(listen):
        design = hc.design(hc.read_network(path), hc.Problem(**json.loads(options)))
    enter("end")
    print(json.dumps({"phases": found, "status": design.status, "cost": design.cost}))


if __name__ == "__main__":
    main(*sys.argv[1:])
