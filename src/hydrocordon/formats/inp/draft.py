"""A model while it is being cleaned, and the reading of its single words: ids, numbers and keywords."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from hydrocordon.basics.errors import suggest
from hydrocordon.formats.numbers import read_numbers

Row = tuple[int, list[str]]  # the line in the user's file, and its words

# By kind of id: the sections that define such elements, and those that add to them.
DEFINED_IN = {
    "node": ("JUNCTIONS", "RESERVOIRS", "TANKS"),
    "link": ("PIPES", "PUMPS", "VALVES"),
    "pattern": ("PATTERNS",),
    "curve": ("CURVES",),
}
DESCRIBED_IN = {"node": ("DEMANDS", "EMITTERS", "MIXING"), "link": ("STATUS", "LEAKAGE")}
_STAND_IN_NUMBER = "1"  # for a bad one, so that the rest of its row can still be checked


@dataclass
class Draft:
    """A file on its way to EPANET, with all that has been found wrong or repaired so far.

    A bad word is noted as a fault and replaced by a stand-in, so that one pass finds all the faults.
    """

    name: str
    sections: defaultdict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    title: str = ""
    duration: float = 0.0  # seconds
    faults: list[tuple[int, str]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)  # on the file as a whole
    row_notices: list[tuple[int, str]] = field(default_factory=list)
    link_types: dict[str, str] = field(default_factory=dict)  # user's id: PIPE, CV, PUMP or a valve's type
    decimal_commas: bool = False
    ids: dict[str, Mapping[str, str]] = field(default_factory=dict)  # kind: {user's id: private id}
    left_out: set[tuple[str, str]] = field(default_factory=set)  # (kind, user's id)

    def fault(self, line: int, message: str) -> None:
        """Note something that the user must correct before the model can be used."""
        self.faults.append((line, f"{self.name}, line {line}: {message}"))

    def notice(self, line: int, message: str) -> None:
        """Note a row that can be used, but may not do what the user meant."""
        self.row_notices.append((line, f"Line {line}: {message}"))

    def definitions(self, kind: str) -> list[Row]:
        """The rows that define the nodes, links, patterns or curves. Among nodes, the junctions come first."""
        return [row for section in DEFINED_IN[kind] for row in self.sections[section]]

    def private_id(self, kind: str, word: str, line: int) -> str:
        """The private copy's id for one that a row refers to."""
        if word in self.ids[kind]:
            return self.ids[kind][word]
        if (kind, word) in self.left_out:
            self.fault(line, f"{kind} {word!r} has no supply. Connect it, or remove what refers to it.")
        else:
            hint = suggest(word, self.ids[kind], len(self.faults)) or " Define it or correct the id."
            self.fault(line, f"{kind} {word[:80]!r} is not defined.{hint}")
        return "?"

    def numbers(self, words: Sequence[str], lines: Sequence[int]) -> list[str]:
        """A column of numbers in the form that EPANET reads. An empty word stays empty."""
        plain, bad = read_numbers(words, self.decimal_commas)
        if bad:
            for word, line in zip(words, lines, strict=True):
                if word in bad:
                    self.fault(line, bad[word])
        plain[""] = ""
        return [plain.get(word, _STAND_IN_NUMBER) for word in words]

    def number(self, word: str, line: int) -> str:
        """A number that must be there, in the form that EPANET reads."""
        if not word.strip():
            self.fault(line, "a number is missing. Add it.")
            return _STAND_IN_NUMBER
        return self.numbers([word], [line])[0]

    def keyword(self, word: str, choices: Sequence[str], line: int) -> str:
        """The choice that a word stands for. It is a fault if there is none."""
        choice = match_keyword(word, choices)
        if choice is None:
            self.fault(line, f"{word[:40]!r} is not understood here. Write one of {', '.join(choices)}.")
            return choices[0]
        return choice


def match_keyword(word: str, choices: Iterable[str]) -> str | None:
    """The choice that a word stands for, if any. Older EPANET versions read only a keyword's first four letters."""
    word = word.upper()
    alike = [choice for choice in choices if word[:4] == choice[:4]]
    # Among those, one that is written out in full wins, and then the shortest.
    return max(alike, key=lambda choice: (word.startswith(choice), -len(choice)), default=None)


def is_keyword(word: str, choice: str) -> bool:
    """Whether a word stands for this keyword."""
    return match_keyword(word, [choice]) is not None


def private_row(words: Iterable[str], line: int) -> str:
    """A row of the private copy. Its comment leads from an error of EPANET's back to the user's line."""
    return " ".join([*words, f";{line}"])
