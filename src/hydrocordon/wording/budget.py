"""The sentences of a design of least risk for a budget."""

from collections.abc import Iterator

from hydrocordon.basics.phrases import count, duration
from hydrocordon.model.design import Design, SourceResult, known
from hydrocordon.model.study import Study
from hydrocordon.wording.points import Point, Standing, Tile, sentences
from hydrocordon.wording.verdict import Verdict


class BudgetVerdict(Verdict):
    """Of the devices that leave the least risk for the money."""

    idle_columns: tuple[str, ...] = ()
    supply_exception = ""
    playbook_caution = (
        "An alarm may also come from an entry point that is not sealed in. Then the contaminant may be anywhere "
        "downstream, and shut valves may send it to further consumers."
    )

    def __init__(self, design: Design, study: Study | None) -> None:
        super().__init__(design, study)
        self.not_sealed = [source for source in design.sources if not source.cordoned]
        # Files of earlier releases have only the risk with no devices at all.
        self.risk_before = design.baseline_risk if design.risk_today is None else design.risk_today
        self.is_against_today = bool(self.existing) and design.risk_today is not None
        if not self.not_sealed:
            self.playbook_caution = ""
        if self.settings.notice is not None and not design.valves:
            self.only_warns = True
            self.playbook_caution = ""
            self.idle_columns = ("state",)

    def own_tiles(self) -> Iterator[Tile]:
        design, headcount = self.design, self.headcount
        whom = "people" if headcount.people else f"of {headcount.whole}"
        before = headcount.figure(known(self.risk_before))
        if self.is_against_today:
            before += " today"
        yield Tile(headcount.figure(known(design.risk)), f"{whom} at risk from {self._whose()}, down from {before}")
        if not self.only_warns:
            yield Tile(self._sealed_of_all(), "entry points sealed in")

    def protection(self) -> str:
        before = known(self.risk_before)
        after = known(self.design.risk)
        headcount = self.headcount
        more = " more than today" if self.is_against_today else ""
        when = "today" if self.is_against_today else "with no devices"
        text = (
            f"{headcount.part(max(before - after, 0.0))}{more}, in an event at {self._whose()}: it can reach "
            f"{headcount.figure(after)}, against {headcount.figure(before)} {when}."
        )
        if self.only_warns:
            return f"{text} Nothing is sealed in: this counts all who are reached{self._until_warned()}."
        return f"{text} Sealed in, with a guarantee: {self._sealed_of_all()} entry points."

    def standing_today(self) -> Standing:
        if self.risk_before is None or (self.existing and not self.is_against_today):
            return Standing()
        return self._standing_at(self.risk_before)

    def standing(self) -> Standing:
        if self.design.risk is None or not self.is_sound:
            return Standing()
        standing = self._standing_at(self.design.risk)
        if not self.is_against_today:
            return standing
        return standing._replace(gain=self.risk_amount(max(known(self.risk_before) - self.design.risk, 0.0)))

    def standing_terms(self) -> str:
        shares = "" if self.headcount.people else f" Shares are of {self.headcount.whole}."
        return (
            f"At risk: those whom an event at {self._whose()} can reach. Protected: those whom it could reach with no "
            f"devices, and no longer can.{shares}"
        )

    def _standing_at(self, risk: float) -> Standing:
        with_no_devices = self.design.baseline_risk if self.existing else self.risk_before
        saved = max(known(with_no_devices) - risk, 0.0)
        return Standing(protected=self.risk_amount(saved), at_risk=self.risk_amount(risk))

    def optimum(self) -> str:
        return f"no plan{self.among()} does better"

    def among(self) -> str:
        counts_devices = self.settings.max_sensors is not None or self.settings.max_valves is not None
        return (" within these limits" if counts_devices else " for this money") + super().among()

    def against_bound(self, bound: float) -> str:
        best = self.headcount.bound(bound)
        if self.headcount.people:
            best += " people reached"
        gives = self.headcount.figure(known(self.design.risk))
        return f"No plan{self.among()} can do better than {best}; this one gives {gives}."

    def exposure(self) -> Iterator[Point]:
        worst = max(self.design.sources, key=_risk, default=None)
        if worst and _risk(worst):
            yield Point("Worst event", self.worst_source(worst))
        if self.not_sealed and not self.only_warns:
            text = (
                f"{self._named(self.not_sealed)}. Their figures are estimates with nothing shut{self._until_warned()}."
            )
            if any(source.sensors for source in self.not_sealed):
                text += " They can still set off an alarm, whose valves may send contaminant further."
            yield Point("Not sealed in", text)
        if self.settings.notice is not None and self.design.playbook:
            yield self._warnings()
        for point in super().exposure():
            yield Point("At any price", "", point.text)

    def worst_source(self, source: SourceResult) -> str:
        """What the entry point of highest risk can still do."""
        return f"One at {self.names.node(source.id)} can reach {self.headcount.part(_risk(source))}."

    def blind_spots(self) -> Point:
        never = [source for source in self.design.sources if not source.sensors]
        at_times = [source for source in self.design.sources if source.sensors and source.undetected]
        if not never and not at_times:
            return Point("Blind spots", "None was found.")
        said = []
        if never:
            said.append(f"Events raise no alarm at {self._named(never)}.")
        if at_times:
            said.append(f"At some times events raise no alarm at {self._named(at_times)}.")
        if self.settings.confirm > 1:
            said.append(f"An alarm takes {self.settings.confirm} sensors.")
        return Point("Blind spots", sentences(*said, self.stray_alarms()))

    def blind_entry_points(self) -> list[str]:
        return [source.id for source in self.design.sources if not source.sensors or source.undetected]

    def brief_blind_spots(self) -> Point:
        blind = len(self.blind_entry_points())
        if not blind:
            return self.blind_spots()
        never = sum(not source.sensors for source in self.design.sources)
        entries = count(len(self.design.sources), "entry point")
        always = f"Events raise no alarm at {never:,} of {entries}." if never else ""
        which = "more" if never else f"of {entries}"
        at_times = f"At some times events raise no alarm at {blind - never:,} {which}." if blind > never else ""
        return Point("Blind spots", sentences(always, at_times))

    def brief_exposure(self) -> Iterator[Point]:
        worst = max(self.design.sources, key=_risk, default=None)
        if worst and _risk(worst):
            yield Point("Worst event", self.worst_source(worst))
        if self.not_sealed and not self.only_warns:
            entries = count(len(self.not_sealed), "entry point")
            yield Point(
                "Not sealed in", f"{entries}. Their figures are estimates, and shut valves may send it further."
            )

    def _warnings(self) -> Point:
        whom = "Each alarm warns every consumer whom its events can reach in the usual flows."
        if self.only_warns:
            return Point("Warnings", "", whom)
        return Point("Warnings", f"{whom} Those to whom shut valves may send it are known only from a sample.")

    def _named(self, sources: list[SourceResult]) -> str:
        """Their number, and those of highest risk by name."""
        most = 1 if self.names else 4  # names are long
        ranked = sorted(sources, key=_risk, reverse=True)
        return f"{count(len(sources), 'entry point')}: {self.names.nodes((source.id for source in ranked), most)}"

    def _sealed_of_all(self) -> str:
        sources = len(self.design.sources)
        return f"{sources - len(self.not_sealed):,} of {sources:,}"

    def _whose(self) -> str:
        if self.settings.objective == "worst":
            return "the worst entry point"
        return "an average entry point, by likelihood" if self.settings.likelihoods else "an average entry point"

    def _until_warned(self) -> str:
        notice = self.settings.notice
        return "" if notice is None else f", until nobody drinks, {duration(notice)} after the alarm"


def _risk(source: SourceResult) -> float:
    return source.risk or 0.0
