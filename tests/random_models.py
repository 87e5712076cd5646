"""Seeded random EPANET models."""

import numpy as np

TANK_KINDS = ("MIXED", "2COMP 0.3", "FIFO", "LIFO")


def random_model(seed):
    """A looped town with a pump, tanks that fill, check valves, controls, rules, and spurs that stop and reverse."""
    rng, nodes = np.random.default_rng(seed), 9
    pipes = [(f"J{rng.integers(at)}", f"J{at}", "Open") for at in range(1, nodes)]
    for status in ("CV", "CV", "Open", "Closed", "Closed"):  # P8 to P12
        pipes.append((*(f"J{at}" for at in rng.choice(nodes, 2, replace=False)), status))
    pipes += [(f"J{rng.integers(nodes)}", end, "Open") for end in ("T0", "T1", "S0", "S1")]
    rows = ["[JUNCTIONS]", *(f"J{at} 0 {rng.uniform(0.5, 3):.2f} day" for at in range(nodes))]
    rows += ["S0 0 4 spur0", "S1 0 4 spur1", "V 0 0", "[RESERVOIRS]", "R 20", "[TANKS]"]
    rows += [f"T{at} 40 {rng.uniform(1, 4):.2f} 0 5 {rng.uniform(5, 9):.1f}" for at in range(2)]
    rows += ["[PIPES]"]
    for at, (start, end, status) in enumerate(pipes):
        ends = (start, end) if rng.random() < 0.5 else (end, start)
        rows.append(f"P{at} {ends[0]} {ends[1]} {rng.uniform(50, 600):.1f} 150 120 0 {status}")
    rows += ["[PUMPS]", "U R V HEAD lift", "[VALVES]", "W V J0 150 TCV 5", "[CURVES]", "lift 30 30", "[PATTERNS]"]
    rows += ["day " + " ".join(f"{value:.2f}" for value in rng.uniform(0.2, 1.6, 7))]
    rows += [f"spur{at} " + " ".join(map(str, rng.choice([0, 0, 1, 0.3, -0.2], 11))) for at in range(2)]
    rows += ["[CONTROLS]", f"LINK P11 OPEN AT TIME {rng.integers(1, 9)}", f"LINK W 40 AT TIME {rng.integers(1, 9)}"]
    rows += ["LINK U 0.9 IF NODE T1 ABOVE 4.5", "LINK U 1.1 IF NODE T1 BELOW 2", "[RULES]"]
    rows += ["RULE 1", "IF TANK T0 LEVEL ABOVE 4", "THEN PIPE P12 STATUS IS OPEN"]
    rows += ["RULE 2", "IF TANK T0 LEVEL BELOW 3", "AND NODE R HEAD BELOW 21", "THEN PIPE P12 STATUS IS CLOSED"]
    rows += ["[TIMES]", "Pattern Timestep 0:30", "[OPTIONS]", "Units LPS", "Accuracy 0.00001"]
    return "\n".join(rows)


def model_with_stores(seed):
    """The same town with every kind of tank, one that water passes through, and a reservoir that fills and drains."""
    rng = np.random.default_rng([seed, 1])
    feeds, drains, beside = rng.choice(9, 3, replace=False)
    rows = [random_model(seed), "[RESERVOIRS]", "Basin 43 tide", "[TANKS]", "T2 40 2 0 5 3", "[PIPES]"]
    rows += [f"In J{feeds} T2 100 80 120 0 CV", f"Out T2 J{drains} 100 80 120 0 CV"]
    rows += [f"Weir J{beside} Basin {rng.uniform(200, 900):.0f} 80 120", "[PATTERNS]"]
    rows += ["tide " + " ".join(f"{value:.3f}" for value in rng.uniform(0.92, 1.08, 5)), "[MIXING]"]
    rows += [f"T{at} {TANK_KINDS[(seed + at) % 4]}" for at in range(3)]
    return "\n".join(rows)
