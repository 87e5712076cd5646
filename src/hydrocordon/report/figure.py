"""A design as a matplotlib figure, in the manner of the paper's."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from hydrocordon.basics.errors import needs_extra
from hydrocordon.model.design import Design
from hydrocordon.model.study import Study
from hydrocordon.report import layout
from hydrocordon.wording import verdict_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(study: Study, design: Design, axes: "Axes | None") -> "Figure":
    with needs_extra("plot", "plot_design"):
        from matplotlib.collections import LineCollection
        from matplotlib.figure import Figure
    if axes is None:
        axes = Figure(figsize=(9, 7), layout="constrained").subplots()
    network, xy = study.network, layout.positions(study.network)
    routes = [layout.route(network, xy, link) for link in range(network.links)]
    axes.add_collection(LineCollection(routes, colors="#9fadb8", linewidths=0.8, zorder=1))
    valves = [routes[network.link_index[valve]] for valve in design.valves]
    axes.add_collection(LineCollection(valves, colors="black", linewidths=1.8, zorder=2))
    middles = np.array([np.mean(route[len(route) // 2 - 1 : len(route) // 2 + 1], axis=0) for route in valves])

    def at(names: tuple[str, ...]) -> np.ndarray:
        return xy[[network.node_index[name] for name in names]]

    small = float(np.clip(3000 / network.nodes, 1, 22))
    dirty = tuple(node for segment in design.segments for node in segment)
    for label, points, marker, size, fill, edge in (
        (verdict_of(design).cordon_label, at(dirty), "s", 1.5 * small, "#e69f00", "none"),
        ("Consumer", xy[study.consumers], "o", small, "white", "#009e73"),
        ("Cannot be protected", at(design.unavoidable), "D", 2 * small, "#b8508a", "white"),
        ("Source", xy[study.sources], "^", 70 if len(study.sources) < 150 else small, "#d55e00", "none"),
        ("Sensor", at(design.sensors), "o", 170, "none", "#0072b2"),
        ("Valve", middles, "X", 70, "black", "white"),
    ):
        if len(points):
            width = 2 if label == "Sensor" else 0.8
            look = {"marker": marker, "edgecolors": edge, "linewidths": width, "label": label, "zorder": 3}
            axes.scatter(points[:, 0], points[:, 1], s=size, c=fill, **cast(dict[str, Any], look))
    # A dollar sign in a user's file name is not mathematics.
    axes.set_title(f"{network.name}: {len(design.sensors)} sensors, {len(design.valves)} valves", parse_math=False)
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=6, frameon=False)
    figure = axes.get_figure(root=True)
    assert figure is not None
    return figure
