"""The names by which people know the network's places, such as streets."""

from collections.abc import Iterable, Mapping

from hydrocordon.basics.phrases import listing
from hydrocordon.model.network import Network

_PREFIXES = ("node:", "link:")


def name_key(kind: str, place: str) -> str:
    """The key in `Problem.names` that can only mean this node or this link. `kind` is "node" or "link"."""
    return f"{kind}:{place}"


class PlaceNames:
    """Shows an id as `name (id)`, and as itself where it has no name."""

    def __init__(self, given: Mapping[str, str] | None = None) -> None:
        """`given` is `Problem.names`."""
        given = given or {}
        bare = {key: name for key, name in given.items() if not key.startswith(_PREFIXES)}
        self.of_nodes = bare | _with_prefix(given, "node:")
        self.of_links = bare | _with_prefix(given, "link:")

    def __bool__(self) -> bool:
        return bool(self.of_nodes or self.of_links)

    def node(self, node: str) -> str:
        """A node as people read it."""
        return _label(node, self.of_nodes.get(node))

    def link(self, link: str) -> str:
        """A link as people read it."""
        return _label(link, self.of_links.get(link))

    def nodes(self, nodes: Iterable[str], most: int = 8) -> str:
        """Nodes with commas between them, cut short after `most`."""
        return listing(map(self.node, nodes), most)

    def links(self, links: Iterable[str], most: int = 8) -> str:
        """Links with commas between them, cut short after `most`."""
        return listing(map(self.link, links), most)


def check_names(network: Network, given: Mapping[str, str] | None, faults: list[str], notices: list[str]) -> None:
    """Add a fault if a name could be a node's or a link's, and a notice if it is that of no place."""
    indexes = {"node": network.node_index, "link": network.link_index}
    ambiguous = []
    unknown = []
    for key in given or {}:
        if key.startswith(_PREFIXES):
            kind, _, place = key.partition(":")
            places = int(place in indexes[kind])
        else:
            places = sum(key in index for index in indexes.values())
        if places > 1:
            ambiguous.append(key)
        if not places:
            unknown.append(key)
    if ambiguous:
        first = ambiguous[0]
        faults.append(
            f"--names: each of these is a node and a link: {listing(ambiguous)}. Write node:{first} or link:{first}."
        )
    if unknown:
        notices.append(f"These have a name, but are not in {network.name}: {listing(unknown)}.")


def _with_prefix(given: Mapping[str, str], prefix: str) -> dict[str, str]:
    return {key.removeprefix(prefix): name for key, name in given.items() if key.startswith(prefix)}


def _label(place: str, name: str | None) -> str:
    return f"{name} ({place})" if name and name != place else place
