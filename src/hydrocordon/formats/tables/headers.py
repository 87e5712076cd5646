"""What a column's header says: its words, its unit, and which of our columns it may be."""

import re
from dataclasses import dataclass
from functools import cached_property

from hydrocordon.basics.phrases import TIME_UNITS

SECONDS_PER_UNIT = {unit: seconds for unit, seconds in TIME_UNITS.items() if unit != "m"}  # in a table, m is metres
CURRENCY = (
    r"(?:[A-Z]{1,2})?[$€£¥₹₩₪₺₽]"  # $ or US$
    r"|(?i:USD|EUR|GBP|CAD|AUD|NZD|CHF|INR|JPY|CNY|RMB|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|SGD)"
    r"|Rs\.?|kr\.?|zł"
)
_MONEY_UNIT = re.compile(rf"k?(?:{CURRENCY})k?")
_OTHER_UNIT = re.compile(
    r"""
    [-\u2013\u2014%]+                        # a dash for none, or percent
    | [(\[] .* [)\]]                         # anything in brackets
    | units? | n/?a | text | id | name | no\.?
    | percent | pct | people | persons? | capita | each | dollars? | euros?
    | [mck]?m3? | ft | in | psi | bar | gpm | lps | mgd
    | \w+/\w+                                # L/s
    | (?:\[?h+\]?:)? mm (?::ss)?             # the format of a time
    """,
    re.VERBOSE,
)
_UNIT_AS_LAST_WORD = re.compile(rf"{'|'.join(SECONDS_PER_UNIT)}|k?(?:{CURRENCY})|%|pct|percent")
_IN_BRACKETS = re.compile(r"[(\[](.*)[)\]]")
_CAMEL_CASE_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])")
_HEADER_WORD = re.compile(r"[^\W\d_]+|\d+|[$€£¥₹%]")  # letters, digits, or one sign
_LONGEST_HEADER = 200  # characters that are looked at, since any cell near the top is tried as a header

# How well a header fits a column. Fits are compared and added up.
NO_MATCH = 0
LOOSE = 1
EXACT = 2


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units under the header."""
    lower = cell.lower()
    return bool(_MONEY_UNIT.fullmatch(cell) or _OTHER_UNIT.fullmatch(lower) or lower in SECONDS_PER_UNIT)


def letters_and_digits(text: str) -> str:
    """A text without its case, spaces and punctuation, so that two spellings of a header compare equal."""
    return re.sub(r"[\W_]+", "", text.casefold())


@dataclass(frozen=True)
class Header:
    """The title of one of the user's columns, such as `Travel time (min)` or `travelTime_min`."""

    text: str

    @property
    def words(self) -> list[str]:
        """Its words in lower case, without the unit."""
        return self._words_and_unit[0]

    @property
    def unit(self) -> str:
        """What stands in brackets, or else a last word that is a unit, or else nothing."""
        return self._words_and_unit[1]

    @cached_property
    def _words_and_unit(self) -> tuple[list[str], str]:
        text = self.text[:_LONGEST_HEADER]
        brackets = _IN_BRACKETS.search(text)
        if brackets:
            return _split_words(text.replace(brackets[0], " ")), brackets[1].strip()
        words = _split_words(text)
        if len(words) < 2 or not _UNIT_AS_LAST_WORD.fullmatch(words[-1]):
            return words, ""
        unit = words.pop()
        if words[-1] == "in":  # time in minutes
            words.pop()
        return words, unit


def _split_words(text: str) -> list[str]:
    return _HEADER_WORD.findall(_CAMEL_CASE_JOINT.sub(" ", text).casefold())


@dataclass(frozen=True, kw_only=True)
class ColumnSpec:
    """How to recognise one of our columns by its header. Each field is a list of words, with spaces between them."""

    names: str = ""  # whole headers that mean it, without their spaces and unit
    keywords: str = ""  # words that make a longer header mean it
    unless: str = ""  # words that make such a header mean something else
    vague_names: str = ""  # whole headers that mean it no more surely than such a word does
    values: str = ""  # all that its cells may hold, if they are keywords

    def fit(self, header: Header) -> int:
        """How surely a header means this column: EXACT, LOOSE or NO_MATCH."""
        joined_words = "".join(header.words)
        names = self.names.split()
        if letters_and_digits(header.text) in names or joined_words in names:
            return EXACT
        if joined_words in self.vague_names.split():
            return LOOSE
        singulars = [word.removesuffix("s") for word in header.words]
        words = {*header.words, *singulars}
        if words.intersection(self.keywords.split()) and words.isdisjoint(self.unless.split()):
            return LOOSE
        return NO_MATCH


# Words in the header of a link's end.
ENDS = "from to start end stop upstream downstream us ds 1 2"
# What a GIS or a modelling program says about an element. Such a column holds ids only by chance.
ATTRIBUTES = (
    "x y z lat lon long latitude longitude easting northing elevation elev demand pressure head diameter dia size "
    "length roughness material zone class district dma street address year date age priority rank count type kind "
    "status state cost price weight population likelihood probability flow time note comment"
)
_NOT_AN_ID = f"{ENDS} {ATTRIBUTES} row object feature global fid oid objectid index"
NODE = ColumnSpec(names="node nodeid nodes junction junctionid", keywords="node junction", unless=_NOT_AN_ID)
LINK = ColumnSpec(names="link linkid links pipe pipeid", keywords="link pipe", unless=_NOT_AN_ID)
# These may hold the model's ids, or the utility's own numbers for the same things.
AT_NODE = ColumnSpec(
    names="sensor source consumer",
    keywords="sensor source consumer hydrant customer meter tank reservoir",
    unless=_NOT_AN_ID,
)
AT_LINK = ColumnSpec(names="valve", keywords="valve pump", unless=_NOT_AN_ID)
ANY_ID = ColumnSpec(
    names="id ids name label site siteid muid",
    keywords="id name label site location asset",
    unless=f"{_NOT_AN_ID} other",
)
ROW_NUMBER = ColumnSpec(names="fid oid objectid gid ogcfid index row rowid no nr sno unnamed0", keywords="row objectid")
# By kind of element: the columns whose headers say that they hold its ids.
ID_COLUMNS = {"node": (NODE, AT_NODE), "link": (LINK, AT_LINK)}
