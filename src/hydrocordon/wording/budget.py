"""The sentences of a design of least risk for a budget."""

from collections.abc import Iterator

from hydrocordon.basics.phrases import amount, duration, share
from hydrocordon.model.design import Design, known
from hydrocordon.wording.sentences import Figure, Verdict


class BudgetVerdict(Verdict):
    unavoidable_topic = "Beyond any budget"
    idle_columns: tuple[str, ...] = ()
    floor_terms = ""
    optimum = "no design within the budget has less risk"
    playbook_caution = (
        "An alarm may also come from an open source. Its row does not seal that in, so the contaminant may be "
        "anywhere downstream, and shut valves may send it to further consumers."
    )

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        if self.settings.notice is not None and not design.valves:
            self.only_warns, self.playbook_caution, self.idle_columns = True, "", ("state",)

    def floor(self, bound: float) -> str:
        return f"{self.risk_name.lower() if self.settings.measure else 'a risk'} below {self.risk_text(bound)}"

    def own_figures(self) -> Iterator[Figure]:
        design, cordoned = self.design, sum(source.cordoned for source in self.design.sources)
        yield share(known(design.risk)), f"risk, down from {share(known(design.baseline_risk))}", True
        if not self.only_warns:
            yield f"{cordoned:,} of {len(design.sources):,}", "sources cordoned", cordoned == len(design.sources)

    def protection(self) -> str:
        design, cordoned = self.design, sum(source.cordoned for source in self.design.sources)
        whose = "the worst source" if self.settings.objective == "worst" else "an average source"
        what = "consumers' weight" if self.settings.weights else "demand"
        falls = (
            f"Risk falls from {share(known(design.baseline_risk))} to {share(known(design.risk))}: the share of {what} "
            f"that {whose} can expose."
        )
        notice = self.settings.notice
        warned = "" if notice is None else f", until nobody drinks, {duration(notice)} after the alarm"
        if self.only_warns:
            return f"{falls} Nothing is sealed in: this counts all whom its events reach{warned}."
        return f"{falls} Cordoned sources, with a guarantee: {cordoned:,} of {len(design.sources):,}." + (
            f" The others are open: their figures are estimates with nothing shut{warned}. Their events can still set "
            "off an alarm, and the valves that it shuts may then send the contaminant to more consumers than estimated."
        ) * (cordoned < len(design.sources))

    def warnings(self) -> str:
        if self.settings.notice is None or not self.design.playbook:
            return ""
        text = "Each alarm warns every consumer whom an event that can set it off can reach in the usual flows."
        if self.only_warns:
            return text
        return f"{text} Those to whom shut valves may send it are added as replays find them, so that part is a sample."

    def own_assumptions(self) -> Iterator[str]:
        yield from super().own_assumptions()
        settings = self.settings
        limits = {"cost": settings.budget, "new sensors": settings.max_sensors, "new valves": settings.max_valves}
        given = (f"{name} at most {amount(most)}" for name, most in limits.items() if most is not None)
        yield f"Budget: {', '.join(given)}."
