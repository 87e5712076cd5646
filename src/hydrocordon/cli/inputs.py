"""From the words of a request to the library's arguments, with every fault listed together."""

import re
from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from hydrocordon.api.reading import read_contaminant, read_network
from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.phrases import parse_duration, parse_share
from hydrocordon.cli.options import OPTIONS
from hydrocordon.cli.request import Request
from hydrocordon.formats.design_json import load_design
from hydrocordon.formats.tables import sites
from hydrocordon.formats.tables.id_list import read_ids
from hydrocordon.formats.tables.quantities import currency_in, parse_money
from hydrocordon.formats.tables.workbook import read_sheets
from hydrocordon.formats.text import Text
from hydrocordon.model.contaminant import BWSN, Contaminant
from hydrocordon.model.design import Design
from hydrocordon.model.network import Network
from hydrocordon.model.option import Kind, flag_of, value_faults
from hydrocordon.model.problem import BOTH_VALVE_PRICES, PROBLEM_OPTIONS, Problem, split_ids
from hydrocordon.model.replay import ReplayOptions
from hydrocordon.model.study import make_study

REPLAY_FIELDS = tuple(each.name for each in fields(ReplayOptions))
_METRES = {"mm": 0.001, "cm": 0.01, "m": 1.0, "in": 0.0254}
_BAND = re.compile(r"(?i)\s*(?P<size>[0-9]+(?:\.[0-9]+)?)\s*(?P<unit>mm|cm|m|in)\s*[=:](?P<price>.*)")
_BETWEEN_SIGNED_AMOUNTS = re.compile(r"(?<![0-9]),|,(?![0-9])")  # as in $150,000,$250,000
_BETWEEN_BANDS = re.compile(r",(?=[^,=:]*[=:])")  # any other comma is in a price


class Inputs:
    """Reads a request's network, options and tables, and remembers what it read and assumed."""

    def __init__(self, request: Request, network: Network | None = None) -> None:
        """`network` is the request's own, if that has been read already."""
        self.request = request
        self.encoding: str | None = request.options.get("encoding")
        self.network = network or read_network(request.network, encoding=self.encoding)
        self.files = [request.network]  # all that were read, so that no output replaces one
        if request.study:
            self.files.append(request.study)
        self.notices: list[str] = []
        self._faults: list[str] = []
        self._currencies: dict[str, str] = {}  # by sign: the option in which it first stood
        self.names_from_tables: dict[str, str] = {}  # those of sites and weights

    def values(self, names: Iterable[str]) -> dict[str, Any]:
        """Those of these options that were given, as the library takes them."""
        values = self._readable(names)
        raise_faults([*self._faults, *value_faults(values, OPTIONS)])
        return values

    def replay_options(self, names: Iterable[str] = REPLAY_FIELDS) -> ReplayOptions:
        """The terms of a replay, from these options."""
        return ReplayOptions(**self.values(names))

    def problem(self, without: Iterable[str] = ()) -> Problem:
        """The problem that the options state, but for those in `without`."""
        names = [name for name in PROBLEM_OPTIONS if name in self.request.options and name not in without]
        values = self._readable(names)
        if "valve_cost" in values and "valve_cost_by_diameter" in values:
            self._faults.append(BOTH_VALVE_PRICES)
        self._readable(["phases"])  # for the currency in which they are written
        if "currency" in values:
            self._currencies.setdefault(currency_in(values["currency"]), "--currency")
        values.setdefault("currency", self._one_currency())
        if self.names_from_tables:
            values["names"] = self.names_from_tables | values.get("names", {})
        try:
            problem = Problem(**values)
            if self._faults:  # the design will not be tried, so find the rest of them now
                make_study(self.network, problem)
        except InputError as error:
            # A list that could not be read is absent, which is no fault of its own.
            unread = {"vulnerable", "protect"}.intersection(names).difference(values)
            if not unread:
                self._faults += error.faults
        raise_faults(sorted(self._faults, key=_file_and_line))
        return problem

    def saved_design(self) -> Design | None:
        """The design that the request names, if any."""
        path = self.request.options.get("design")
        if path is None:
            return None
        self.files.append(Path(path))
        try:
            return load_design(path)
        except InputError as error:
            raise InputError(*(self.request.placed("design", fault) for fault in error.faults)) from None

    def as_written(self) -> dict[str, Any]:
        """The options for a study file: as they were given, but with lists of ids split into their items."""
        written: dict[str, Any] = {}
        for name, value in self.request.options.items():
            if name in OPTIONS and OPTIONS[name].kind in (Kind.NODES, Kind.LINKS):
                written[name] = self._items(value, OPTIONS[name].kind)
            else:
                written[name] = str(value) if isinstance(value, Path) else value
        return written

    def noted(self, design: Design) -> Design:
        """The design with what was assumed in reading these inputs."""
        return replace(design, notices=tuple(dict.fromkeys([*self.notices, *design.notices])))

    def _readable(self, names: Iterable[str]) -> dict[str, Any]:
        values = {}
        for name in names:
            if name not in self.request.options:
                continue
            try:
                values[name] = self._read(name, self.request.options[name])
            except InputError as error:
                self._faults += [self.request.placed(name, fault) for fault in error.faults]
        return values

    def _read(self, name: str, words: Any) -> Any:
        flag = flag_of(name)
        kind = OPTIONS[name].kind
        match kind:
            case Kind.NODES | Kind.LINKS:
                return self._ids(words, kind)
            case Kind.TIME:
                return parse_duration(words, flag)
            case Kind.TIMES:
                return [parse_duration(word, flag) for word in words.split(",")]
            case Kind.SHARE:
                return parse_share(words, flag)
            case Kind.COST:
                return self._money(words, flag)
            case Kind.COSTS:
                return [self._money(word, flag) for word in _amounts(words, flag)]
            case Kind.FACTORS:
                return _factors(words, flag)
            case Kind.PRICE_BANDS:
                return [self._band(word, flag) for word in _BETWEEN_BANDS.split(words)]
            case Kind.CONTAMINANT:
                return self._contaminant(words)
            case Kind.SITES_FILE:
                listed = sites.parse_sites(self._sheets(words), self.network, self._faults, self.notices)
                self._currencies.setdefault(listed.currency, flag)
                self.names_from_tables |= listed.names
                return listed.sites
            case Kind.WEIGHTS_FILE:
                return sites.parse_values(
                    self._sheets(words), self.network, "weight", self.notices, self.names_from_tables
                )
            case Kind.NAMES_FILE:
                return sites.parse_names(self._sheets(words), self.network, self.notices)
            case Kind.LIKELIHOODS_FILE:
                return sites.parse_values(self._sheets(words), self.network, "likelihood", self.notices)
        return words

    def _sheets(self, path: str) -> list[Text]:
        self.files.append(Path(path))
        return read_sheets(path, self.encoding, prefer_utf8=True)

    def _items(self, lists: str | list[str], kind: Kind) -> list[str]:
        """The items of one or more lists of ids. Only a file's begins with @."""
        index = self.network.link_index if kind is Kind.LINKS else self.network.node_index
        items: list[str] = []
        for words in [lists] if isinstance(lists, str) else lists:
            # An id, or the name of a file, may hold a comma.
            is_one_item = words in index or (words.startswith("@") and Path(words[1:]).is_file())
            items += [words] if is_one_item else split_ids(words)
        return [f"id:{item}" if item.startswith("@") and item in index else item for item in items]

    def _ids(self, lists: str | list[str], kind: Kind) -> tuple[str, ...]:
        ids: list[str] = []
        for item in self._items(lists, kind):
            if item.startswith("@"):
                ids += read_ids(self._sheets(item[1:]), self.network, kind is Kind.LINKS, self.notices)
            else:
                ids.append(item)
        return tuple(ids)

    def _money(self, words: str, flag: str) -> float:
        value = parse_money(words, flag, self.notices)
        self._currencies.setdefault(currency_in(words), flag)
        return value

    def _one_currency(self) -> str | None:
        """The sign that the user wrote. Sums in two currencies cannot be added."""
        signs = [sign for sign in self._currencies if sign]
        # A bare $ may be any country's dollar.
        dollars = [sign for sign in signs if sign.endswith("$") or sign in ("CAD", "AUD", "NZD", "SGD", "MXN")]
        if len(dollars) > 1 and "$" in signs:
            signs.remove("$")
        if len(signs) > 1:
            uses = " and ".join(f"{self._currencies[sign]} is in {sign}" for sign in signs)
            self.notices.append(f"{uses}. The amounts were taken as written, and not converted.")
            return None
        return signs[0] if signs else None

    def _band(self, words: str, flag: str) -> tuple[float, float]:
        """The largest diameter in metres, and its price."""
        band = _BAND.fullmatch(words)
        if band is None or re.search(",(?![0-9]{3})", band["price"]):
            raise InputError(f"{flag}: {words!r} is not a diameter and a price. Write 150mm=4,300mm=9 or 6in=4.")
        return float(band["size"]) * _METRES[band["unit"].lower()], self._money(band["price"], flag)

    def _contaminant(self, word: str) -> Contaminant:
        if word.lower() == "bwsn":
            return BWSN
        self.files.append(Path(word))
        return read_contaminant(word, encoding=self.encoding)


def _file_and_line(fault: str) -> tuple[str, int]:
    place = re.match(r"(.*?), line (\d+)", fault)
    return (place[1], int(place[2])) if place else ("", 0)


def _amounts(words: str, flag: str) -> list[str]:
    """Split a list of amounts, whose commas may also part thousands."""
    if ";" in words:
        return words.split(";")
    by_sign = _BETWEEN_SIGNED_AMOUNTS.split(words)
    if len(by_sign) > 1 and all(map(currency_in, by_sign)):
        return by_sign
    amounts = words.split(",")
    if any(re.match("0[0-9]", amount) for amount in amounts):
        raise InputError(
            f"{flag}: in {words!r} commas part both thousands and amounts. Write 150000,250000 or 150k,250k."
        )
    return amounts


def _factors(words: str, flag: str) -> tuple[float, ...]:
    try:
        return tuple(float(word) for word in words.split(","))
    except ValueError:
        raise InputError(f"{flag}: {words!r} is not a list of factors. Write it as 0.7,1,1.3.") from None
