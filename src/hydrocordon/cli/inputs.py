"""From the words on the command line to the library's arguments, with every fault listed together."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from hydrocordon.api.reading import read_contaminant, read_network
from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.phrases import parse_duration, parse_share
from hydrocordon.cli.options import OPTIONS, PROBLEM
from hydrocordon.formats.tables import sites
from hydrocordon.formats.tables.id_list import read_ids
from hydrocordon.formats.tables.quantities import parse_money
from hydrocordon.formats.tables.workbook import read_sheets
from hydrocordon.formats.text import Text
from hydrocordon.model.contaminant import BWSN, Contaminant
from hydrocordon.model.design import Design
from hydrocordon.model.network import Network
from hydrocordon.model.problem import BOTH_VALVE_PRICES, Problem, option, split_ids
from hydrocordon.model.replay import ReplayOptions
from hydrocordon.model.study import make_study

_REPLAY_FIELDS = [option_field.name for option_field in fields(ReplayOptions)]
_METRES = {"mm": 0.001, "cm": 0.01, "m": 1.0, "in": 0.0254}


@dataclass
class Inputs:
    network: Network
    encoding: str | None
    files: list[Path]  # all that were read, so that no output replaces one
    faults: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    @classmethod
    def open(cls, path: Path, encoding: str | None) -> "Inputs":
        return cls(read_network(path, encoding=encoding), encoding, [path])

    def sheets(self, path: str) -> list[Text]:
        self.files.append(Path(path))
        return read_sheets(path, self.encoding, prefer_utf8=True)

    def ids(self, words: str, links: bool = False) -> tuple[str, ...]:
        index = self.network.link_index if links else self.network.node_index
        found: list[str] = []
        whole_file = words.startswith("@") and Path(words[1:]).is_file()
        for item in (words,) if words in index or whole_file else split_ids(words):
            if not item.startswith("@") or item in index:
                found.append(item)
                continue
            found += read_ids(self.sheets(item[1:]), self.network, links, self.notices)
        return tuple(found)

    def values(self, options: Mapping[str, Any]) -> dict[str, Any]:
        values = {}
        for name, given in options.items():
            if given is not None and given != []:
                try:
                    values[name] = self._reader(name)(given)
                except InputError as error:
                    self.faults += error.faults
        return values

    def replay_options(self, options: Mapping[str, Any]) -> ReplayOptions:
        values = self.values({name: options[name] for name in _REPLAY_FIELDS if name in options})
        raise_faults(self.faults)
        return ReplayOptions(**values)

    def problem(self, options: Mapping[str, Any]) -> Problem:
        values = self.values({name: options[name] for name in PROBLEM if name in options})
        if "valve_cost" in values and "valve_cost_by_diameter" in values:
            self.faults.append(BOTH_VALVE_PRICES)
        try:
            problem = Problem(**values)
            if self.faults:
                make_study(self.network, problem)
        except InputError as error:
            # A list that could not be read is absent, which is no fault of its own.
            unread = {"vulnerable", "protect"} & {name for name in options if options[name] and name not in values}
            self.faults += () if unread else error.faults
        raise_faults(sorted(self.faults, key=_by_line))
        return problem

    def _reader(self, name: str) -> Callable[[Any], Any]:
        flag, network = option(name), self.network
        by_name: dict[str, Callable[[Any], Any]] = {
            "demand_scale": _scales,
            "critical": lambda lists: [name for words in lists for name in self.ids(words)],
            "allow_other_network": bool,
            "contaminant": self._contaminant,
            "at": lambda words: [parse_duration(word, flag) for word in words.split(",")],
            "valve_cost_by_diameter": lambda words: _bands(words, self.notices),
            "sites": lambda path: sites.parse_sites(self.sheets(path), network, self.faults, self.notices),
            "weights": lambda path: sites.parse_values(self.sheets(path), network, "weight", self.notices),
            "likelihoods": lambda path: sites.parse_values(self.sheets(path), network, "likelihood", self.notices),
        }
        by_kind: dict[str | None, Callable[[Any], Any]] = {
            "IDS": lambda words: self.ids(words, links=name == "valve_sites"),
            "TIME": lambda words: parse_duration(words, flag),
            "COST": lambda words: parse_money(words, flag, self.notices),
            "SHARE": lambda words: parse_share(words, flag),
        }
        return by_name.get(name) or by_kind.get(OPTIONS[name].metavar) or (lambda value: value)

    def _contaminant(self, word: str) -> Contaminant:
        if word.lower() == "bwsn":
            return BWSN
        self.files.append(Path(word))
        return read_contaminant(word, encoding=self.encoding)

    def noted(self, design: Design) -> Design:
        """The design with what was assumed in reading these inputs."""
        return replace(design, notices=tuple(dict.fromkeys([*self.notices, *design.notices])))


def _by_line(fault: str) -> tuple[str, int]:
    place = re.match(r"(.*?), line (\d+)", fault)
    return (place[1], int(place[2])) if place else ("", 0)


def _scales(words: str) -> tuple[float, ...]:
    try:
        return tuple(float(word) for word in words.split(","))
    except ValueError:
        raise InputError(f"--demand-scale: {words!r} is not a list of factors. Write it as 0.7,1,1.3.") from None


def _bands(words: str, notices: list[str]) -> list[tuple[float, float]]:
    bands = []
    for word in re.split(r",(?=[^,=:]*[=:])", words):  # any other comma is in a price
        band = re.fullmatch(r"(?i)\s*([0-9]+(?:\.[0-9]+)?)\s*(mm|cm|m|in)\s*[=:](.*)", word)
        if band is None or re.search(",(?![0-9]{3})", band[3]):
            raise InputError(
                f"--valve-cost-by-diameter: {word!r} is not a diameter and a price. Write 150mm=4,300mm=9 or 6in=4."
            )
        bands.append(
            (float(band[1]) * _METRES[band[2].lower()], parse_money(band[3], "--valve-cost-by-diameter", notices))
        )
    return bands
