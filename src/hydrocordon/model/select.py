"""Lists of ids and group words, turned into nodes and links."""

from collections.abc import Mapping

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.basics.errors import suggest
from hydrocordon.model.network import JUNCTION, LINK_KINDS, NODE_KINDS, Network
from hydrocordon.model.problem import Ids, split_ids

_GROUP_WORDS = {f"{kind}s" for kind in (*NODE_KINDS, *LINK_KINDS)} | {"inflows", "all"}


def select_nodes(network: Network, ids: Ids, option: str, faults: list[str]) -> Mask:
    """The nodes that a list of ids and group words names. Unknown words are added to `faults`, under `option`."""
    groups = _kind_groups(network.node_kind, NODE_KINDS)
    groups["inflows"] = (network.node_kind == JUNCTION) & (network.demand < 0)
    fault_prefix = f"{option}: {network.name} has no node"
    return _select(ids, network.node_index, groups, network.node_tags, fault_prefix, faults)


def select_links(network: Network, ids: Ids, option: str, faults: list[str]) -> Mask:
    """The links that a list of ids and group words names. Unknown words are added to `faults`, under `option`."""
    groups = _kind_groups(network.link_kind, LINK_KINDS)
    fault_prefix = f"{option}: {network.name} has no link"
    return _select(ids, network.link_index, groups, network.link_tags, fault_prefix, faults)


def is_group(word: str) -> bool:
    """Whether a word can name a group, as `tanks`, `all` and `tag:hydrant` do."""
    return word.lower() in _GROUP_WORDS or word.lower().startswith("tag:")


def literal_ids(names: tuple[str, ...]) -> tuple[str, ...]:
    """The ids in a form that is never taken for a group word."""
    return tuple(f"id:{name}" for name in names)


def _kind_groups(kind: Ints, names: tuple[str, ...]) -> dict[str, Mask]:
    groups = {f"{name}s": kind == code for code, name in enumerate(names)}
    return groups | {"all": np.ones(len(kind), bool)}


def _select(
    ids: Ids,
    index: Mapping[str, int],
    groups: Mapping[str, Mask],
    tags: Mapping[int, str],
    fault_prefix: str,
    faults: list[str],
) -> Mask:
    chosen = np.zeros(len(index), bool)
    for word in split_ids(ids):
        name = word.removeprefix("id:")
        if word.startswith("id:") and name in index:
            chosen[index[name]] = True
        elif word in index and word in groups:
            faults.append(
                f"{fault_prefix} group {word!r}, because that is also an id. Write id:{word} for the id, "
                f"or {word.upper()} for the group."
            )
        elif word in index:
            chosen[index[word]] = True
        elif word.lower() in groups:
            chosen |= groups[word.lower()]
        elif word.lower().startswith("tag:"):
            wanted = word[len("tag:") :]
            tagged = [element for element, tag in tags.items() if tag.casefold() == wanted.casefold()]
            if not tagged:
                faults.append(f"{fault_prefix} tagged {wanted!r}.{suggest(wanted, set(tags.values()))}")
            chosen |= mask_of(tagged, len(index))
        else:
            faults.append(f"{fault_prefix} {name!r}.{suggest(name, [*index, *groups], len(faults))}")
    return chosen
