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
        self._given = given or {}

    def __bool__(self) -> bool:
        return bool(self._given)

    def name(self, kind: str, place: str) -> str | None:
        """The bare name of a node or a link, if it has one."""
        name = self._given.get(name_key(kind, place))
        if name is None and not place.startswith(_PREFIXES):
            return self._given.get(place)
        return name

    def label(self, kind: str, place: str) -> str:
        """A node or a link as people read it."""
        name = self.name(kind, place)
        return f"{name} ({place})" if name and name != place else place

    def node(self, node: str) -> str:
        """A node as people read it."""
        return self.label("node", node)

    def link(self, link: str) -> str:
        """A link as people read it."""
        return self.label("link", link)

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
