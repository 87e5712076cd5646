"""Maps for paper, as SVG. A file draws its network once, and each of its maps refers to the parts that it shows.

Nothing here writes a user's text, so all of it is safe markup. Symbols differ in shape, so that they read in grey.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from hydrocordon.basics.arrays import Floats
from hydrocordon.model.design import Design
from hydrocordon.model.network import Network
from hydrocordon.report import layout

WIDTH = 700  # of a map, in units of about a pixel on paper
_GRID = 50_000  # steps across the network
_TILES = 6  # along each side. A map of a small area refers to few, which keeps its printed page small
_MARGIN = 22  # around what a map must show, for the labels
_CROWD_CELL = 5  # of a crowd's dots that lie this close, one is drawn
_MANY_LINKS = 2500  # in view, above which lines are thinner
_MANY_DOTS = 60  # of a crowd, above which they are smaller
_MANY_VALVES = 12  # to shut, above which symbols and labels shrink to
_SHRUNK = 0.75
_ROOM = 18  # from the centre of a label to that of its neighbour
_SMALL_ROOM = 13  # for a label that stands in place of a symbol
_LOCATOR = 84  # the longer side of the small map of the whole network
_ZOOM_WITH_LOCATOR = 1.6

_ONLY_A_LABEL = ("phase-sensor", "phase-valve")
_HOLLOW = ("cut-off", "blind")  # the crowds whose dots have a hole

_Line = list[list[int]]


class Marks(NamedTuple):
    """Some places with one symbol. assets/paper.html draws `symbol`, and `labels` are numbers beside them."""

    symbol: str
    nodes: Sequence[str] = ()
    links: Sequence[str] = ()
    labels: Sequence[int] = ()


class _View(NamedTuple):
    """The part of the grid that a map shows."""

    centre: Floats
    scale: float
    size: Floats

    def place(self, points: Floats) -> Floats:
        return np.asarray((points - self.centre) * self.scale + self.size / 2)

    def sees(self, placed: Floats, beyond: float = 0) -> Floats:
        """Those of the points that lie on the map, or within this share of its size from it."""
        return placed[(np.abs(placed / self.size - 0.5) <= 0.5 + beyond).all(axis=1)]


class PaperMaps:
    """Draws the maps of one network."""

    def __init__(self, network: Network) -> None:
        self._network = network
        xy = layout.positions(network)
        top_left = np.array([xy[:, 0].min(), xy[:, 1].max()])
        to_grid = np.array([1, -1]) * _GRID / max(float(np.ptp(xy, axis=0).max()), 1e-12)

        def on_grid(points: Floats) -> Floats:
            return np.asarray(np.clip((points - top_left) * to_grid, -9 * _GRID, 9 * _GRID).round())

        self._xy = on_grid(xy)
        self._lines: list[_Line] = self._xy[np.column_stack([network.start, network.end])].astype(int).tolist()
        for link in network.bends:
            self._lines[link] = on_grid(np.array(layout.route(network, xy, link))).astype(int).tolist()
        self._paths = [_path(line) for line in self._lines]
        self._tiles: dict[int, list[int]] = defaultdict(list)
        column, row = (self._xy[network.start] * _TILES // (_GRID + 1)).astype(int).T
        for link, tile in enumerate((column * _TILES + row).tolist()):
            self._tiles[tile].append(link)
        self._bounds = {}
        for tile, links in self._tiles.items():
            points = np.array([point for link in links for point in self._lines[link]])
            self._bounds[tile] = (points.min(axis=0), points.max(axis=0))

    def definitions(self, design: Design) -> Markup:
        """The pipes and the design's segments, for the `defs` of a file with maps of this design."""
        parts = [
            f'<path id="t{tile}" d="{"".join(self._paths[link] for link in links)}"/>'
            for tile, links in self._tiles.items()
        ]
        parts += [f'<path id="s{number}" d="{path}"/>' for number, path in enumerate(self._segment_paths(design))]
        parts.append(f'<path id="whole" d="{_dots(self._xy * _LOCATOR / _GRID, cell=1)}"/>')
        return Markup("".join(parts))

    def draw(
        self,
        height: int,
        *,
        segments: Iterable[int],
        crowds: Sequence[Marks],
        marks: Sequence[Marks],
        around: Marks | None = None,
    ) -> Markup:
        """One map, of the places in `around` or else of the whole network. Later marks lie on top of earlier ones."""
        whole = self._view(self._xy, height)
        focus = self._xy if around is None else self._points(around)
        view = self._view(focus, height)
        # The sheet may be taller or wider than was asked for, and then shows more.
        reach = view.size / view.scale
        tiles = [
            tile
            for tile, (low, high) in self._bounds.items()
            if (low <= view.centre + reach).all() and (high >= view.centre - reach).all()
        ]
        is_dense = len(view.sees(view.place(self._xy))) > _MANY_LINKS
        left, top = view.place(np.zeros(2))
        parts = [
            f'<svg class="plan" viewBox="0 0 {WIDTH} {height}" role="img" aria-label="Map">',
            f'<g transform="translate({left:.1f} {top:.1f}) scale({view.scale:.6g})">',
            _uses("area", "s", sorted(segments), (5 if is_dense else 11) / view.scale),
            _uses("pipes", "t", tiles, (0.4 if is_dense else 0.8) / view.scale),
            "</g>",
        ]
        for crowd in crowds:
            parts.append(_crowd(crowd.symbol, view.sees(view.place(self._points(crowd)), beyond=0.5)))
        if view.scale > _ZOOM_WITH_LOCATOR * whole.scale:
            parts.append(self._locator(view, view.place(focus)))
        parts += self._symbols(view, marks)
        return Markup("".join([*parts, "</svg>"]))

    def _segment_paths(self, design: Design) -> list[str]:
        """A link on a segment's rim is drawn up to its middle, where the valve is drawn."""
        network = self._network
        segment_of = np.full(network.nodes, -1)
        for number, nodes in enumerate(design.segments):
            segment_of[[network.node_index[node] for node in nodes]] = number
        pieces: dict[int, list[str]] = defaultdict(list)
        valves = {network.link_index[valve] for valve in design.valves}
        ends = zip(segment_of[network.start].tolist(), segment_of[network.end].tolist(), strict=True)
        for link, (at_start, at_end) in enumerate(ends):
            if at_start == at_end and link not in valves:
                pieces[at_start].append(self._paths[link])
            else:
                pieces[at_start].append(_path(_first_half(self._lines[link])))
                pieces[at_end].append(_path(_first_half(self._lines[link][::-1])))
        return ["".join(pieces[number]) for number in range(len(design.segments))]

    def _points(self, marks: Marks) -> Floats:
        nodes = self._xy[list(map(self._network.node_index.__getitem__, marks.nodes))]
        middles = [self._half(link)[-1] for link in marks.links]
        return np.vstack([nodes, np.array(middles).reshape(-1, 2)])

    def _half(self, link: str) -> _Line:
        return _first_half(self._lines[self._network.link_index[link]])

    def _view(self, points: Floats, height: int) -> _View:
        low = points.min(axis=0)
        high = points.max(axis=0)
        least = min(_GRID, 3 * _GRID / math.sqrt(self._network.nodes)) / 2  # so that one point has surroundings
        size = np.array([WIDTH, height], float)
        scale = ((size - 2 * _MARGIN) / np.maximum(high - low, least)).min()
        return _View(centre=(low + high) / 2, scale=float(scale), size=size)

    def _locator(self, view: _View, focus: Floats) -> str:
        """The whole network in the corner that hides least of `focus`, with a frame around what the map shows."""
        shrink = _LOCATOR / _GRID
        width, height = self._xy.max(axis=0) * shrink + 8
        corners = [(x, y) for y in (3, view.size[1] - height - 3) for x in (3, WIDTH - width - 3)]
        x, y = min(corners, key=lambda at: ((focus >= at) & (focus <= np.add(at, (width, height)))).all(axis=1).sum())
        box = np.maximum(view.size / view.scale * shrink, 4)
        left, top = view.centre * shrink - box / 2
        return (
            f'<svg class="locator" x="{x:.0f}" y="{y:.0f}" width="{width:.0f}" height="{height:.0f}" '
            f'viewBox="-4 -4 {width:.0f} {height:.0f}"><rect x="-4" y="-4" width="100%" height="100%"/>'
            f'<use href="#whole"/><rect class="frame" x="{left:.1f}" y="{top:.1f}" width="{box[0]:.1f}" '
            f'height="{box[1]:.1f}"/></svg>'
        )

    def _symbols(self, view: _View, groups: Sequence[Marks]) -> list[str]:
        placed = [view.place(self._points(marks)) for marks in groups]
        taken = np.empty((0, 2))
        size = _SHRUNK if any(marks.symbol == "shut" and len(marks.links) > _MANY_VALVES for marks in groups) else 1
        symbols = []
        for marks, points in zip(groups, placed, strict=True):
            if marks.symbol in _ONLY_A_LABEL:
                continue
            taken = np.vstack([taken, view.sees(points)])
            angles = [0.0] * len(marks.nodes) + [_direction(self._half(link)) for link in marks.links]
            for (x, y), angle in zip(points.tolist(), angles, strict=True):
                transform = f"translate({x:.1f} {y:.1f}) rotate({angle:.0f}) scale({size})"
                symbols.append(f'<use href="#{marks.symbol}" transform="{transform}"/>')
        leaders = []
        labels = []
        for marks, points in zip(groups, placed, strict=True):
            for point, label in zip(points, marks.labels, strict=False):
                spot = _free_spot(
                    point, taken, view.size, _SMALL_ROOM if marks.symbol in _ONLY_A_LABEL else _ROOM * size
                )
                taken = np.vstack([taken, spot])
                x, y = spot.round().astype(int)
                leaders.append(f'<path class="leader" d="M{point[0]:.1f} {point[1]:.1f}L{x} {y}"/>')
                labels.append(
                    f'<g class="label {marks.symbol}" transform="translate({x} {y}) scale({size})">'
                    f'<use href="#{marks.symbol}-label"/><text>{label:d}</text></g>'
                )
        return [*leaders, *symbols, *labels]


def _path(line: _Line) -> str:
    steps = " ".join(f"{x - last_x} {y - last_y}" for (last_x, last_y), (x, y) in pairwise(line))
    return f"M{line[0][0]} {line[0][1]}l{steps}"


def _first_half(line: _Line) -> _Line:
    lengths = [math.dist(start, end) for start, end in pairwise(line)]
    left = sum(lengths) / 2
    at = 0
    while at < len(lengths) - 1 and left > lengths[at]:
        left -= lengths[at]
        at += 1
    share = left / lengths[at] if lengths[at] else 0.0
    middle = [round(start + share * (end - start)) for start, end in zip(line[at], line[at + 1], strict=True)]
    return [*line[: at + 1], middle]


def _direction(line: _Line) -> float:
    """That of a line's last stretch, in degrees."""
    (last_x, last_y), (x, y) = line[-2:]
    return math.degrees(math.atan2(y - last_y, x - last_x))


def _uses(style: str, prefix: str, numbers: Iterable[int], width: float) -> str:
    uses = "".join(f'<use href="#{prefix}{number}"/>' for number in numbers)
    return f'<g class="{style}" stroke-width="{width:.4g}">{uses}</g>'


def _dots(points: Floats, cell: float) -> str:
    """A path of lines with next to no length, whose caps are the dots. Each cell gets at most one."""
    column, row = (points // cell).astype(int).T
    _, firsts = np.unique(column * 10 * WIDTH + row, return_index=True)
    return "".join(f"M{x} {y}h.1" for x, y in points[firsts].round().astype(int).tolist())


def _crowd(style: str, points: Floats) -> str:
    path = _dots(points, _CROWD_CELL)
    if not path:
        return ""
    size = "many" if len(points) > _MANY_DOTS else "few"
    drawn = f'<path d="{path}"/>'
    if style in _HOLLOW:
        drawn += f'<path class="hole" d="{path}"/>'
    return f'<g class="crowd {style} {size}">{drawn}</g>'


def _free_spot(point: Floats, taken: Floats, size: Floats, wanted: float) -> Floats:
    """The nearest place for a label that covers nothing, or else the least crowded."""
    turns = np.exp(1j * (np.arange(12) * np.pi / 6 - np.pi / 3))
    offsets = np.outer(wanted * np.array([0, 0.5, 1.05, 1.6, 2.2, 3, 4]), turns).ravel()
    spots = np.clip(point + np.column_stack([offsets.real, offsets.imag]), wanted / 2, size - wanted / 2)
    room = np.linalg.norm(spots[:, None] - taken, axis=2).min(axis=1, initial=np.inf)
    return np.asarray(spots[np.argmax(np.minimum(room, wanted))])
