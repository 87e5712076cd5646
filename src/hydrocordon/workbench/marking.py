"""How marks on the map change a study: its lists of nodes, and its table of sites."""

from collections.abc import Sequence

import msgspec

from hydrocordon.model.select import is_group
from hydrocordon.workbench.workspace import MarkedSite


def with_ids(words: Sequence[str], members: Sequence[str], ids: Sequence[str], wanted: bool) -> list[str]:
    """A list of ids with these added or taken out. `members` are all that its `words` stand for.

    Group words stay as long as nothing is taken out of the list.
    """
    if wanted:
        present = set(members)
        return [*words, *(_literal(name) for name in ids if name not in present)]
    unwanted = set(ids)
    if unwanted.isdisjoint(members):
        return list(words)
    return [_literal(name) for name in members if name not in unwanted]


def _literal(name: str) -> str:
    return f"id:{name}" if is_group(name) or name.startswith(("@", "id:")) else name


def with_status(sites: Sequence[MarkedSite], kind: str, ids: Sequence[str], status: str | None) -> list[MarkedSite]:
    """The sites with this status at each of these ids. Their prices and names stay."""
    by_place = {(site.type, site.id): site for site in sites}
    for name in ids:
        site = by_place.get((kind, name), MarkedSite(kind, name))
        by_place[kind, name] = msgspec.structs.replace(site, status=status)
    return [site for site in by_place.values() if site.status or site.cost is not None or site.name]


def overlaid(sites: Sequence[MarkedSite], newer: Sequence[MarkedSite]) -> list[MarkedSite]:
    """The sites, with all that the newer rows say in place of what they said."""
    by_place = {(site.type, site.id): site for site in sites}
    for site in newer:
        said = {column: value for column, value in msgspec.structs.asdict(site).items() if value is not None}
        by_place[site.type, site.id] = msgspec.structs.replace(by_place.get((site.type, site.id), site), **said)
    return list(by_place.values())
