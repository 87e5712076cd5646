"""Splitting an .inp into sections, rows and words."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches

from hydrocordon.basics.errors import InputError, raise_faults, suggest
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.numbers import read_numbers, shows_decimal_comma
from hydrocordon.formats.text import Text

Row = tuple[int, list[str]]  # the line in the user's file, and its words

_HYDRAULIC = (
    *("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "DEMANDS", "EMITTERS", "LEAKAGE"),
    *("STATUS", "PATTERNS", "CURVES", "CONTROLS", "RULES", "MIXING", "TIMES", "OPTIONS"),
)
_DRAWING = ("TITLE", "COORDINATES", "VERTICES", "TAGS")
# A replay brings its own inert tracer, and nothing here uses energy prices or EPANET's report.
_UNUSED = ("QUALITY", "SOURCES", "REACTIONS", "ENERGY", "REPORT", "LABELS", "BACKDROP")
_KNOWN = (*_HYDRAULIC, *_DRAWING, *_UNUSED, "END")
_HEADER = re.compile(r'\n[ \t\f\v]*+\[([^\]\n;"]*+)(?:\]|(?=[\n;]))([^\n]*)')
_WORD = re.compile(r'"([^"]*)"?|(;.*)|([^ \t\f\v;]+)')


@dataclass
class Draft:
    """A file on its way to EPANET, with all that has been found wrong or repaired so far."""

    name: str
    sections: defaultdict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    title: str = ""
    duration: float = 0.0  # seconds
    faults: list[tuple[int, str]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    doubts: list[tuple[int, str]] = field(default_factory=list)  # notices on single rows
    link_types: dict[str, str] = field(default_factory=dict)  # user's id: PIPE, CV, PUMP or a valve's type
    decimal_commas: bool = False
    ids: dict[str, Mapping[str, str]] = field(default_factory=dict)  # kind: {user's id: ours}
    left_out: set[tuple[str, str]] = field(default_factory=set)  # (kind, user's id)

    def fault(self, line: int, message: str) -> None:
        self.faults.append((line, f"{self.name}, line {line}: {message}"))

    def notice(self, line: int, message: str) -> None:
        self.doubts.append((line, f"Line {line}: {message}"))

    def raise_faults(self) -> None:
        raise_faults(message for _, message in sorted(self.faults))

    def rename(self, kind: str, word: str, line: int) -> str:
        """Our id for one that a row refers to."""
        if word in self.ids[kind]:
            return self.ids[kind][word]
        if (kind, word) in self.left_out:
            self.fault(line, f"{kind} {word!r} has no supply. Connect it, or remove what refers to it.")
        else:
            near = suggest(word, self.ids[kind], len(self.faults)) or " Define it or correct the id."
            self.fault(line, f"{kind} {word[:80]!r} is not defined.{near}")
        return "?"

    def numbers(self, words: Iterable[str], lines: Iterable[int]) -> list[str]:
        column = list(words)
        good, bad = read_numbers(column, self.decimal_commas)
        if bad:
            for word, line in zip(column, lines, strict=False):
                if word in bad:
                    self.fault(line, bad[word])
        return [good.get(word, "1" if word else "") for word in column]

    def number(self, word: str, line: int) -> str:
        if not word.strip():
            self.fault(line, "a number is missing. Add it.")
            return "1"
        return self.numbers([word], [line])[0]

    def keyword(self, word: str, choices: Iterable[str], line: int) -> str:
        """The choice that a word stands for."""
        choices = list(choices)
        if (choice := keyword(word, choices)) is None:
            self.fault(line, f"{word[:40]!r} is not understood here. Write one of {', '.join(choices)}.")
        return choice or choices[0]


def keyword(word: str, choices: Iterable[str]) -> str | None:
    """Older EPANET versions read only the first four letters of a keyword."""
    word = word.upper()
    near = [choice for choice in choices if word[:4] == choice[:4]]
    return max(near, key=lambda choice: (word.startswith(choice), -len(choice)), default=None)


def split_sections(text: Text) -> Draft:
    draft = Draft(text.name, notices=list(text.notices))
    content = "\n" + text.content
    headers = [header for header in _HEADER.finditer(content) if _is_header(header)]
    names = [_section_name(header[1]) for header in headers]
    if not set(names) & set(_HYDRAULIC):
        raise InputError(
            f"{text.name}: not an EPANET input file: it has no [JUNCTIONS] or [PIPES]. Export the model as .inp."
        )
    if _rows(content[: headers[0].start()], 0):
        draft.notices.append("Text before the first section was skipped.")
    skipped, line, position, commas = [], 0, 0, False
    ends = [*(header.start() for header in headers[1:]), len(content)]
    for at, (header, name, end) in enumerate(zip(headers, names, ends, strict=True)):
        line += content.count("\n", position, header.end())
        position = header.end()
        body = content[position:end]
        if name == "END":
            if set(names[at:]) & set(_HYDRAULIC):
                draft.notices.append(f"Sections after [END] on line {line} were skipped, as EPANET does.")
            break
        if name == "TITLE":
            draft.title = draft.title or next((row.strip() for row in body.split("\n") if row.strip()), "")
        elif name is None and _rows(body, line):
            skipped.append(f"[{header[1][:40]}]")
            if near := get_close_matches(header[1][:40].upper(), _HYDRAULIC, n=1, cutoff=0.85):
                draft.fault(line, f"the section {skipped[-1]} is unknown. Did you mean [{near[0]}]?")
        elif name and name not in _UNUSED:
            rows = _rows(body, line)
            draft.sections[name] += rows
            if "," in body and name != "TAGS" and not commas:
                commas = shows_decimal_comma(word for _, words in rows for word in words[1:])
    if skipped:
        draft.notices.append(f"Sections that EPANET does not use were skipped: {listing(skipped)}.")
    if commas:
        draft.decimal_commas = True
        draft.notices.append("Numbers with a decimal comma were read as if it were a point.")
    return draft


def _is_header(header: re.Match[str]) -> bool:
    """An id may begin with a bracket too, but then data follows it."""
    return _section_name(header[1]) is not None or not header[2].partition(";")[0].strip()


def _section_name(written: str) -> str | None:
    word = written.strip().upper()
    return next((name for name in _KNOWN if len(word) >= 3 and name.startswith(word)), None)


def _rows(body: str, first_line: int) -> list[Row]:
    lines = body.split("\n")
    if body.isascii() and '"' not in body:
        split = (line.partition(";")[0].split() for line in lines)
    else:
        split = (_words(line) for line in lines)
    return [(line, words) for line, words in enumerate(split, first_line) if words]


def _words(line: str) -> list[str]:
    words = [quoted or bare for quoted, comment, bare in _WORD.findall(line) if not comment]
    while words and not words[-1].strip():
        words.pop()
    return words
