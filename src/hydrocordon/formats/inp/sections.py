"""Splitting an .inp into sections, rows and words."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.inp.draft import Draft, Row
from hydrocordon.formats.numbers import shows_decimal_comma
from hydrocordon.formats.text import Text

_HYDRAULIC = (
    *("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "DEMANDS", "EMITTERS", "LEAKAGE"),
    *("STATUS", "PATTERNS", "CURVES", "CONTROLS", "RULES", "MIXING", "TIMES", "OPTIONS"),
)
_DRAWING = ("TITLE", "COORDINATES", "VERTICES", "TAGS")
# A replay brings its own inert tracer, and nothing here uses energy prices or EPANET's report.
_UNUSED = ("QUALITY", "SOURCES", "REACTIONS", "ENERGY", "REPORT", "LABELS", "BACKDROP")
_KNOWN = (*_HYDRAULIC, *_DRAWING, *_UNUSED, "END")
_SHORTEST_NAME = 3  # letters to which a section's name may be cut
_MISSPELT = 0.85  # an unknown name as like a known one as this is a slip, and not another program's section
_HEADER = re.compile(
    r"""
    \n [ \t\f\v]*+
    \[ (?P<name>[^\]\n;"]*+) (?: \] | (?=[\n;]) )  # the closing bracket may be missing
    (?P<rest>[^\n]*)
    """,
    re.VERBOSE,
)
_WORD = re.compile(r'"(?P<quoted>[^"]*)"?|(?P<comment>;.*)|(?P<bare>[^ \t\f\v;]+)')


def split_sections(text: Text) -> Draft:
    """Start a draft, with the rows of each section that is used."""
    draft = Draft(text.name, notices=list(text.notices))
    content = "\n" + text.content  # so that a header on the first line follows a line break too
    headers = [header for header in _HEADER.finditer(content) if _is_header(header)]
    names = [_section_name(header["name"]) for header in headers]
    if not _any_hydraulic(names):
        raise InputError(
            f"{text.name}: not an EPANET input file: it has no [JUNCTIONS] or [PIPES]. Export the model as .inp."
        )
    if _split_rows(content[: headers[0].start()], 0):
        draft.notices.append("Text before the first section was skipped.")

    ends = [header.start() for header in headers[1:]] + [len(content)]
    unknown = []
    line = 0  # of the present header
    start = 0
    for at, (header, name, end) in enumerate(zip(headers, names, ends, strict=True)):
        line += content.count("\n", start, header.end())
        start = header.end()
        body = content[start:end]
        if name == "END":
            if _any_hydraulic(names[at:]):
                draft.notices.append(f"Sections after [END] on line {line} were skipped, as EPANET does.")
            break
        if name is not None:
            _add_section(draft, name, body, line)
        elif _split_rows(body, line):
            written = header["name"][:40]
            unknown.append(f"[{written}]")
            _check_spelling(draft, written, line)

    if unknown:
        draft.notices.append(f"Sections that EPANET does not use were skipped: {listing(unknown)}.")
    if draft.decimal_commas:
        draft.notices.append("Numbers with a decimal comma were read as if it were a point.")
    return draft


def _add_section(draft: Draft, name: str, body: str, line: int) -> None:
    if name == "TITLE":
        if not draft.title:
            draft.title = body.strip().partition("\n")[0].strip()
    elif name not in _UNUSED:
        rows = _split_rows(body, line)
        draft.sections[name] += rows
        if not draft.decimal_commas and name != "TAGS" and "," in body:
            draft.decimal_commas = shows_decimal_comma(word for _, words in rows for word in words[1:])


def _check_spelling(draft: Draft, written: str, line: int) -> None:
    near = get_close_matches(written.upper(), _HYDRAULIC, n=1, cutoff=_MISSPELT)
    if near:
        draft.fault(line, f"the section [{written}] is unknown. Did you mean [{near[0]}]?")


def _any_hydraulic(names: Iterable[str | None]) -> bool:
    return any(name in _HYDRAULIC for name in names)


def _is_header(header: re.Match[str]) -> bool:
    """An id may begin with a bracket too, but then data follows it."""
    data_after = header["rest"].partition(";")[0].strip()
    return _section_name(header["name"]) is not None or not data_after


def _section_name(written: str) -> str | None:
    word = written.strip().upper()
    if len(word) < _SHORTEST_NAME:
        return None
    return next((name for name in _KNOWN if name.startswith(word)), None)


def _split_rows(body: str, first_line: int) -> list[Row]:
    lines = body.split("\n")
    if body.isascii() and '"' not in body:  # str.split is faster, but knows no quotes and too many kinds of space
        split = (line.partition(";")[0].split() for line in lines)
    else:
        split = (_split_words(line) for line in lines)
    return [(line, words) for line, words in enumerate(split, first_line) if words]


def _split_words(line: str) -> list[str]:
    words = [quoted or bare for quoted, comment, bare in _WORD.findall(line) if not comment]
    while words and not words[-1].strip():
        words.pop()
    return words
