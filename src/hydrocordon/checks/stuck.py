"""What happens if one valve stays open: whom that exposes, and which other valves would close the gap.

Both are read from the graph alone. A stuck valve changes the flows, so all that it leaves joined counts as exposed.
"""

from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.basics.graph import components
from hydrocordon.checks.own_areas import needs_of
from hydrocordon.checks.segments import Cordon, DesignSegments, find_segments
from hydrocordon.model.design import Alarm, Design, Fallback
from hydrocordon.model.saved import devices_of
from hydrocordon.model.study import Study

_NO_GAP = Fallback(valves=(), adds=())


def with_stuck_valves(study: Study, design: Design) -> Design:
    """The design with each valve's `if_stuck`, and with each row's `fallback`."""
    if not design.valves:
        return design
    stuck = _StuckValves(study, design)
    rows = tuple(replace(row, fallback=stuck.examine(row)) for row in design.playbook)
    return replace(design, playbook=rows, if_stuck=stuck.exposed)


class _StuckValves:
    """Goes through a design's rows, and keeps the most that each valve exposes in any of them."""

    def __init__(self, study: Study, design: Design) -> None:
        self.exposed = dict.fromkeys(design.valves, 0.0)
        network = self._network = study.network
        self._saved = DesignSegments(network, design)
        segments = self._segments = self._saved.segments
        self._weight = segments.total(study.weight)

        # An area is a piece of the network with the hand valves shut as well.
        self._areas = segments
        if study.hand_valves.any():
            self._areas = find_segments(network, devices_of(network, design).valves | study.hand_valves)
        self._barriers = study.barriers
        self._consumers = study.consumers
        # A fallback is of use only if it keeps out a consumer who was to be protected.
        self._protected = study.consumers
        if study.question.detects_all:
            unavoidable = mask_of([network.node_index[node] for node in design.unavoidable], network.nodes)
            self._protected = study.consumers & ~unavoidable
        self._protected_in_segment = segments.total(self._protected)
        self._protected_in_area = self._areas.total(self._protected)
        self._added: dict[int, tuple[str, ...]] = {}  # by area: its consumers, in one tuple for all rows
        self._examined: dict[tuple[frozenset[Cordon], tuple[str, ...]], dict[str, Fallback | None]] = {}

    def examine(self, row: Alarm) -> dict[str, Fallback | None]:
        """The fallback for each of a row's valves. Rows with the same cordons share their work."""
        touched = frozenset(need.touched for need in needs_of(self._saved, row))
        if (touched, row.valves) not in self._examined:
            links = np.array([self._network.link_index[valve] for valve in row.valves], int)
            piece = self._pieces(links)
            for segments in touched:
                sealed_in = np.flatnonzero(np.isin(piece, piece[list(segments)]))
                self._note_exposure(sealed_in, links, piece)
            self._examined[touched, row.valves] = self._fallbacks(self._segments.inside_any(touched), links, piece)
        return self._examined[touched, row.valves]

    def _pieces(self, shut: Ints) -> Ints:
        """By segment: the piece that it lies in when only these valves are shut, and not the design's others."""
        segments = self._segments
        near, far = segments.sides[:, ~np.isin(segments.valves, shut)]
        return components(segments.count, near, far)

    def _note_exposure(self, cordon: Ints, shut: Ints, piece: Ints) -> None:
        """A valve on the rim adds the piece beyond it to the cordon. Any other of the row adds nothing."""
        network = self._network
        is_inside = mask_of(cordon, self._segments.count)
        start = self._segments.of[network.start[shut]]
        end = self._segments.of[network.end[shut]]
        beyond = piece[np.where(is_inside[start], end, start)]
        added = np.where(is_inside[start] != is_inside[end], np.bincount(piece, self._weight)[beyond], 0.0)
        is_own = np.isin(shut, self._segments.barriers(cordon, self._barriers))
        exposed = np.minimum(self._weight[cordon].sum() + added, 1.0)
        for link, share in zip(shut[is_own].tolist(), exposed[is_own].tolist(), strict=True):
            valve = network.link_ids[link]
            self.exposed[valve] = max(self.exposed[valve], share)

    def _fallbacks(self, inside: Mask, shut: Ints, piece: Ints) -> dict[str, Fallback | None]:
        """For each valve, the rim of the area just beyond it. None if that would keep nobody out."""
        network = self._network
        protected_in_piece = np.bincount(piece, self._protected_in_segment)
        by_area: dict[int, Fallback] = {}
        fallbacks: dict[str, Fallback | None] = {}
        for link in shut.tolist():
            valve = network.link_ids[link]
            start, end = network.start[link], network.end[link]
            if inside[start] == inside[end]:  # it stands between two of the row's cordons, or is a second barrier
                fallbacks[valve] = _NO_GAP
                continue
            beyond = end if inside[start] else start
            area = int(self._areas.of[beyond])
            at_risk = protected_in_piece[piece[self._segments.of[beyond]]]
            if at_risk and self._protected_in_area[area] == at_risk:
                fallbacks[valve] = None
                continue
            if area not in by_area:
                rim = np.setdiff1d(self._areas.rim(np.array([area])), shut)
                by_area[area] = Fallback(valves=network.link_names(rim), adds=self._consumers_of(area))
            fallbacks[valve] = by_area[area]
        return fallbacks

    def _consumers_of(self, area: int) -> tuple[str, ...]:
        if area not in self._added:
            self._added[area] = self._network.node_names((self._areas.of == area) & self._consumers)
        return self._added[area]
