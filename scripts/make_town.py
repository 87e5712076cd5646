"""Draw the demo's town: python scripts/make_town.py > src/hydrocordon/data/town.inp

A river splits it. The west bank is fed from the treatment works and the east bank from a well field; a
booster lifts water to a hill. Trunk mains have few customers of their own, so they buy time after an alarm.
"""

import math
import random
from itertools import pairwise

random.seed(11)
junctions = {}
pipes = []
places = {}
hydrants = []


def ground(x, y):
    hill = 34 * math.exp(-(((x - 3900) / 900) ** 2 + ((y - 2900) / 650) ** 2))
    return round(12 + abs(x - 2350) / 260 + y / 420 + hill, 1)


def junction(name, x, y, demand=0.0, pattern=""):
    junctions[name] = (ground(x, y), demand, pattern)
    places[name] = (round(x), round(y))
    return name


def pipe(start, end, diameter, prefix="P"):
    length = round(1.04 * math.dist(places[start], places[end]) + 2)
    pipes.append((f"{prefix}{len(pipes) + 1}", start, end, length, diameter, random.choice([110, 120, 130])))


def district(letter, corner, columns, rows, turn, pattern="HOMES"):
    """A skewed street grid: a random spanning tree, and most of the remaining streets."""
    cos = math.cos(turn)
    sin = math.sin(turn)
    grid = {}
    for i in range(columns):
        for j in range(rows):
            u = 155 * i + random.uniform(-28, 28)
            v = 145 * j + random.uniform(-28, 28)
            x = corner[0] + u * cos - v * sin
            y = corner[1] + u * sin + v * cos
            grid[i, j] = junction(f"{letter}{len(grid) + 1}", x, y, round(random.uniform(0.1, 0.45), 2), pattern)
    streets = [(a, b) for a in grid for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if b in grid]
    random.shuffle(streets)
    piece = {cell: cell for cell in grid}
    for a, b in streets:
        if piece[a] != piece[b] or random.random() < 0.5:
            old = piece[a]
            new = piece[b]
            piece = {cell: new if its == old else its for cell, its in piece.items()}
            pipe(grid[a], grid[b], random.choice([100, 150, 150]))
    return list(grid.values())


def main(start, route, diameter, end=None):
    """A trunk main from an existing node through new ones."""
    count = sum(name.startswith("M") for name in junctions)
    nodes = [junction(f"M{count + at}", x, y) for at, (x, y) in enumerate(route, 1)]
    path = [start, *nodes]
    if end:
        path.append(end)
    for a, b in pairwise(path):
        pipe(a, b, diameter, "T")
    return nodes


def feed(node, streets, diameter=150):
    pipe(node, min(streets, key=lambda name: math.dist(places[name], places[node])), diameter)


old_town = district("A", (950, 620), 8, 7, 0.10)
north = district("B", (820, 2020), 8, 6, -0.08)
east = district("C", (2950, 520), 8, 7, -0.06)
mills = district("D", (2780, 1880), 5, 3, 0.05, "MILLS")
hill = district("E", (3420, 2620), 7, 5, 0.12)

places |= {"Works": (-260, 240), "Wells": (5080, 60), "WestTank": (240, 3240), "HillTank": (4920, 3560)}
junction("WorksIn", -180, 260)
junction("WorksOut", -90, 290)
junction("WellsOut", 4990, 110)
pipe("Works", "WorksIn", 400, "T")
supply = main("WorksOut", [(60, 330), (240, 380), (430, 400), (600, 470)], 350)
west = main(supply[-1], [(620, 760), (600, 1080), (570, 1400), (560, 1750), (540, 2100), (520, 2450)], 300)
riser = main(west[-1], [(470, 2730), (360, 3000)], 250, "WestTank")
south = main(supply[-1], [(950, 380), (1350, 370), (1750, 410), (2150, 400), (2550, 350), (2760, 520)], 250)
middle = main(west[3], [(950, 1790), (1400, 1800), (1850, 1820), (2200, 1760), (2560, 1700)], 200)
bank = main(south[-1], [(2740, 900), (2700, 1300)], 200, middle[-1])
wells = main("WellsOut", [(4840, 200), (4660, 270), (4470, 330)], 250)
lower = main(wells[-1], [(4050, 250), (3600, 290), (3150, 330)], 200, south[-1])
upper = main(wells[-1], [(4420, 750), (4400, 1200), (4150, 1600), (3650, 1680), (3100, 1660)], 200, middle[-1])
(suction,) = main(upper[3], [(3760, 1980)], 200)
lift = main(junction("BoostOut", 3800, 2070), [(3950, 2260), (4250, 2420), (4600, 2700), (4680, 3050)], 200)
main(lift[-1], [(4790, 3320)], 200, "HillTank")

for streets, feeders in (
    (old_town, (west[1], south[1], middle[1])),
    (north, (west[5], middle[2])),
    (east, (bank[0], lower[1], upper[1])),
    (mills, (upper[4],)),
    (hill, (lift[1], lift[3])),
):
    for feeder in feeders:
        feed(feeder, streets)
for number, node in enumerate((supply[1], west[4], south[2], wells[0], upper[2]), 1):
    hydrants.append(junction(f"H{number}", *places[node]))
    # A hydrant in line: the main runs through it, so what is pumped in there is carried off.
    at = next(at for at, row in enumerate(pipes) if row[1] == node and row[0].startswith("T"))
    name, _, end, length, diameter, roughness = pipes[at]
    places[hydrants[-1]] = tuple(round((2 * a + b) / 3) for a, b in zip(places[node], places[end], strict=True))
    pipes[at] = (name, node, hydrants[-1], round(length / 3), diameter, roughness)
    pipe(hydrants[-1], end, diameter, "T")
for number, (node, dx, dy) in enumerate(((supply[0], 20, -170), (wells[2], 160, 150), (riser[0], 170, 60)), 1):
    x, y = places[node]
    pipe(node, junction(f"Farm{number}", x + dx, y + dy, 0.3, "HOMES"), 50)
for node in (west[2], south[4], middle[0], lower[1], upper[1], upper[4], lift[0], lift[2]):
    junctions[node] = (junctions[node][0], 0.5, "MILLS")

SECTIONS = {
    "TITLE": ["Riverford, an invented town for the hydrocordon demo"],
    "JUNCTIONS": [";ID Elevation Demand Pattern", *((name, *row) for name, row in junctions.items())],
    "RESERVOIRS": [";ID Head", ("Works", 26), ("Wells", 18)],
    "TANKS": [
        ";ID Elevation Level Min Max Diameter",
        ("WestTank", 62, 3.5, 0.5, 7, 18),
        ("HillTank", 86, 3, 0.5, 6, 10),
    ],
    "PIPES": [";ID From To Length Diameter Roughness", *pipes],
    "PUMPS": [
        ("WorksPump1", "WorksIn", "WorksOut", "HEAD WORKS"),
        ("WorksPump2", "WorksIn", "WorksOut", "HEAD WORKS"),
        ("WellPump", "Wells", "WellsOut", "HEAD WELL"),
        ("Booster", suction, "BoostOut", "HEAD BOOST"),
    ],
    "CURVES": [("WORKS", 30, 42), ("WELL", 20, 48), ("BOOST", 17, 26)],
    "PATTERNS": [
        "HOMES 0.4 0.3 0.3 0.3 0.4 0.7 1.3 1.7 1.6 1.3 1.1 1.1",
        "HOMES 1.1 1.0 1.0 1.0 1.1 1.4 1.7 1.6 1.3 1.0 0.8 0.5",
        "MILLS 0.3 0.3 0.3 0.3 0.3 0.5 1.2 1.6 1.7 1.7 1.7 1.6",
        "MILLS 1.5 1.7 1.7 1.7 1.5 1.2 0.8 0.6 0.5 0.5 0.4 0.4",
    ],
    "CONTROLS": [
        "LINK WorksPump2 OPEN IF NODE WestTank BELOW 2.5",
        "LINK WorksPump2 CLOSED IF NODE WestTank ABOVE 5",
        "LINK Booster OPEN IF NODE HillTank BELOW 2",
        "LINK Booster CLOSED IF NODE HillTank ABOVE 5",
    ],
    "TAGS": [("NODE", name, "hydrant") for name in hydrants],
    "TIMES": ["Duration 48:00", "Hydraulic Timestep 1:00", "Pattern Timestep 1:00"],
    "OPTIONS": ["Units LPS", "Headloss H-W"],
    "COORDINATES": [(name, *place) for name, place in places.items()],
}
for section, rows in SECTIONS.items():
    print(f"[{section}]")
    for row in rows:
        print(row if isinstance(row, str) else " ".join(f"{word!s:<10}" for word in row).rstrip())
    print()
print("[END]")
