"""The sentences of a design of least risk for a budget."""

from collections.abc import Iterator

from hydrocordon.basics.phrases import count, duration, listing
from hydrocordon.model.design import Design, SourceResult, known
from hydrocordon.model.study import Study
from hydrocordon.wording.points import Point, Tile, sentences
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
        if self.settings.notice is not None and not design.valves:
            self.only_warns = True
            self.playbook_caution = ""
            self.idle_columns = ("state",)

    def own_tiles(self) -> Iterator[Tile]:
        design, headcount = self.design, self.headcount
        whom = "people" if headcount.people else f"of {headcount.whole}"
        before = headcount.figure(known(design.baseline_risk))
        yield Tile(headcount.figure(known(design.risk)), f"{whom} at risk from {self._whose()}, down from {before}")
        if not self.only_warns:
            yield Tile(self._sealed_of_all(), "entry points sealed in")

    def protection(self) -> str:
        before, after = known(self.design.baseline_risk), known(self.design.risk)
        headcount = self.headcount
        text = (
            f"{headcount.part(max(before - after, 0.0))}, in an event at {self._whose()}: it can reach "
            f"{headcount.figure(after)}, against {headcount.figure(before)} with no devices."
        )
        if self.only_warns:
            return f"{text} Nothing is sealed in: this counts all who are reached{self._until_warned()}."
        return f"{text} Sealed in, with a guarantee: {self._sealed_of_all()} entry points."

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
        return f"One at {source.id} can reach {self.headcount.part(_risk(source))}."

    def blind_spots(self) -> Point:
        never = [source for source in self.design.sources if not source.sensors]
        at_times = [source for source in self.design.sources if source.sensors and source.undetected]
        if not never and not at_times:
            return Point("Blind spots", "None was found.")
        said = []
        if never:
            said.append(f"No sensor sees events at {self._named(never)}.")
        if at_times:
            said.append(f"At some times none sees those at {self._named(at_times)}.")
        return Point("Blind spots", sentences(*said, self.stray_alarms()))

    def _warnings(self) -> Point:
        whom = "Each alarm warns every consumer whom its events can reach in the usual flows."
        if self.only_warns:
            return Point("Warnings", "", whom)
        return Point("Warnings", f"{whom} Those to whom shut valves may send it are known only from a sample.")

    def _named(self, sources: list[SourceResult]) -> str:
        """Their number, and those of highest risk by name."""
        ranked = sorted(sources, key=_risk, reverse=True)
        return f"{count(len(sources), 'entry point')}: {listing((source.id for source in ranked), 4)}"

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
