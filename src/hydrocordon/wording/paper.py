"""The sentences of a design for one of the paper's cases."""

from collections.abc import Iterator

from hydrocordon.basics.phrases import count
from hydrocordon.model.design import Design
from hydrocordon.model.question import PaperCase
from hydrocordon.wording.sentences import Figure, Verdict

_CASES = {1: "shutdown", 2: "all sources at once", 3: "sources one at a time"}


class PaperVerdict(Verdict):
    cordon_label = "Dirty side"
    source_columns = ("source", "hops_to_sense", "sensors")
    counts_hops = True

    def __init__(self, design: Design, question: PaperCase) -> None:
        super().__init__(design)
        self.question = question

    def own_figures(self) -> Iterator[Figure]:
        yield f"Case {self.question.case}", "of the paper: hops, not travel times", False

    def protection(self) -> str:
        if self.question.case == 1:
            return (
                f"Every source reaches a sensor, and the valves part the sources from all {self.protected:,} "
                "consumers. Case 1 does not ask that the alarm comes before a consumer is reached."
            )
        consumers = count(self.protected, "consumer")
        return f"Under the paper's assumptions, the valves shut before any of {consumers} is reached."

    def terms(self) -> str:
        return ""

    def stress_cure(self, scales: str) -> str:
        return f"no --paper-case and --demand-scale {scales}"

    def own_assumptions(self) -> Iterator[str]:
        yield (
            f"The paper's case {self.question.case}, {_CASES[self.question.case]}, with a {self.settings.cut} cut: "
            "flow directions at time 0, every flowing link one hop, and valves that shut at the moment of the alarm."
        )
        if self.question.identify:
            yield "Each source must reach its own set of sensors."
