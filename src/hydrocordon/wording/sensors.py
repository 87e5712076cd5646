"""The sentences of a design of sensors alone, for a measure of harm."""

from collections.abc import Iterator

from hydrocordon.basics.phrases import count, duration, share
from hydrocordon.model.design import Design, known
from hydrocordon.model.question import SensorsAlone
from hydrocordon.wording.budget import BudgetVerdict
from hydrocordon.wording.contaminant import MEASURE_NAMES, UNITS, ending, harm_text, in_units
from hydrocordon.wording.sentences import Figure

_STATISTICS = {"mean": "on average", "worst": "in the worst event", "cvar": "on average in the worst 5% of events"}


class SensorsVerdict(BudgetVerdict):
    optimum = "no sensors within the budget leave less harm"

    def __init__(self, design: Design, question: SensorsAlone) -> None:
        super().__init__(design)
        self.question, self.risk_unit = question, UNITS[question.measure][0]
        self.risk_name = MEASURE_NAMES[question.measure].capitalize()

    def risk_figure(self, risk: float | None) -> float | None:
        return None if risk is None else in_units(self.question.measure, risk)

    def risk_text(self, risk: float) -> str:
        return harm_text(self.question.measure, risk)

    def own_figures(self) -> Iterator[Figure]:
        design, name = self.design, MEASURE_NAMES[self.question.measure]
        yield self.risk_text(known(design.risk)), f"{name}, down from {self._baseline()}", True

    def _baseline(self) -> str:
        return "about " * bool(self.design.sample) + self.risk_text(known(self.design.baseline_risk))

    def protection(self) -> str:
        design, timing = self.design, self.timing
        events = len(design.sources) * timing.starts * len(timing.loadings)
        seen = events - sum(source.undetected for source in design.sources)
        return (
            f"{self.risk_name}, {_STATISTICS[self.question.statistic]}: {self.risk_text(known(design.risk))}, against "
            f"{self._baseline()} with no sensors. They detect {seen:,} of {count(events, 'event')}. Nothing is sealed "
            f"in: harm counts until nobody drinks, {duration(self.question.notice)} after the alarm."
        )

    def optimality(self) -> str:
        design, sample = self.design, self.design.sample
        if sample is None:
            return super().optimality()
        chosen = f"The sensors were chosen on a seeded sample of {sample.events:,} events, and scored on all."
        if design.bound is not None:
            return f"{chosen} {super().optimality()}"
        return (
            f"Not proved optimal. {chosen} On the sample they leave {self.risk_text(sample.risk)}, and no design has "
            f"{self.floor(known(sample.bound))}; the gap there is {share(known(design.gap))}."
        )

    def timing_assumptions(self) -> Iterator[str]:
        yield f"Each event is followed {ending(self.timing)}."
