"""Print the demo's log: an injection at M13 from 6:18, staged in EPANET, as sensors at the five hydrants read it.

Run it as: python scripts/make_incident.py > src/hydrocordon/data/town-log.csv
"""

import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import hydrocordon as hc

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import staged

HOUR = 3600
SENSORS = ("H1", "H2", "H3", "H4", "H5")
MODEL_START = datetime(2026, 3, 14)

town = hc.read_network(Path(hc.__file__).parent / "data" / "town.inp")
truth = staged.stage(town, "M13", 6.3 * HOUR, 4 * HOUR, 12 * HOUR, noise=0.2, random=np.random.default_rng(1))
print("time,id,result")
for time, node, positive in truth.log(SENSORS, range(4 * HOUR, 8 * HOUR + 1, 900)):
    print(f"{MODEL_START + timedelta(seconds=time):%Y-%m-%d %H:%M},{node},{'positive' if positive else 'negative'}")
