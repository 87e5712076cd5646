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
from hydrocordon.checks.checkup import Inspection, check_up
from hydrocordon.epanet.hydraulics import DEFAULT_RUN, simulate
from hydrocordon.epanet.project import scratch_folder
from hydrocordon.epanet.reading import read_model
from hydrocordon.formats import links
from hydrocordon.formats.contaminant import parse_contaminant
from hydrocordon.formats.inp.clean import clean_model
from hydrocordon.formats.tables.sites import parse_sites, parse_values
from hydrocordon.formats.tables.workbook import WORKBOOKS, read_sheets
from hydrocordon.formats.text import PathLike, Text, decode, file_name, read_bytes, read_text
from hydrocordon.model.contaminant import Contaminant
from hydrocordon.model.network import JUNCTION, Network
from hydrocordon.model.prices import price_sites
from hydrocordon.model.problem import Ids, Problem, Site
from hydrocordon.model.select import select_nodes


def read_network(source: Any, *, encoding: str | None = None, node_ids: Sequence[str] | None = None) -> Network:
    """Read a network.

    `source` is the path of an EPANET .inp or of a table of links, a WNTR WaterNetworkModel, a NetworkX
    DiGraph, or a SciPy sparse adjacency matrix. `encoding` overrides the guess for a file. `node_ids`
    names a matrix's rows, which are otherwise "1", "2", ...
    """
    tell("Reading the network")
    is_file, is_matrix = (
        isinstance(source, str | os.PathLike),
        sparse.issparse(source) or type(source) is np.ndarray,
    )
    if (encoding is not None and not is_file) or (node_ids is not None and not is_matrix):
        raise InputError("encoding applies only to a file, and node_ids only to a matrix.")
    if is_file:
        suffix = Path(source).suffix.lower()
        if suffix in (".csv", ".tsv", *WORKBOOKS):
            return links.read_links(*read_sheets(source, encoding))
        text = read_text(source, encoding, comment=b";")
        if suffix == ".txt" and not re.search(r"(?m)^[ \t]*\[", text.content):
            return links.read_links(text)
        return read_model(clean_model(text))
    if is_matrix:
        return links.from_matrix(source, node_ids)
    if hasattr(source, "junction_name_list"):
        return read_model(clean_model(_wntr_text(source)))
    if hasattr(source, "is_directed"):
        return links.from_graph(source)
    raise InputError(
        f"A {type(source).__name__} is not a network. Pass a path, a WNTR model, a DiGraph or a sparse matrix."
    )


def _wntr_text(model: Any) -> Text:
    from wntr.epanet import InpFile

    with scratch_folder() as folder:
        path = Path(folder, "model.inp")
        InpFile().write(str(path), model, units=model.options.hydraulic.inpfile_units, force_coordinates=True)
        return replace(read_text(path), name=file_name(str(model.name or "WNTR model")))


def read_sites(path: PathLike, network: Network, *, encoding: str | None = None) -> tuple[Site, ...]:
    """The file that `--sites` takes, for `Problem(sites=...)`."""
    faults: list[str] = []
    notices: list[str] = []
    sites = parse_sites(read_sheets(path, encoding), network, faults, notices)
    price_sites(network, Problem(sites=sites), faults, [])
    raise_faults(faults)
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return tuple(sites)


def read_node_values(
    path: PathLike, network: Network, column: Literal["weight", "likelihood"], *, encoding: str | None = None
) -> dict[str, float]:
    """The file that `--weights` or `--likelihoods` takes, for the field of `Problem` with that name."""
    notices: list[str] = []
    values = parse_values(read_sheets(path, encoding), network, column, notices)
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return values


def read_contaminant(path: PathLike, *, encoding: str | None = None) -> Contaminant:
    """The file that `--contaminant` takes."""
    return parse_contaminant(decode(read_bytes(path), file_name(path), encoding, b"#", prefer_utf8=True))


def inspect(network: Network, *, vulnerable: Ids | None = None) -> Inspection:
    """Run 48 hours of hydraulics, and report what the model holds and what looks wrong."""
    faults: list[str] = []
    sources = network.node_kind != JUNCTION
    if vulnerable is not None:
        sources = select_nodes(network, vulnerable, "--vulnerable", faults)
    raise_faults(faults)
    flows = simulate(network, DEFAULT_RUN)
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
        consumers=int((network.demand > 0).sum()),
        sources=network.node_names(sources),
        tags=tuple(sorted({*network.node_tags.values(), *network.link_tags.values()})),
        flow_units=network.flow_units,
        consumed_m3=None if network.model is None else flows.consumed,
        hydraulic_steps=flows.flow.shape[1],
        notices=network.notices,
        findings=tuple(check_up(network, flows, sources, network.demand > 0)),
    )
