"""The error for input that cannot be used."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_MOST_SHOWN = 50


class InputError(ValueError):
    """Input that cannot be used. `faults` holds every fault found, each with its place and remedy."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        shown = list(self.faults[:_MOST_SHOWN])
        if len(self.faults) > _MOST_SHOWN:
            shown.append(f"... and {len(self.faults) - _MOST_SHOWN:,} more faults.")
        return "\n".join(shown)


def raise_faults(faults: Iterable[str]) -> None:
    """Raise all the faults together, if there are any."""
    if distinct := list(dict.fromkeys(faults)):
        raise InputError(*distinct)


@contextmanager
def needs_extra(extra: str, what: str) -> Iterator[None]:
    """Around the import of an optional package."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{what} needs the package {error.name}. Install hydrocordon with its extra: pip install '.[{extra}]'"
        ) from None


def suggest(word: str, known: Iterable[str], earlier_faults: int = 0) -> str:
    """A sentence that offers near matches, or nothing."""
    # Matching is slow on large networks, and wasted on faults that nobody will be shown.
    if earlier_faults > 10 or len(word) > 200:
        return ""
    folded = {name.casefold(): name for name in known}
    near = [folded[match] for match in get_close_matches(word.casefold(), folded, n=3, cutoff=0.5)]
    return f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
