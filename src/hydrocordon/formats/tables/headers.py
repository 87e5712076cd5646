"""What a column's header says: its words, its unit, and which of our columns it may be."""

import re
from dataclasses import dataclass
from functools import cached_property

from hydrocordon.basics.phrases import TIME_UNITS

SECONDS = {unit: seconds for unit, seconds in TIME_UNITS.items() if unit != "m"}  # in a table, m is metres
CURRENCY = (
    r"(?:[A-Z]{1,2})?[$€£¥₹₩₪₺₽]|(?i:USD|EUR|GBP|CAD|AUD|NZD|CHF|INR|JPY|CNY|RMB|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|SGD)"
    r"|Rs\.?|kr\.?|zł"
)
_OTHER_UNITS = (
    r"[-\u2013\u2014%]+|[(\[].*[)\]]|units?|n/?a|text|id|name|no\.?|percent|pct|people|persons?|capita|each|dollars?|euros?"
    r"|[mck]?m3?|ft|in|psi|bar|gpm|lps|mgd|\w+/\w+|(?:\[?h+\]?:)?mm(?::ss)?"
)
NO_MATCH, LOOSE, EXACT = range(3)


def is_unit(cell: str) -> bool:
    known = re.fullmatch(rf"k?(?:{CURRENCY})k?", cell) or re.fullmatch(_OTHER_UNITS, cell.lower())
    return bool(known) or cell.lower() in SECONDS


def plain(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.casefold())


@dataclass(frozen=True)
class Header:
    text: str

    @cached_property
    def _parts(self) -> tuple[list[str], str]:
        bracket = re.search(r"[(\[](.*)[)\]]", self.text[:200])
        name = self.text[:200].replace(bracket[0], " ") if bracket else self.text[:200]
        words = re.findall(r"[^\W\d_]+|\d+|[$€£¥₹%]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
        if (
            not bracket
            and len(words) > 1
            and re.fullmatch(rf"{'|'.join(SECONDS)}|k?(?:{CURRENCY})|%|pct|percent", words[-1])
        ):
            return words[: -2 if words[-2] == "in" else -1], words[-1]
        return words, bracket[1].strip() if bracket else ""

    @property
    def words(self) -> list[str]:
        return self._parts[0]

    @property
    def unit(self) -> str:
        return self._parts[1]


@dataclass(frozen=True)
class Column:
    """One of our columns. Each field is a list of words, with spaces between them."""

    names: str  # whole headers that mean it, without their spaces and unit
    keywords: str = ""  # words that make a longer header mean it
    unless: str = ""  # words that make such a header mean something else
    vague: str = ""  # whole headers that mean it no more surely than such a word does
    values: str = ""  # all that its cells may hold, if they are keywords

    def fit(self, header: Header) -> int:
        if {plain(header.text), "".join(header.words)} & set(self.names.split()):
            return EXACT
        if "".join(header.words) in self.vague.split():
            return LOOSE
        words = {form for word in header.words for form in (word, word.removesuffix("s"))}
        return LOOSE if words & set(self.keywords.split()) and not words & set(self.unless.split()) else NO_MATCH


ENDS = "from to start end stop upstream downstream us ds 1 2"
# What a GIS or a modelling program says about an element. Such a column holds ids only by chance.
ATTRIBUTES = (
    "x y z lat lon long latitude longitude easting northing elevation elev demand pressure head diameter dia size "
    "length roughness material zone class district dma street address year date age priority rank count type kind "
    "status state cost price weight population likelihood probability flow time note comment"
)
_NOT_AN_ID = f"{ENDS} {ATTRIBUTES} row object feature global fid oid objectid index"
NODE = Column("node nodeid nodes junction junctionid", "node junction", _NOT_AN_ID)
LINK = Column("link linkid links pipe pipeid", "link pipe", _NOT_AN_ID)
# These may hold the model's ids, or the utility's own numbers for the same things.
AT_NODE = Column("sensor source consumer", "sensor source consumer hydrant customer meter tank reservoir", _NOT_AN_ID)
AT_LINK = Column("valve", "valve pump", _NOT_AN_ID)
ANY_ID = Column("id ids name label site siteid muid", "id name label site location asset", _NOT_AN_ID)
ROW_NUMBER = Column("fid oid objectid gid ogcfid index row rowid no nr sno unnamed0", "row objectid")
