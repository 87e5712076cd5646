"""How an option is declared: once, on its field.

The command line, the study file, the checks of its value, the saved settings and the table in the docs all read
that declaration.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from numbers import Integral, Real
from typing import Any

from hydrocordon.basics.limits import MAX_DURATION, MAX_PRICE

_LARGEST_COUNT = 2**31 - 1  # compiled code and HiGHS count in 32 bits


class Kind(Enum):
    """What an option holds. It decides how the option is written, read and checked."""

    NODES = auto()
    LINKS = auto()
    TIME = auto()
    TIMES = auto()
    SHARE = auto()
    COST = auto()
    COSTS = auto()
    COUNT = auto()
    FACTORS = auto()
    PRICE_BANDS = auto()
    CHOICE = auto()
    FLAG = auto()
    TEXT = auto()
    FILE = auto()
    SITES_FILE = auto()
    WEIGHTS_FILE = auto()
    LIKELIHOODS_FILE = auto()
    NAMES_FILE = auto()
    CONTAMINANT = auto()


class Needs(Enum):
    """What must be so for an option to have a meaning."""

    NOTHING = auto()
    TRAVEL_TIMES = auto()  # any question but the paper's cases
    HYDRAULICS = auto()  # travel times from an EPANET model, and not from a list of links
    BUDGET = auto()
    MEASURE = auto()
    PAPER_CASE = auto()


_METAVARS = {
    Kind.NODES: "IDS",
    Kind.LINKS: "IDS",
    Kind.COUNT: "N",
    Kind.PRICE_BANDS: "BANDS",
    Kind.FLAG: "",
    Kind.SITES_FILE: "FILE",
    Kind.WEIGHTS_FILE: "FILE",
    Kind.LIKELIHOODS_FILE: "FILE",
    Kind.NAMES_FILE: "FILE",
    Kind.CONTAMINANT: "FILE|bwsn",
}
_LARGEST = {Kind.TIME: MAX_DURATION, Kind.COST: MAX_PRICE, Kind.COUNT: _LARGEST_COUNT, Kind.SHARE: 1.0}


@dataclass(frozen=True)
class Option:
    """All that there is to know about one option. Times are seconds, and shares are of 1."""

    kind: Kind
    help: str
    default: Any = None  # written into a design's settings wherever the option has a meaning
    default_text: str = ""  # for help and the docs, if `default` does not say it
    least: float = 0
    most: float | None = None  # None for the largest of its kind
    choices: tuple[object, ...] = ()
    check: Callable[[Any], str] | None = None  # for a rule that no range can state: what is wrong with a value
    needs: Needs = Needs.NOTHING
    not_with: tuple[str, ...] = ()  # the options beside which it has no meaning
    common: bool = False  # most people need it, so help shows it first
    repeatable: bool = False  # on the command line, each use adds to the list
    placeholder: str = ""  # for its value in help, if its kind's is not apt

    @property
    def metavar(self) -> str:
        """What stands for the value in help and in the docs."""
        if self.placeholder:
            return self.placeholder
        if self.choices:
            return "|".join(map(str, self.choices))
        return _METAVARS.get(self.kind, self.kind.name)

    @property
    def takes_integer(self) -> bool:
        """Whether its value is typed as a whole number, and not as words."""
        return self.kind is Kind.COUNT or any(isinstance(choice, int) for choice in self.choices)

    @property
    def largest(self) -> float | None:
        """The top of its range. None if it is not a single number."""
        return _LARGEST.get(self.kind) if self.most is None else self.most

    def fault(self, value: Any) -> str:
        """What is wrong with a value, to follow the option's name. Empty if nothing is."""
        if self.choices and value not in self.choices:
            return f"must be {' or '.join(map(str, self.choices))}, not {value!r}."
        if self.largest is not None and not self._is_in_range(value, self.largest):
            return f"must be {self.range_text()}, not {value!r}."
        return self.check(value) if self.check else ""

    def range_text(self) -> str:
        """The values that a number may have, in words."""
        if self.kind is Kind.SHARE:
            return f"a share from {self.least:g} to {self.largest:g}, such as 10% or 0.1"
        number = {Kind.COUNT: "a whole number", Kind.TIME: "a number of seconds"}.get(self.kind, "a number")
        return f"{number} from {self.least:g} to {self.largest:,.0f}"

    def _is_in_range(self, value: Any, largest: float) -> bool:
        is_number = isinstance(value, Integral if self.kind is Kind.COUNT else Real)
        return is_number and self.least <= value <= largest


def declare(kind: Kind, help: str, *, unset: Any = None, compare: bool = True, **terms: Any) -> Any:
    """A dataclass field that is an option. `terms` are those of `Option`, and `unset` is its value when not given."""
    if kind is Kind.FLAG:
        unset = False
    return field(default=unset, compare=compare, metadata={"option": Option(kind, help, **terms)})


def options_of(holder: type) -> dict[str, Option]:
    """The options that a dataclass declares, by name."""
    return {each.name: each.metadata["option"] for each in fields(holder) if "option" in each.metadata}


def flag_of(name: str) -> str:
    """An option's name on the command line."""
    return "--" + name.replace("_", "-")


def is_given(value: object) -> bool:
    """Whether an option's value says anything. A number that is 0 does."""
    return value is not None and value is not False


def value_faults(values: Mapping[str, Any], options: Mapping[str, Option]) -> Iterator[str]:
    """A message for each value that its option does not allow."""
    for name, value in values.items():
        if name in options and is_given(value):
            fault = options[name].fault(value)
            if fault:
                yield f"{flag_of(name)} {fault}"
