"""What the verdict says of any design. Each question's own sentences are in the file of its name."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from html import escape

from hydrocordon.basics.phrases import count, duration, share
from hydrocordon.model.design import RULES, Design, known
from hydrocordon.model.names import PlaceNames
from hydrocordon.model.problem import is_dosed
from hydrocordon.model.question import question_of, timing_of
from hydrocordon.model.study import Study
from hydrocordon.wording.assumptions import (
    LIMITS,
    NOTICE_LIMIT,
    VALVE_LIMITS,
    confirmation,
    entry_points,
    populations,
    prices,
    requirements,
    response,
    starts_and_demand,
)
from hydrocordon.wording.contaminant import capitalised, contaminant_terms
from hydrocordon.wording.points import Headcount, Point, Standing, Tile, money, sentences
from hydrocordon.wording.replay import failures, order_of, replay_findings, replay_verdict
from hydrocordon.wording.supply import critical_point, supply_points, supply_tiles

WORST = "The worst that can still happen"
ASSUMED = "What was assumed"
_TIMES = ("latest_alarm_min", "spare_min")
_MOST_ORDERS = 4
_REASONS_ALWAYS_GIVEN = 3
_MOST_REASONS = 20
_WIDE_GAP = 0.25  # past this a much better design may exist, which a reader should be warned of


class Verdict(ABC):
    """A design in three parts: the answer, the worst that can still happen, and what was assumed."""

    cordon_label = "In a sealed area"
    source_columns: tuple[str, ...] = ("source", "state", "sensors", *_TIMES, "unseen_events", "risk_percent")
    idle_columns: tuple[str, ...] = ("risk_percent", "state")  # in the files, but not worth a reader's time
    playbook_caution = ""
    only_warns = False  # whether it answers alarms with a notice alone
    supply_exception = ", or 2 points more than sealing in its entry point must lose"
    counts_hops = False  # whether its times are hops
    risk_name = "Risk"
    risk_unit = "percent"
    standing_columns = ("protected", "at_risk")

    def __init__(self, design: Design, study: Study | None) -> None:
        self.design = design
        self._study = study
        self.settings = design.settings
        self.names = PlaceNames(design.settings.names)
        self.timing = timing_of(design.settings)
        self.headcount = Headcount(design.settings, study)
        self.protected = design.consumers - len(design.unavoidable)
        self.existing = len(design.sensors) + len(design.valves) - len(self.new("sensor")) - len(self.new("valve"))
        self.is_sound = design.status != "infeasible" and (design.replay is None or design.replay.holds)

    def headline(self) -> str:
        """What to buy and what it costs, or why not to."""
        design = self.design
        if design.cost is None:
            return "No design meets these requirements."
        sensors = self.new("sensor")
        valves = self.new("valve")
        devices = count(len(sensors), "sensor")
        if not self.only_warns:
            devices += f" and {count(len(valves), 'valve')}"
        cost = f"at a cost of {self.money(design.cost)}"
        if design.status == "infeasible":
            return f"Not safe: {devices}, {cost}, do not meet the requirements."
        if not self.is_sound:
            return f"Not shown to be safe: {devices}, {cost}, failed the replay."
        if self.existing:
            devices += f", beside {count(self.existing, 'existing device')}"
        return f"Install {devices}, {cost}."

    def tiles(self) -> Iterator[Tile]:
        """The verdict at a glance."""
        if self.design.status == "infeasible":
            return
        yield from self.own_tiles()
        yield self._optimality_tile()
        yield from supply_tiles(self.design)
        replay = self.design.replay
        if replay:
            promised = replay.events - replay.open
            yield Tile(f"{replay.contained:,} of {promised:,}", "events held in EPANET", not replay.holds)
        elif not self.only_warns:
            yield Tile("No replay", "not yet checked in EPANET", is_warning=True)

    def answer(self) -> list[Point]:
        """Whom the devices protect, where they go, and how sure that is."""
        design = self.design
        points = []
        if design.status != "infeasible":
            points += [
                Point("Protects", self.protection()),
                Point("Sensors at", self.names.nodes(self.new("sensor"), 12)),
                Point("Valves on", self.names.links(self.new("valve"), 20)),
                Point("Is it the best?", self.optimality()),
            ]
        if design.cost is not None and (design.replay or not self.only_warns):
            points.append(Point("Replay", replay_verdict(design.replay, self.names)))
        return _said([*points, *self._reasons()])

    def worst(self) -> list[Point]:
        """What the devices leave undone, and what their alarms cost."""
        if self.design.status == "infeasible":
            return self.findings()
        return _said([*self.exposure(), self.blind_spots(), self._stuck_valve(), *self.supply(), *self.findings()])

    def assumed(self) -> list[Point]:
        """All that the answer rests on."""
        design = self.design
        return _said(
            [
                entry_points(design, self._study),
                self.populations(),
                *self.terms(),
                prices(self.settings),
                requirements(design, self.supply_exception),
            ]
        )

    def populations(self) -> Point:
        """How far the figures of people are estimates."""
        return populations(self.design, self._study)

    def limits(self) -> list[str]:
        """What the model leaves out."""
        limits = list(LIMITS)
        if self.settings.notice is not None:
            limits.append(NOTICE_LIMIT)
        if not self.only_warns:
            limits += VALVE_LIMITS
        return limits

    def as_html(self) -> str:
        """For a notebook."""
        design = self.design
        notes = [Point("Note", notice) for notice in design.notices]
        cell = '<td style="text-align:left;vertical-align:top">'
        rows = "".join(
            f"<tr>{cell}<b>{point.topic}</b></td>{cell}{escape(point.in_full)}</td></tr>"
            for point in (*self.answer(), *self.worst(), *self.assumed(), *notes)
        )
        return f"<p><b>{escape(design.network_name)}: {escape(self.headline())}</b></p><table>{rows}</table>"

    @abstractmethod
    def own_tiles(self) -> Iterator[Tile]:
        """The figures that answer this kind of question."""

    @abstractmethod
    def protection(self) -> str:
        """What the devices achieve."""

    def money(self, value: float) -> str:
        """A sum in the user's currency."""
        return money(value, self.settings.currency)

    def risk_figure(self, risk: float | None) -> float | None:
        """A risk for a table, in `risk_unit`."""
        return None if risk is None else round(100 * risk, 2)

    def risk_text(self, risk: float) -> str:
        """A risk with its unit."""
        return share(risk)

    def risk_amount(self, risk: float) -> str:
        """A risk in people where they are known, and otherwise with its unit."""
        return self.headcount.part(risk) if self.headcount.people else self.risk_text(risk)

    def standing_today(self) -> Standing:
        """How things stand before anything is bought."""
        return Standing()

    def standing(self) -> Standing:
        """How things stand with the devices."""
        return Standing()

    def standing_terms(self) -> str:
        """What the figures of a standing count."""
        return ""

    def exposure(self) -> Iterator[Point]:
        """Whom contaminant can still reach."""
        unavoidable = self.design.unavoidable
        if unavoidable and self.protected and not self.only_warns:
            whom = self.headcount.consumers(unavoidable)
            text = f"No plan{self.among()} could protect {whom} from every event: {self.names.nodes(unavoidable, 15)}."
            yield Point("Not protected", text)

    def blind_spots(self) -> Point:
        """The events that raise no alarm."""
        unseen = self.design.undetectable
        if not unseen:
            return Point("Blind spots", "None: every event raises an alarm.")
        sources = self.names.nodes(dict.fromkeys(events.source for events in unseen))
        seconds = sum(last - first + 1 for events in unseen for first, last in events.spans)
        if seconds:
            which = f"Events at {sources}, for {duration(seconds)} of start times in all,"
        else:
            which = f"{count(sum(len(events.starts) for events in unseen), 'event')} at {sources}"
        text = f"{which} would pass too few permitted sensor sites to raise an alarm."
        return Point("Blind spots", sentences(text, self.stray_alarms()))

    def blind_entry_points(self) -> list[str]:
        """The entry points of which some event raises no alarm."""
        return list(dict.fromkeys(events.source for events in self.design.undetectable))

    def brief_blind_spots(self) -> Point:
        """The blind spots as a count, for a page that has no room for lists."""
        blind = self.blind_entry_points()
        if not blind or self.counts_hops:
            return self.blind_spots()
        entries = f"{len(blind):,} of {count(len(self.design.sources), 'entry point')}"
        return Point("Blind spots", f"At {entries}, some events raise no alarm. No promise holds for those.")

    def brief_exposure(self) -> Iterator[Point]:
        """Whom contaminant can still reach, likewise."""
        if self.design.unavoidable and not self.only_warns:
            whom = self.headcount.consumers(self.design.unavoidable)
            yield Point("Not protected", f"No plan{self.among()} could protect {whom} from every event.")

    def stray_alarms(self) -> str:
        """One sensor may see what too few do, or what a cautiously timed concentration does not show."""
        if self.settings.redundancy == 1 and not is_dosed(self.settings):
            return ""
        sources = {events.source for events in self.design.undetectable}
        sensors = [row.sensor for row in self.design.playbook if row.valves and sources.intersection(row.sources)]
        if not sensors:
            return ""
        return (
            f"Nobody is promised protection from them: they can still set off {self.names.nodes(sensors)}, and the "
            "valves that then shut may send them to any consumer."
        )

    def supply(self) -> list[Point]:
        """What shutting the valves does to the supply."""
        return _said([*supply_points(self.design, self.headcount), critical_point(self.design)])

    def findings(self) -> list[Point]:
        """What the replay showed besides its counts."""
        points: list[Point] = []
        replay = self.design.replay
        if replay:
            scales = set(self.timing.demand_scale)
            if replay.stress:
                scales.add(replay.stress.demand_scale)
            cure = self.stress_cure(",".join(f"{scale:g}" for scale in sorted(scales)))
            compared = self.design.baseline_risk is not None and not self.settings.measure
            points += [*failures(replay, self.names), *replay_findings(replay, self.names, cure, compared=compared)]
        return _said([*points, self._order_of_valves()])

    def stress_cure(self, scales: str) -> str:
        """The options with which a design holds at these multiples of the demand."""
        return f"--demand-scale {scales}"

    def terms(self) -> Iterator[Point]:
        """The events, the contaminant and the response that were assumed."""
        starts = starts_and_demand(self.design, self.timing)
        yield Point("Events", f"{starts} Each is followed {self.followed()}.")
        yield Point("Contaminant", f"{capitalised(contaminant_terms(self.settings))}.")
        if not self.only_warns:
            yield response(self.timing)
        yield confirmation(self.design)

    def followed(self) -> str:
        """How long an event is followed."""
        return f"for {duration(self.timing.horizon)}"

    def optimality(self) -> str:
        """How much better any design could be."""
        design = self.design
        if design.status == "optimal" and self._has_earlier_rules():
            return "Proved optimal by an earlier release, whose alarms were not timed by real water."
        if design.status == "optimal":
            return f"Proved optimal: {self.optimum()}."
        if design.bound is None:
            return "These devices were assessed as they stand, and not compared with others."
        how = "Sensors were chosen first, then valves." if self.settings.sequential else ""
        if self._has_earlier_rules():
            how = sentences(how, "The bound is an earlier release's, whose alarms were not timed by real water.")
        return sentences(how, self.against_bound(design.bound))

    def optimum(self) -> str:
        """What it means that the design is optimal."""
        return f"nothing cheaper would do{self.among()}"

    def among(self) -> str:
        """The restriction, if any, under which the design was compared with others."""
        settings = self.settings
        if settings.sensors is not None:
            return " with the given sensors"
        has_forbidden = any(site.status == "forbidden" for site in settings.sites)
        if has_forbidden or settings.sensor_sites is not None or settings.valve_sites is not None:
            return " at the permitted sites"
        return ""

    def against_bound(self, bound: float) -> str:
        """The design beside the best that is not ruled out."""
        cost = self.money(known(self.design.cost))
        return f"No plan{self.among()} can cost less than {self.money(bound)}; this one costs {cost}."

    def _has_earlier_rules(self) -> bool:
        return self.design.rules < RULES and question_of(self.settings).timed

    def _optimality_tile(self) -> Tile:
        design = self.design
        if design.status == "optimal":
            return Tile("Optimal", "by an earlier release's rules" if self._has_earlier_rules() else self.optimum())
        if design.gap is None:
            return Tile("As they stand", "these devices were not compared with others")
        label = "of the best plan for the sampled events" if design.bound is None else "of the best possible plan"
        return Tile(f"Within {math.ceil(round(100 * design.gap, 6))}%", label, design.gap > _WIDE_GAP)

    def new(self, kind: str) -> list[str]:
        """The sensors or the valves that have to be bought."""
        existing = {site.id for site in self.settings.sites if site.kind == kind and site.status == "existing"}
        devices = self.design.sensors if kind == "sensor" else self.design.valves
        return [device for device in devices if device not in existing]

    def _reasons(self) -> Iterator[Point]:
        reasons = self.design.reasons
        for reason in reasons[:_REASONS_ALWAYS_GIVEN]:
            yield Point("Why", reason)
        if len(reasons) > _REASONS_ALWAYS_GIVEN:
            yield Point("Why", f"There are {len(reasons):,} reasons in all, and design.json has each.")
        for reason in reasons[_REASONS_ALWAYS_GIVEN:_MOST_REASONS]:
            yield Point("Why", "", reason)

    def _stuck_valve(self) -> Point:
        """The valve that can least be done without, and how many have a fallback."""
        design = self.design
        if not any(row.valves for row in design.playbook) or not design.if_stuck:
            return Point("Stuck valve", "")
        valve = max(design.if_stuck, key=lambda name: design.if_stuck[name])
        exposed = design.if_stuck[valve]
        reach = self.headcount.part(exposed)
        worst = f"If {self.names.link(valve)} stays open, which is the worst, an event can reach {reach}."
        if self.settings.valve_redundancy == 1:
            return Point("Stuck valve", worst if exposed else "No one valve would expose anyone.", self._fallbacks())
        if not design.single_barrier:
            return Point("Stuck valve", "Any one may stay open: every protected consumer has two barriers.")
        whom = f"{self.headcount.consumers(design.single_barrier)}: {self.names.nodes(design.single_barrier, 6)}"
        return Point("Stuck valve", f"Any one may stay open, but only one barrier fits before {whom}. {worst}")

    def _fallbacks(self) -> str:
        rows = [row for row in self.design.playbook if row.fallback]
        without = {valve for row in rows for valve, fallback in row.fallback.items() if fallback is None}
        if not without:
            return "The playbook has a fallback for every valve." if rows else ""
        return f"The playbook has no fallback for {len(without):,} of {count(len(self.design.valves), 'valve')}."

    def _order_of_valves(self) -> Point:
        """What the replay found about shutting one valve ahead of the others."""
        rows = [row for row in self.design.playbook if row.together]
        orders = [
            f"On an alarm at {self.names.node(row.sensor)}, {order_of(row, self.names)}." for row in rows[:_MOST_ORDERS]
        ]
        if len(rows) > _MOST_ORDERS:
            orders.append(f"The playbook marks {count(len(rows) - _MOST_ORDERS, 'more row')}.")
        return Point("Valve order", sentences(*orders))


def _said(points: Iterable[Point]) -> list[Point]:
    """A topic with nothing to say is left out."""
    return [point for point in points if point.in_full]
