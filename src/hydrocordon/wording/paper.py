"""The sentences of a design for one of the paper's cases."""

from collections.abc import Iterator

from hydrocordon.basics.phrases import count
from hydrocordon.model.design import Design
from hydrocordon.model.question import PaperCase
from hydrocordon.model.study import Study
from hydrocordon.wording.points import Point, Tile
from hydrocordon.wording.verdict import Verdict

_CASES = {1: "shutdown", 2: "all entry points at once", 3: "entry points one at a time"}


class PaperVerdict(Verdict):
    """Of a design that counts hops, and so promises nothing about real travel times."""

    cordon_label = "Dirty side"
    source_columns = ("source", "hops_to_sense", "sensors")
    counts_hops = True

    def __init__(self, design: Design, study: Study | None, question: PaperCase) -> None:
        super().__init__(design, study)
        self.question = question

    def own_tiles(self) -> Iterator[Tile]:
        yield Tile(f"Case {self.question.case}", "of the paper: hops, not travel times", is_warning=True)

    def protection(self) -> str:
        consumers = count(self.protected, "consumer")
        if self.question.case == 1:
            return (
                f"Every entry point reaches a sensor, and the valves part the entry points from {consumers}. "
                "Case 1 does not ask that the alarm comes before a consumer is reached."
            )
        return f"Under the paper's assumptions, the valves shut before any of {consumers} is reached."

    def blind_spots(self) -> Point:
        return Point("Blind spots", "Hops are not travel times, and flows may reverse, so real water may escape.")

    def stress_cure(self, scales: str) -> str:
        return f"no --paper-case and --demand-scale {scales}"

    def terms(self) -> Iterator[Point]:
        text = (
            f"The paper's case {self.question.case}, {_CASES[self.question.case]}, with a {self.settings.cut} cut: "
            "flow directions at time 0, every flowing link one hop, and valves that shut at the moment of the alarm."
        )
        if self.question.identify:
            text += " Each entry point must reach its own set of sensors."
        yield Point("Events", text)
