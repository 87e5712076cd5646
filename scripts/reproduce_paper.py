"""The paper's tables and figures: python scripts/reproduce_paper.py BANGALORE.inp FOLDER

Needs the plot extra. Optima tie, so the totals equal the paper's while the ids may not.
"""

import sys
from dataclasses import replace
from pathlib import Path

from scipy import sparse

import hydrocordon as hc

NINE = "1,2,3,19,32,37,39,53,66"
# where in the paper, sources, options, its total, its figure
RESULTS = [
    ("Case 1", NINE, {"paper_case": 1}, 15, 4),
    ("Case 1, both ways", NINE, {"paper_case": 1, "cut": "both-ways"}, 21, 8),
    ("Table 2", NINE, {"paper_case": 2}, 22, 5),
    ("Table 2", "1,2,3", {"paper_case": 2}, 6, None),
    ("Table 2", "131,20", {"paper_case": 2}, 4, None),
    ("Table 3", NINE, {"paper_case": 3}, 21, 6),
    ("Table 3", "1,2,3", {"paper_case": 3}, 6, None),
    ("Table 3, buffer", NINE, {"paper_case": 3, "buffer_hops": 1}, 26, 7),
]


def main(path, folder):
    network = hc.read_network(path)
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)

    def draw(number, its_network, design):
        hc.plot_design(its_network, design).savefig(folder / f"figure-{number}.png", dpi=150)

    starts = [0, 0, 1, 1, 1, 2, 2, 3, 4]
    ends = [1, 2, 2, 3, 4, 3, 4, 5, 5]
    six = hc.read_network(sparse.coo_array(([1] * 9, (starts, ends)), (6, 6)))
    draw(2, six, hc.design(six, hc.Problem(vulnerable="1,2", protect="6", paper_case=1)))
    first = hc.Problem(vulnerable=NINE, paper_case=1)
    bare = hc.evaluate(network, first, sensors="", valves="")
    sensed = hc.evaluate(network, first, sensors="41,70,85", valves="")
    # With no valves everything is dirty, which these two figures do not show.
    for number, design in ((1, bare), (3, sensed)):
        draw(number, network, replace(design, segments=((),)))
    print("Table 1: the sensors that each source reaches")
    for source in sorted(sensed.sources, key=lambda source: int(source.id)):
        print(f"  {source.id:>3}  {', '.join(sorted(source.sensors))}")

    agree = True
    for title, sources, options, printed, figure in RESULTS:
        design = hc.design(network, hc.Problem(vulnerable=sources, **options))
        results = {source.id: source for source in design.sources}
        agree &= design.cost == printed
        print(f"\n{title}, sources {sources}: {design.cost:g} devices; the paper has {printed}")
        print("  time to sense", *(f"{results[source].detection_time:g}" for source in sources.split(",")))
        print(f"  {len(design.sensors)} sensors", *sorted(design.sensors, key=int))
        print(f"  {len(design.valves)} valves", *sorted(design.valves, key=int))
        if figure:
            draw(figure, network, design)
    return 0 if agree else 1


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        sys.exit(main(*sys.argv[1:]))
    except hc.InputError as error:
        sys.exit(f"Error: {error}")
