"""The sentences of a design of sensors alone, for a measure of harm."""

from collections.abc import Iterator

from hydrocordon.basics.phrases import count, duration
from hydrocordon.model.design import Design, SourceResult, known
from hydrocordon.model.question import SensorsAlone
from hydrocordon.model.study import Study
from hydrocordon.wording.budget import BudgetVerdict
from hydrocordon.wording.contaminant import MEASURE_NAMES, UNITS, ending, harm_text, in_units
from hydrocordon.wording.points import Tile, rounded_down

_STATISTICS = {"mean": "on average", "worst": "in the worst event", "cvar": "on average in the worst 5% of events"}


class SensorsVerdict(BudgetVerdict):
    """Of the sensors that leave the least harm for the money."""

    standing_columns = ("harm_avoided", "harm_left")

    def __init__(self, design: Design, study: Study | None, question: SensorsAlone) -> None:
        super().__init__(design, study)
        self.question = question
        self.risk_unit = UNITS[question.measure].column
        self.risk_name = MEASURE_NAMES[question.measure].capitalize()

    def risk_figure(self, risk: float | None) -> float | None:
        return None if risk is None else in_units(self.question.measure, risk)

    def risk_text(self, risk: float) -> str:
        return harm_text(self.question.measure, risk)

    def own_tiles(self) -> Iterator[Tile]:
        name = MEASURE_NAMES[self.question.measure]
        when = " today" if self.is_against_today else ""
        yield Tile(self.risk_text(known(self.design.risk)), f"{name}, down from {self._before()}{when}")

    def risk_amount(self, risk: float) -> str:
        return self.risk_text(risk)

    def standing_terms(self) -> str:
        statistic = _STATISTICS[self.question.statistic]
        about = " The figures for today and for no sensors are estimates." if self.design.sample else ""
        return f"Harm: {MEASURE_NAMES[self.question.measure]}, {statistic}. Avoided: against no sensors at all.{about}"

    def protection(self) -> str:
        design, timing = self.design, self.timing
        events = len(design.sources) * timing.starts * len(timing.loadings)
        when = "today" if self.is_against_today else "with no sensors"
        seen = events - sum(source.undetected for source in design.sources)
        return (
            f"{self.risk_name}, {_STATISTICS[self.question.statistic]}: {self.risk_text(known(design.risk))}, against "
            f"{self._before()} {when}. They detect {seen:,} of {count(events, 'event')}. Nothing is sealed "
            f"in: harm counts until nobody drinks, {duration(self.question.notice)} after the alarm."
        )

    def worst_source(self, source: SourceResult) -> str:
        harm = self.risk_text(known(source.risk))
        return f"Events at {self.names.node(source.id)} do most harm. {self.risk_name}, on average: {harm}."

    def optimality(self) -> str:
        design, sample = self.design, self.design.sample
        if sample is None:
            return super().optimality()
        chosen = f"The sensors were chosen on a seeded sample of {sample.events:,} events, and scored on all."
        if design.bound is not None:
            return f"{chosen} {super().optimality()}"
        return f"Not proved. {chosen} On the sample: {self._beside(known(sample.bound), sample.risk)}"

    def against_bound(self, bound: float) -> str:
        return self._beside(bound, known(self.design.risk))

    def followed(self) -> str:
        return ending(self.timing)

    def _beside(self, bound: float, risk: float) -> str:
        best = self.risk_text(rounded_down(bound, 4))
        return f"No plan{self.among()} can do better than {best}; this one gives {self.risk_text(risk)}."

    def _before(self) -> str:
        harm = self.risk_text(known(self.risk_before))
        return f"about {harm}" if self.design.sample else harm
