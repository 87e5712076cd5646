"""The pieces from which summaries and pages are put together."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hydrocordon.basics.phrases import amount, count, share
from hydrocordon.model.problem import Problem
from hydrocordon.model.study import Study


class Point(NamedTuple):
    """One thing to be said. A page says all of it, and a summary leaves out the detail when it is short of room."""

    topic: str
    text: str
    detail: str = ""

    @property
    def in_full(self) -> str:
        """The text with its detail."""
        return f"{self.text} {self.detail}".strip()


class Tile(NamedTuple):
    """One figure at the top of a page."""

    value: str
    label: str
    is_warning: bool = False


class Standing(NamedTuple):
    """Whom some devices protect, as a board is told. What was not worked out is None."""

    protected: str | None = None
    at_risk: str | None = None
    gain: str | None = None  # on today, if there are devices today


class Headcount:
    """Tells of consumers in people where populations are known, and elsewhere in shares."""

    def __init__(self, settings: Problem, study: Study | None) -> None:
        self._study = study
        self.people = study.people if study else 0.0  # in all; 0 if that is not known
        self.whole = "the consumers' weight" if settings.weights else "the demand"
        if settings.weights_are_people:
            self.whole = "the people"

    def share_of(self, consumers: Sequence[str]) -> float | None:
        """What these consumers count for, of all. None if there is no study to say."""
        if self._study is None:
            return None
        index = self._study.network.node_index
        return float(self._study.weight[[index[consumer] for consumer in consumers if consumer in index]].sum())

    def consumers(self, consumers: Sequence[str]) -> str:
        """Such as `10 consumers (240 people)`."""
        counted = count(len(consumers), "consumer")
        part = self.share_of(consumers)
        return counted if part is None else f"{counted} ({self.part(part)})"

    def part(self, part: float) -> str:
        """Such as `240 people`, or `1.9% of the demand`."""
        return people(part * self.people) if self.people else f"{share(part)} of {self.whole}"

    def figure(self, part: float) -> str:
        """The same as a bare figure, for a sentence that has named the whole."""
        return f"{round(part * self.people):,}" if self.people else share(part)

    def bound(self, part: float) -> str:
        """A bare figure that is rounded down, so that it claims no more than was proved."""
        return f"{math.floor(part * self.people):,}" if self.people else share(rounded_down(part))


def people(number: float) -> str:
    """A whole number of people. Less than one is not told as nobody."""
    if 0 < number < 0.5:
        return "under 1 person"
    return "1 person" if round(number) == 1 else f"{round(number):,} people"


def rounded_down(value: float, digits: int = 3) -> float:
    """To this many significant digits."""
    if value <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return math.floor(value / unit + 1e-9) * unit


def money(value: float, currency: str | None) -> str:
    """A sum with the user's own sign, if there is one."""
    if not currency:
        return amount(value)
    figure = amount(value)
    if len(figure.partition(".")[2]) == 1:
        figure += "0"
    return f"{currency} {figure}" if currency[-1].isalpha() else f"{currency}{figure}"


def sentences(*parts: str) -> str:
    """Those of the parts that say anything, as one text."""
    return " ".join(part for part in parts if part)
