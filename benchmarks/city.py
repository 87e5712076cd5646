"""A generated city: python -m benchmarks.city NODES SOURCES > city.inp

It is a grid of districts, each a looped street network with dead ends, joined by trunk mains. Each district has
one source at the end of a short main: a pumped well in every third, and otherwise a tank that floats on the system.
"""

import math
import random
import sys


def city(nodes, sources, seed=0):
    """The text of an EPANET model with this many nodes, in one district for each source."""
    rng = random.Random(seed)
    across = math.ceil(math.sqrt(sources))
    streets = nodes // sources - 6
    side = math.ceil(math.sqrt(streets))
    parts = {name: [] for name in ("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "COORDINATES")}
    draw = 0.125 * streets  # L/s in an average district
    trunk = round(300 * (draw / 15) ** 0.38)

    def node(section, name, data, x, y):
        parts[section].append(f"{name} {data}")
        parts["COORDINATES"].append(f"{name} {x:.0f} {y:.0f}")
        return name

    def pipe(start, end, length, diameter):
        parts["PIPES"].append(f"P{len(parts['PIPES'])} {start} {end} {length:.0f} {diameter} {rng.choice([110, 130])}")

    for district in range(sources):
        grid_row, grid_column = divmod(district, across)
        x = 120 * (side + 3) * grid_column
        y = 120 * (side + 3) * grid_row
        for at in range(streets):
            j, i = divmod(at, side)
            demand = rng.uniform(0.05, 0.25)
            if rng.random() >= 0.83:
                demand = 0.0
            name = f"J{district}.{at}"
            node("JUNCTIONS", name, f"{rng.uniform(5, 15):.1f} {demand:.3f}", x + 120 * i, y + 120 * j)
            before = []
            if i > 0:
                before.append(f"J{district}.{at - 1}")
            if j > 0:
                before.append(f"J{district}.{at - side}")
            joins = 2 if rng.random() < 0.25 else 1  # a second pipe closes a loop
            on_edge = i == 0 or j == 0
            for other in rng.sample(before, min(len(before), joins)):
                length = rng.uniform(90, 150)
                diameter = trunk * 2 // 3 if on_edge else rng.choice([100, 150])
                pipe(other, name, length, diameter)
        hub = node("JUNCTIONS", f"H{district}", "10 0", x - 60, y - 60)
        near = node("JUNCTIONS", f"M{district}", "10 0", x - 120, y - 120)
        far = node("JUNCTIONS", f"N{district}", "10 0", x - 180, y - 180)
        pipe(hub, f"J{district}.0", 85, trunk)
        pipe(near, hub, rng.uniform(30, 250), trunk)
        pipe(far, near, rng.uniform(30, 250), trunk)
        neighbours = []
        if grid_column > 0:
            neighbours.append(district - 1)
        if grid_row > 0:
            neighbours.append(district - across)
        for other in neighbours:
            half = 60 * (side + 3)
            place = (x - 60 - half, y - 60) if other == district - 1 else (x - 60, y - 60 - half)
            works = node("JUNCTIONS", f"W{other}.{district}", "10 0.2", *place)
            pipe(f"H{other}", works, half, trunk)
            pipe(works, hub, half, trunk)
            pipe(f"J{other}.{streets - 1}", f"J{district}.{rng.randrange(side)}", 500, 100)
        if (grid_column + grid_row) % 3 == 0:
            well = node("RESERVOIRS", f"R{district}", 5, x - 240, y - 240)
            parts["PUMPS"].append(f"U{district} {well} {far} HEAD LIFT")
        else:
            size = f"50 {rng.uniform(4.7, 5.3):.1f} 0 12 {5 * math.sqrt(draw):.0f}"
            pipe(node("TANKS", f"T{district}", size, x - 240, y - 240), far, 40, trunk)
    for at in range(nodes - len(parts["COORDINATES"])):  # service lines, to make up the number
        street = f"J{rng.randrange(sources)}.{rng.randrange(streets)}"
        parts["JUNCTIONS"].append(f"S{at} 10 0.1")
        pipe(street, f"S{at}", 30, 50)
    parts["CURVES"] = [f"LIFT {3 * draw} 51"]
    parts["PATTERNS"] = ["1 .4 .3 .3 .3 .4 .7 1.3 1.7 1.6 1.3 1.1 1.1 1.1 1 1 1 1.1 1.4 1.7 1.6 1.3 1 .8 .5"]
    parts["TIMES"] = ["Duration 48"]
    parts["OPTIONS"] = ["Units LPS"]
    return "".join(f"[{name}]\n" + "".join(row + "\n" for row in rows) for name, rows in parts.items())


if __name__ == "__main__":
    print(city(*map(int, sys.argv[1:])), end="")
