"""The sentences of a design that contains every event."""

from collections.abc import Iterator

from hydrocordon.basics.phrases import count
from hydrocordon.wording.sentences import Figure, Verdict


class ContainmentVerdict(Verdict):
    def own_figures(self) -> Iterator[Figure]:
        design, sound = self.design, self.is_sound
        yield (
            f"{self.protected:,} of {design.consumers:,}",
            "consumers protected" + " in the model" * (not sound),
            sound,
        )
        yield f"{len(design.unavoidable):,}", "cannot be protected", not design.unavoidable

    def protection(self) -> str:
        design = self.design
        if not self.protected:
            return "No consumer can be protected from every source. Use --budget to limit how far each event spreads."
        events = "every detectable event" if design.undetectable else "every event"
        return (
            f"In the model, {events} from {count(len(design.sources), 'source')} is detected and sealed in, "
            f"on the terms below. Protected consumers: {self.protected:,} of {design.consumers:,}."
        )
