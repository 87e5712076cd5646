"""From whatever the user has to a Network, and a look at what was read."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy import sparse

from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.progress import tell
from hydrocordon.checks.checkup import check_up
from hydrocordon.epanet.hydraulics import DEFAULT_RUN, simulate
from hydrocordon.epanet.project import scratch_folder
from hydrocordon.epanet.reading import read_model
from hydrocordon.formats import links
from hydrocordon.formats.contaminant import parse_contaminant
from hydrocordon.formats.inp.clean import clean_model
from hydrocordon.formats.tables.sites import parse_names, parse_sites, parse_values
from hydrocordon.formats.tables.workbook import WORKBOOKS, read_sheets
from hydrocordon.formats.text import PathLike, Text, decode, file_name, read_bytes, read_text
from hydrocordon.model.contaminant import Contaminant
from hydrocordon.model.inspection import Inspection
from hydrocordon.model.network import Network
from hydrocordon.model.prices import price_sites
from hydrocordon.model.problem import Ids, Problem, Site
from hydrocordon.model.study import select_sources

_SECTION_HEADING = re.compile(r"(?m)^[ \t]*\[")  # as in [PIPES]; it tells an EPANET model from a table of links


def read_network(source: Any, *, encoding: str | None = None, node_ids: Sequence[str] | None = None) -> Network:
    """Read a water network from a file or from another library's object.

    Args:
        source: The path of an EPANET .inp or of a table of links, a WNTR WaterNetworkModel, a NetworkX DiGraph,
            or a SciPy sparse adjacency matrix. Only EPANET and WNTR models have hydraulics; in the others the
            flow is steady.
        encoding: A file's text encoding, in place of the guess.
        node_ids: The names of a matrix's rows, which are otherwise "1", "2", ...

    Returns:
        A `Network`, whose `notices` hold any warnings.

    Raises:
        InputError: With every fault found in the source.
    """
    tell("Reading the network")
    is_file = isinstance(source, str | os.PathLike)
    is_matrix = sparse.issparse(source) or type(source) is np.ndarray
    if (encoding is not None and not is_file) or (node_ids is not None and not is_matrix):
        raise InputError("encoding applies only to a file, and node_ids only to a matrix.")
    if is_file:
        return _read_network_file(source, encoding)
    if is_matrix:
        return links.from_matrix(source, node_ids)
    # WNTR and NetworkX are optional, so their classes are known by their attributes.
    if hasattr(source, "junction_name_list"):
        return read_model(clean_model(_wntr_text(source)))
    if hasattr(source, "is_directed"):
        return links.from_graph(source)
    raise InputError(
        f"A {type(source).__name__} is not a network. Pass a path, a WNTR model, a DiGraph or a sparse matrix."
    )


def _read_network_file(path: PathLike, encoding: str | None) -> Network:
    suffix = Path(path).suffix.lower()
    if suffix in (".csv", ".tsv", *WORKBOOKS):
        return links.read_links(*read_sheets(path, encoding))
    text = read_text(path, encoding, comment=b";")
    if suffix == ".txt" and not _SECTION_HEADING.search(text.content):
        return links.read_links(text)
    return read_model(clean_model(text))


def _wntr_text(model: Any) -> Text:
    """A WNTR model as the text of an EPANET input file."""
    from wntr.epanet import InpFile

    with scratch_folder() as folder:
        path = Path(folder, "model.inp")
        InpFile().write(str(path), model, units=model.options.hydraulic.inpfile_units, force_coordinates=True)
        return replace(read_text(path), name=file_name(str(model.name or "WNTR model")))


def read_sites(path: PathLike, network: Network, *, encoding: str | None = None) -> tuple[Site, ...]:
    """Read the prices and statuses of sensor and valve sites from a table, as `--sites` does.

    Args:
        path: A CSV file or a workbook. docs/tables.md describes its columns.
        network: The network whose nodes and links it names.
        encoding: The file's text encoding, in place of the guess.

    Returns:
        The sites, for `Problem(sites=...)`. Anything doubtful is given as a Python warning.

    Raises:
        InputError: With every fault found, and its line.
    """
    faults: list[str] = []
    notices: list[str] = []
    sites = parse_sites(read_sheets(path, encoding), network, faults, notices).sites
    price_sites(network, Problem(sites=sites), faults, notices=[])  # only for its faults, to report them all at once
    raise_faults(faults)
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return tuple(sites)


def read_node_values(
    path: PathLike, network: Network, column: Literal["weight", "likelihood"], *, encoding: str | None = None
) -> dict[str, float]:
    """Read consumers' weights or sources' likelihoods from a table, as `--weights` and `--likelihoods` do.

    Args:
        path: A CSV file or a workbook. docs/tables.md describes its columns.
        network: The network whose nodes it names.
        column: Which of the two the table holds.
        encoding: The file's text encoding, in place of the guess.

    Returns:
        The values by node id, for `Problem(weights=...)` or `Problem(likelihoods=...)`. Anything doubtful is
        given as a Python warning.

    Raises:
        InputError: With every fault found, and its line.
    """
    notices: list[str] = []
    values = parse_values(read_sheets(path, encoding), network, column, notices)
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return values


def read_names(path: PathLike, network: Network, *, encoding: str | None = None) -> dict[str, str]:
    """Read the names of nodes and links from a table, as `--names` does.

    Args:
        path: A CSV file or a workbook with ids and names, which may be a table of sites or weights.
        network: The network whose nodes and links it names.
        encoding: The file's text encoding, in place of the guess.

    Returns:
        The names by `node:ID` and `link:ID`, for `Problem(names=...)`. Anything doubtful is given as a Python warning.

    Raises:
        InputError: With every fault found, and its line.
    """
    notices: list[str] = []
    names = parse_names(read_sheets(path, encoding), network, notices)
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return names


def read_contaminant(path: PathLike, *, encoding: str | None = None) -> Contaminant:
    """Read a contaminant file, as `--contaminant` does.

    Args:
        path: A TOML file whose keys are the fields of `Contaminant`.
        encoding: The file's text encoding, in place of the guess.

    Returns:
        A `Contaminant`, for `Problem(contaminant=...)` or `impact`.

    Raises:
        InputError: If the file cannot be read, or a key or a value is wrong.
    """
    text = decode(read_bytes(path), file_name(path), encoding, b"#", prefer_utf8=True)
    return parse_contaminant(text)


def inspect(network: Network, *, vulnerable: Ids | None = None) -> Inspection:
    """Check a model before designing for it: run 48 hours of hydraulics, and report what looks wrong.

    Args:
        network: From `read_network`.
        vulnerable: The nodes where contaminant may enter, as in `Problem`. By default the reservoirs and tanks.

    Returns:
        An `Inspection`, with counts of what the model holds, and the `findings`.

    Raises:
        InputError: If an id is unknown, or EPANET cannot run the model.
    """
    faults: list[str] = []
    sources = select_sources(network, vulnerable, faults)
    raise_faults(faults)
    flows = simulate(network, DEFAULT_RUN)
    consumers = network.demand > 0
    junctions, reservoirs, tanks = np.bincount(network.node_kind, minlength=3).tolist()
    pipes, pumps, valves = np.bincount(network.link_kind, minlength=3).tolist()
    return Inspection(
        network_name=network.name,
        network_hash=network.digest,
        title=network.title,
        nodes=network.nodes,
        links=network.links,
        junctions=junctions,
        reservoirs=reservoirs,
        tanks=tanks,
        pipes=pipes,
        pumps=pumps,
        valves=valves,
        consumers=int(consumers.sum()),
        sources=network.node_names(sources),
        tags=tuple(sorted({*network.node_tags.values(), *network.link_tags.values()})),
        flow_units=network.flow_units,
        consumed_m3=None if network.model is None else flows.consumed,
        hydraulic_steps=flows.flow.shape[1],
        notices=network.notices,
        findings=tuple(check_up(network, flows, sources, consumers)),
    )
