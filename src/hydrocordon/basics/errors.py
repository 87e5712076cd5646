"""The error for input that cannot be used."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_MAX_SHOWN_FAULTS = 50
# Matching is slow on large networks, and wasted on faults that nobody will read and on words that are no id.
_MAX_FAULTS_WITH_SUGGESTIONS = 10
_MAX_WORD_LENGTH = 200


class InputError(ValueError):
    """Raised for a file, an id or an option that cannot be used.

    Attributes:
        faults: Every fault found, each a sentence with its place and its remedy. `str()` gives the first 50,
            one on each line.
    """

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        shown = list(self.faults[:_MAX_SHOWN_FAULTS])
        hidden = len(self.faults) - len(shown)
        if hidden > 0:
            shown.append(f"... and {hidden:,} more faults.")
        return "\n".join(shown)


def raise_faults(faults: Iterable[str]) -> None:
    """Raise all the faults together, if there are any."""
    distinct = list(dict.fromkeys(faults))
    if distinct:
        raise InputError(*distinct)


@contextmanager
def needs_extra(extra: str, what: str) -> Iterator[None]:
    """Wrap the import of an optional package, so that its absence tells the user which extra `what` needs."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{what} needs the package {error.name}. Install hydrocordon with its extra: pip install '.[{extra}]'"
        ) from None


def suggest(word: str, known: Iterable[str], earlier_faults: int = 0) -> str:
    """A sentence to append to a fault, which offers the known names nearest to `word`. Empty if none is near."""
    if earlier_faults > _MAX_FAULTS_WITH_SUGGESTIONS or len(word) > _MAX_WORD_LENGTH:
        return ""
    spellings = {name.casefold(): name for name in known}
    matches = get_close_matches(word.casefold(), spellings, n=3, cutoff=0.5)
    if not matches:
        return ""
    offered = " or ".join(repr(spellings[match]) for match in matches)
    return f" Did you mean {offered}?"
