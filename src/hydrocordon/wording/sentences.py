"""What the verdict says of any design. Each question's own sentences are in the file of its name."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from html import escape

from hydrocordon.basics.phrases import amount, count, duration, listing, share
from hydrocordon.model.design import RULES, Design, known
from hydrocordon.model.loading import DESIGN_DRAWS
from hydrocordon.model.problem import is_dosed
from hydrocordon.model.question import question_of, timing_of
from hydrocordon.wording.contaminant import contaminant_terms
from hydrocordon.wording.replay import order_of, replay_findings, replay_verdict
from hydrocordon.wording.supply import critical_verdict, supply_figure, supply_verdict

Figure = tuple[str, str, bool]  # a value, what it is, and whether it is as one would wish
_TIMES = ("latest_alarm_min", "spare_min")
_MOST_ORDERS = 4
_LIMITS = (
    "One event happens at a time, and every sensor and valve works unless redundancy was asked for.",
    "Water mixes fully at junctions, and the contaminant neither decays nor sticks to pipes.",
    "Events are followed for the horizon only.",
    "The design is only as good as the hydraulic model.",
)
_VALVE_LIMITS = (
    "A valve seals its whole link. Fit it at the end away from the cordon, or at both ends where two are listed.",
    "A shut valve is tight. Surge and fire flow are not assessed.",
)


class Verdict(ABC):
    unavoidable_topic = "Cannot be protected"
    cordon_label = "In a cordon"
    source_columns: tuple[str, ...] = ("source", "state", "sensors", *_TIMES, "unseen_events", "risk_percent")
    idle_columns: tuple[str, ...] = ("risk_percent", "state")  # in the files, but not worth a reader's time
    playbook_caution = ""
    only_warns = False  # whether it answers alarms with a notice alone
    floor_terms = ", or 2 points more than its source's floor"
    counts_hops = False  # whether its times are hops
    optimum = "nothing cheaper would do"
    risk_name, risk_unit = "Risk", "percent"

    def __init__(self, design: Design) -> None:
        self.design, self.settings, self.timing = design, design.settings, timing_of(design.settings)
        self.protected = design.consumers - len(design.unavoidable)
        self.is_sound = design.status != "infeasible" and (design.replay is None or design.replay.holds)

    @abstractmethod
    def own_figures(self) -> Iterator[Figure]: ...

    @abstractmethod
    def protection(self) -> str: ...

    def risk_figure(self, risk: float | None) -> float | None:
        """In `risk_unit`."""
        return None if risk is None else round(100 * risk, 2)

    def risk_text(self, risk: float) -> str:
        return share(risk)

    def floor(self, bound: float) -> str:
        return f"a cost below {amount(bound)}"

    def headline(self) -> str:
        design = self.design
        if design.cost is None:
            return "No design meets these requirements."
        existing = {(site.kind, site.id) for site in self.settings.sites if site.status == "existing"}
        sensors = sum(("sensor", name) not in existing for name in design.sensors)
        valves = sum(("valve", name) not in existing for name in design.valves)
        devices, cost = (
            count(sensors, "sensor") + f" and {count(valves, 'valve')}" * (not self.only_warns),
            f"at a cost of {amount(design.cost)}",
        )
        if design.status == "infeasible":
            return f"Not safe: {devices}, {cost}, do not meet the requirements."
        if not self.is_sound:
            return f"Not shown to be safe: {devices}, {cost}, failed the replay."
        held = len(design.sensors) + len(design.valves) - sensors - valves
        besides = f", beside {count(held, 'existing device')}" if held else ""
        return f"Install {devices}{besides}, {cost}."

    def figures(self) -> Iterator[Figure]:
        """The verdict at a glance."""
        if self.design.status == "infeasible":
            return
        yield from self.own_figures()
        optimal = self.design.status == "optimal"
        yield ("Optimal", "proved by the solver", True) if optimal else ("Not proved", "to be optimal", False)
        yield from supply_figure(self.design)
        if replay := self.design.replay:
            yield f"{replay.contained:,} of {replay.events - replay.open:,}", "events contained in EPANET", replay.holds
        elif not self.only_warns:
            yield "No replay", "not yet checked in EPANET", False

    def lines(self) -> Iterator[tuple[str, str]]:
        """What someone deciding must know, as (topic, sentences). A topic with nothing to say is left out."""
        design = self.design
        why = [("Why", reason) for reason in design.reasons[:20]]
        why += [("Why", f"... and {len(design.reasons) - 20:,} more reasons, in design.json.")] * (
            len(design.reasons) > 20
        )
        replayed = [("Replay", replay_verdict(design.replay)), *self.findings()] if design.cost is not None else []
        replayed *= bool(design.replay) or not self.only_warns
        if design.status == "infeasible":
            return iter([*why, *replayed])
        own = (
            ("Protection", self.protection()),
            ("Assumed", self.terms()),
            (self.unavoidable_topic, self._unavoidable()),
            ("Undetectable", self._undetectable()),
            ("Warnings", self.warnings()),
            ("Supply", supply_verdict(design)),
            ("Critical", critical_verdict(design)),
            ("Optimality", self.optimality()),
            ("Cost", self._unpriced()),
        )
        return (line for line in (*own, *replayed, *why) if line[1])

    def findings(self) -> Iterator[tuple[str, str]]:
        if replay := self.design.replay:
            scales = sorted({*self.timing.demand_scale, *([replay.stress.demand_scale] if replay.stress else [])})
            cure = self.stress_cure(",".join(f"{scale:g}" for scale in scales))
            compared = self.design.baseline_risk is not None and not self.settings.measure
            yield from replay_findings(replay, cure, compared=compared)
        if order := self._order():
            yield "Order of valves", order

    def stress_cure(self, scales: str) -> str:
        return f"--demand-scale {scales}"

    def terms(self) -> str:
        """All that "every event" rests on."""
        timing, contaminant = self.timing, contaminant_terms(self.settings)
        if timing.steady:
            return f"Flow is steady; {contaminant}{self._response_terms()}."
        window = f"the first {duration(timing.start_window)}"
        starts = f"at any second of {window}"
        if not timing.every_second:
            starts = f"only every {duration(timing.start_step)} of {window}, with no promise for starts in between"
        why = f" (no longer, because {self.design.window_cut_short})" if self.design.window_cut_short else ""
        scales = ", ".join(f"{scale:g}" for scale in timing.demand_scale)
        demand = "as modelled" if scales == "1" else f"scaled by each of {scales}"
        if timing.demand_noise:
            demand += f", and also off by up to {share(timing.demand_noise)} in {len(DESIGN_DRAWS)} random draws"
        return f"Events start {starts}{why}; demand is {demand}; {contaminant}{self._response_terms()}."

    def _response_terms(self) -> str:
        if self.only_warns:
            return ""
        return (
            f"; valves shut {duration(self.timing.delay)} after the alarm, and none is still shut from an earlier one"
        )

    def _order(self) -> str:
        """What the replay found about shutting one valve ahead of the others."""
        rows = [row for row in self.design.playbook if row.together]
        sentences = [f"On an alarm at {row.sensor}, {order_of(row)}." for row in rows[:_MOST_ORDERS]]
        if len(rows) > _MOST_ORDERS:
            sentences.append(f"The playbook marks {count(len(rows) - _MOST_ORDERS, 'more row')}.")
        return " ".join(sentences)

    def warnings(self) -> str:
        return ""

    def _unavoidable(self) -> str:
        lost = self.design.unavoidable
        return bool(lost and self.protected and not self.only_warns) * (
            f"{count(len(lost), 'consumer')} would be inside a cordon even with every permitted site equipped: "
            f"{listing(lost)}."
        )

    def _undetectable(self) -> str:
        unseen = self.design.undetectable
        what = f"from {listing(dict.fromkeys(events.source for events in unseen))} pass too few permitted sensor sites"
        text = f"{count(sum(len(events.starts) for events in unseen), 'event')} {what}." * bool(unseen)
        if spans := [last - first + 1 for events in unseen for first, last in events.spans]:
            text = f"Events {what}, for {duration(sum(spans))} of starts in all."
        # One sensor may see what too few do, or what a cautiously timed concentration does not show.
        may_alarm = self.settings.redundancy > 1 or is_dosed(self.settings)
        sources = {events.source for events in unseen if may_alarm}
        if lone := [row.sensor for row in self.design.playbook if row.valves and sources.intersection(row.sources)]:
            text += (
                f" Nobody is promised protection from them: they can still set off {listing(lone)}, and the valves "
                "that then shut may send them to any consumer."
            )
        return text

    def optimality(self) -> str:
        design = self.design
        if design.status == "optimal" and design.rules < RULES and question_of(self.settings).timed:
            return "Proved optimal by an earlier release, whose alarms were not timed by real water."
        if design.status == "optimal":
            return f"Proved optimal: {self.optimum}."
        if design.bound is None:
            return "These devices were given, not optimised."
        how = "Sensors were chosen first, then valves. " * self.settings.sequential
        return (
            f"{how}Not proved optimal. No design has {self.floor(design.bound)}; the gap is {share(known(design.gap))}."
        )

    def _unpriced(self) -> str:
        settings = self.settings
        own = any(site.cost is not None for site in settings.sites) or settings.valve_cost_by_diameter
        unit = not own and (settings.sensor_cost, settings.valve_cost) == (1, 1)
        return "No prices were given, so each device counts as 1." * unit

    def own_assumptions(self) -> Iterator[str]:
        return self.timing_assumptions()

    def timing_assumptions(self) -> Iterator[str]:
        timing = self.timing
        yield f"Each event is followed for {duration(timing.horizon)}."
        delay, margin = duration(timing.delay), duration(timing.margin)
        if self.design.valves or self.settings.max_valves != 0:
            yield f"Valves are shut {delay} after the alarm; the design allows {margin} more."

    def assumptions(self) -> Iterator[str]:
        design, settings = self.design, self.settings
        sources = [source.id for source in design.sources] or settings.vulnerable or ["reservoirs", "tanks"]
        yield f"Sources: {listing(sources)}. Consumers: {design.consumers:,}."
        yield from self.own_assumptions()
        prices = f"A sensor costs {amount(settings.sensor_cost)} and a valve "
        prices += "by its diameter" if settings.valve_cost_by_diameter else amount(settings.valve_cost)
        yield (
            prices
            + f", apart from the terms given for {count(len(settings.sites), 'site')}" * bool(settings.sites)
            + "."
        )
        if settings.sensors is not None:
            yield "The sensors were given; only the valves were chosen."
        for kind, sites in (("Sensors", settings.sensor_sites), ("Valves", settings.valve_sites)):
            if sites is not None:
                yield f"{kind} may go only at: {listing(site.removeprefix('id:') for site in sites) or 'none'}."
        if settings.redundancy > 1:
            yield f"Any {count(settings.redundancy - 1, 'sensor')} may fail."
        if settings.max_detection_time is not None:
            yield f"Every event must be detected within {duration(settings.max_detection_time)}."
        if settings.max_unserved is not None:
            yield f"An alarm may lose {share(settings.max_unserved)} of a day's water{self.floor_terms}."
        if design.critical:
            yield f"These must keep their water: {listing(consumer.id for consumer in design.critical)}."
        if design.observations:
            yield f"It also holds for {count(len(design.observations), 'event')} as EPANET carried them."

    def limits(self) -> tuple[str, ...]:
        heeded = ("Everyone heeds a notice not to drink, in the time given.",) * (self.settings.notice is not None)
        return _LIMITS + heeded + _VALVE_LIMITS * (not self.only_warns)

    def as_html(self) -> str:
        """For a notebook."""
        design, cell = self.design, '<td style="text-align:left;vertical-align:top">'
        devices = (("Sensors", listing(design.sensors, 60)), ("Valves", listing(design.valves, 60)))
        rows = "".join(
            f"<tr>{cell}<b>{topic}</b></td>{cell}{escape(text)}</td></tr>"
            for topic, text in (*devices, *self.lines(), *(("Note", notice) for notice in design.notices))
            if text
        )
        return f"<p><b>{escape(design.network_name)}: {escape(self.headline())}</b></p><table>{rows}</table>"
