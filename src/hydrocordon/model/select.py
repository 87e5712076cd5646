"""Lists of ids and group words, turned into nodes and links."""

from collections.abc import Mapping

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.basics.errors import suggest
from hydrocordon.model.network import JUNCTION, LINK_KINDS, NODE_KINDS, Network
from hydrocordon.model.problem import Ids, split_ids


def select_nodes(network: Network, ids: Ids, option: str, faults: list[str]) -> Mask:
    groups = _kind_groups(network.node_kind, NODE_KINDS)
    groups["inflows"] = (network.node_kind == JUNCTION) & (network.demand < 0)
    place = f"{option}: {network.name} has no node"
    return _select(ids, network.node_index, groups, network.node_tags, place, faults)


def select_links(network: Network, ids: Ids, option: str, faults: list[str]) -> Mask:
    groups = _kind_groups(network.link_kind, LINK_KINDS)
    place = f"{option}: {network.name} has no link"
    return _select(ids, network.link_index, groups, network.link_tags, place, faults)


def is_group(word: str) -> bool:
    kinds = (f"{kind}s" for kind in (*NODE_KINDS, *LINK_KINDS))
    return word.lower() in (*kinds, "inflows", "all") or word.lower().startswith("tag:")


def literal(names: tuple[str, ...]) -> tuple[str, ...]:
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
    place: str,
    faults: list[str],
) -> Mask:
    chosen = np.zeros(len(index), bool)
    for item in split_ids(ids):
        if item.startswith("id:") and item[3:] in index:
            chosen[index[item[3:]]] = True
        elif item in index and item in groups:
            faults.append(
                f"{place} group {item!r}, because that is also an id. Write id:{item} for the id, "
                f"or {item.upper()} for the group."
            )
        elif item in index:
            chosen[index[item]] = True
        elif item.lower() in groups:
            chosen |= groups[item.lower()]
        elif item.lower().startswith("tag:"):
            wanted = item[4:].casefold()
            tagged = [at for at, tag in tags.items() if tag.casefold() == wanted]
            if not tagged:
                faults.append(f"{place} tagged {item[4:]!r}.{suggest(item[4:], set(tags.values()))}")
            chosen |= mask_of(tagged, len(index))
        else:
            name = item.removeprefix("id:")
            faults.append(f"{place} {name!r}.{suggest(name, [*index, *groups], len(faults))}")
    return chosen
