"""The sentences of a design that contains every event."""

from collections.abc import Iterator

from hydrocordon.basics.phrases import count
from hydrocordon.wording.points import Standing, Tile, people
from hydrocordon.wording.verdict import Verdict


class ContainmentVerdict(Verdict):
    """Of the cheapest devices that seal in every event."""

    def own_tiles(self) -> Iterator[Tile]:
        protected, of, whom = self._counts()
        label = f"{whom} protected" if self.is_sound else f"{whom} protected in the model"
        yield Tile(f"{protected:,} of {of:,}", label, not self.is_sound)
        yield Tile(f"{of - protected:,}", "cannot be protected from every event", bool(self.design.unavoidable))

    def protection(self) -> str:
        design = self.design
        if not self.protected:
            return "No consumer can be protected from every entry point. Use --budget to limit how far events spread."
        whom = f"{self.protected:,} of {count(design.consumers, 'consumer')}"
        lost = self.headcount.share_of(design.unavoidable)
        if self.headcount.people:
            protected, of, _ = self._counts()
            whom = f"{protected:,} of {of:,} people, at {whom}"
        elif lost:
            whom += f", with all but {self.headcount.part(lost)}"
        events = "every event that can be detected" if design.undetectable else "every event"
        entries = count(len(design.sources), "entry point")
        return f"{whom}. In the model, {events} at {entries} is sealed in before it reaches them."

    def standing_today(self) -> Standing:
        return Standing() if self.existing else Standing(protected="no devices")

    def standing(self) -> Standing:
        lost = self.headcount.share_of(self.design.unavoidable)
        if lost is None or not self.is_sound:
            return Standing()
        if not self.headcount.people:
            # Rounded down, or a few consumers at risk would be told as 100% protected.
            return Standing(protected=self.headcount.bound(1 - lost), at_risk=self.risk_amount(lost))
        protected, everyone, _ = self._counts()
        return Standing(protected=people(protected), at_risk=people(everyone - protected))

    def standing_terms(self) -> str:
        shares = "" if self.headcount.people else f" Shares are of {self.headcount.whole}."
        events = "every event that can be detected" if self.design.undetectable else "every event"
        return f"Protected: in the model, {events} is sealed in before it reaches them.{shares}"

    def _counts(self) -> tuple[int, int, str]:
        """How many are protected, of how many, and what is counted."""
        everyone = self.headcount.people
        if not everyone:
            return self.protected, self.design.consumers, "consumers"
        lost = everyone * (self.headcount.share_of(self.design.unavoidable) or 0)
        return round(everyone) - round(lost), round(everyone), "people"
