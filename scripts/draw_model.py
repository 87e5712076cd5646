"""Draw the pictures of docs/model.md from docs/village.inp and hydrocordon's results for it.

Usage: python scripts/draw_model.py [FOLDER]. The folder is docs by default. Needs the `plot` and `chama` extras.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

import hydrocordon as hc

DOCS = Path(__file__).resolve().parents[1] / "docs"
SOURCE = "River"
# Okabe and Ito's colours. Whatever has a colour also has a shape or a label.
INK = "#1a1a1a"
GREY = "#8c8c8c"
DIRTY = "#d55e00"
CLEAN = "#0072b2"
PALE = "#fbe6d4"


@dataclass(frozen=True)
class Story:
    """One event in the village. Times are minutes from its start."""

    network: hc.Network
    design: hc.Design
    arrival: dict[str, float]
    alarm: float
    shut: float
    touched_until: float

    def place(self, node: str) -> tuple[float, float]:
        x, y = self.network.xy[self.network.node_index[node]]
        return x, y


def follow_event() -> Story:
    network = hc.read_network(DOCS / "village.inp")
    design = hc.design(network, hc.Problem(vulnerable=SOURCE, sensor_sites="junctions"))
    # With a sensor permitted everywhere and one start, the detection times are the arrivals.
    seen = hc.chama_tables(network, hc.Problem(vulnerable=SOURCE, start_step=86_400))["detection_times"]
    arrival = {node: times[0] / 60 for node, times in zip(seen["Sensor"], seen["Detection Times"], strict=True)}
    alarm = design.sources[0].detection_time / 60
    shut = alarm + design.settings.delay / 60
    return Story(network, design, arrival, alarm, shut, shut + design.settings.margin / 60)


def canvas(title: str, height: float = 3.7) -> Axes:
    """The background is opaque, so that a picture reads the same on a dark page."""
    axes = Figure(figsize=(7.6, height), facecolor="white", layout="constrained").subplots()
    axes.set_title(title, loc="left", color=INK, weight="bold")
    return axes


def alignment(offset: float, if_positive: str, if_negative: str) -> str:
    if offset == 0:
        return "center"
    return if_positive if offset > 0 else if_negative


def label(axes: Axes, at: tuple[float, float], text: str, right: float, up: float, colour: str = INK) -> None:
    """Write beside a point. The offsets are in points, and the text runs away from it."""
    across = alignment(right, "left", "right")
    upright = alignment(up, "bottom", "top")
    axes.annotate(text, at, (right, up), textcoords="offset points", ha=across, va=upright, color=colour)


def draw_map(
    story: Story,
    title: str,
    notes: dict[str, str],
    *,
    dirty: frozenset[str] = frozenset(),
    pipe_notes: dict[str, str] | None = None,
    devices: bool = False,
) -> Axes:
    network = story.network
    axes = canvas(title)
    axes.set(xlim=(-75, 900), ylim=(-195, 205), aspect="equal")
    axes.set_axis_off()
    for link, start, end in zip(network.link_ids, network.xy[network.start], network.xy[network.end], strict=True):
        axes.plot(*zip(start, end, strict=True), color=GREY, linewidth=2.5)
        beside = (0, 9) if start[1] == end[1] else (11, 0)
        label(axes, (start + end) / 2, link + (pipe_notes or {}).get(link, ""), *beside)
        if devices and link in story.design.valves:
            valve = start + 0.73 * (end - start) if beside[0] else start + 0.86 * (end - start)
            axes.plot(*valve, "X", color=INK, markersize=14, markeredgecolor="white")
            label(axes, valve, "valve", *((-11, 5) if beside[0] else (-5, -8)))
    for node in network.node_ids:
        at = story.place(node)
        reservoir = len(node) > 1  # junctions are single letters
        reached = node in dirty
        shape = {"marker": "s" if reservoir else "o", "markersize": 34 if reservoir else 22}
        axes.plot(*at, **shape, color=DIRTY if reached else "white", markeredgecolor=INK)
        axes.text(
            *at, node, ha="center", va="center_baseline", color="white" if reached else INK, size=9, weight="bold"
        )
        beside = (0, -21) if at[1] == 0 else (21, 0)
        label(axes, at, notes.get(node, ""), *((-12, -14) if node == "B" else beside), DIRTY if reached else CLEAN)
    if devices:
        for sensor in story.design.sensors:
            x, y = story.place(sensor)
            axes.plot(x, y + 32, "v", color=INK, markersize=11)
            label(axes, (x, y + 32), "sensor", 0, 8)
    return axes


def draw_village(story: Story) -> Axes:
    network = story.network
    volumes = {link: f": {volume:.1f} m³" for link, volume in zip(network.link_ids, network.volume, strict=True)}
    draws = zip(network.node_ids, network.demand, strict=True)
    notes = {node: f"consumer, {1000 * demand:.0f} L/s" for node, demand in draws if demand > 0}
    notes |= {SOURCE: "source", "E": "dead end", "Spare": "standby"}
    return draw_map(story, "The village, and the water that each pipe holds", notes, pipe_notes=volumes)


def draw_arrival(story: Story) -> Axes:
    notes = dict.fromkeys(story.network.node_ids, "never")
    notes |= {node: f"{minutes:.0f} min" for node, minutes in story.arrival.items()}
    return draw_map(story, "When contaminant arrives, with nothing shut", notes, dirty=frozenset(story.arrival))


def draw_alarm(story: Story) -> Axes:
    axes = canvas("The race between the contaminant and the valves", 2.7)
    axes.set(xlim=(-2, 30), ylim=(-1.25, 1.15), yticks=[], xlabel="minutes from the start")
    axes.spines[["left", "right", "top"]].set_visible(False)
    axes.axvspan(0, story.touched_until, color=PALE)
    label(axes, (0, 1.15), f"touched: reached by minute {story.touched_until:.0f}", 5, -4)
    axes.axhline(0.2, color=GREY)
    for node, minutes in story.arrival.items():
        axes.plot(minutes, 0.2, "o", color=DIRTY if minutes <= story.touched_until else "white", mec=INK, ms=11)
        label(axes, (minutes, 0.2), node, 0, 9)
    axes.barh(-0.45, story.shut - story.alarm, 0.36, story.alarm, color=CLEAN)
    axes.barh(-0.45, story.touched_until - story.shut, 0.36, story.shut, color="white", edgecolor=CLEAN, hatch="////")
    axes.text((story.alarm + story.shut) / 2, -0.45, "delay", color="white", ha="center", va="center")
    label(axes, (story.touched_until, -0.45), "margin", 5, 0)
    for minutes, what in ((story.alarm, "alarm"), (story.shut, "valves shut")):
        axes.vlines(minutes, -0.8, -0.27, color=INK)
        label(axes, (minutes, -0.8), what, 0, -2)
    return axes


def draw_cordon(story: Story) -> Axes:
    cordon = story.design.cordon(SOURCE)
    touched = frozenset(node for node, minutes in story.arrival.items() if minutes <= story.touched_until)
    notes = {node: "touched" if node in touched else "not touched" for node in cordon}
    axes = draw_map(story, "The cordon: all that is joined to a touched node", notes, dirty=touched, devices=True)
    xs, ys = zip(*map(story.place, cordon), strict=True)
    # The outline passes through the valves, which stand near the far ends of their pipes.
    left = min(xs) - 60
    bottom = min(ys) - 102
    right = max(xs) + 249
    top = max(ys) + 45
    outline = FancyBboxPatch((left, bottom), right - left, top - bottom, boxstyle="round,pad=0,rounding_size=20")
    outline.set(facecolor=PALE, edgecolor=DIRTY, linestyle="--", zorder=0)
    axes.add_patch(outline)
    label(axes, (left, top), "cordon", 10, -8)
    return axes


def draw_playbook(story: Story) -> Axes:
    (row,) = story.design.playbook
    network = story.network
    cordon = story.design.cordon(SOURCE)
    consumers = [node for node, demand in zip(network.node_ids, network.demand, strict=True) if demand > 0]
    notes = {node: "clean, but cut off" if node in row.cut_off else "clean, and supplied" for node in consumers}
    title = f"The playbook: on an alarm at {row.sensor}, shut {' and '.join(row.valves)}"
    axes = draw_map(story, title, notes | {SOURCE: "sealed in"}, dirty=frozenset(cordon), devices=True)
    arrow = {"arrowstyle": "-|>", "color": CLEAN, "linewidth": 3, "shrinkA": 18, "shrinkB": 11}
    axes.annotate("", story.place("D"), story.place("Spare"), arrowprops=arrow)
    return axes


def main(folder: Path) -> None:
    story = follow_event()
    folder.mkdir(parents=True, exist_ok=True)
    for draw in (draw_village, draw_arrival, draw_alarm, draw_cordon, draw_playbook):
        draw(story).figure.savefig(folder / f"model-{draw.__name__.removeprefix('draw_')}.png", dpi=110)
    print(*(f"{node} {minutes:.0f}" for node, minutes in story.arrival.items()), sep=", ")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else DOCS)
