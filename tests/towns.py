"""The random towns of playbook_oracle.py, as the product sees them."""

from dataclasses import replace

import numpy as np
from playbook_oracle import Town

import hydrocordon as hc
from hydrocordon.formats.links import read_links
from hydrocordon.formats.text import Text
from hydrocordon.model.network import Flows
from hydrocordon.model.study import make_study
from hydrocordon.questions.route import solver_for

WINDOW = 6000


def town_case(seed):
    horizon = [900, 4000, 4000][seed % 3]
    town, rng = Town.random(seed, WINDOW, horizon)
    options = {"horizon": horizon, "delay": rng.choice([0, 30, 200]), "margin": rng.choice([0, 0, 20])}
    if rng.random() < 0.6:
        options["sensor_sites"] = [f"n{node}" for node in range(1, town.nodes) if rng.random() < 0.7]
    if rng.random() < 0.3:
        options["valve_sites"] = [f"l{link}" for link in range(len(town.links)) if rng.random() < 0.8]
    extras = {"redundancy": 2, "max_detection_time": rng.choice([300, 1500]), "budget": rng.randint(2, 5)}
    return town, rng, options | {name: value for name, value in extras.items() if rng.random() < 0.25}


def solver_of(town, **options):
    rows = [f"l{at},n{start},n{end},{volume}" for at, (start, end, volume, _) in enumerate(town.links)]
    network = replace(read_links(Text("town.csv", "\n".join(["link,from,to,travel_time", *rows]))), model="")
    flows = Flows(times=np.array(town.times, float), flow=np.array([link[3] for link in town.links], np.float32))
    names = {"vulnerable": [f"n{node}" for node in town.sources], "protect": [f"n{node}" for node in town.consumers]}
    return solver_for(make_study(network, hc.Problem(start_window=WINDOW, **names, **options)), flows=[flows])
