"""Numbers with decimal points or decimal commas, and no guess where they could be either."""

import re
from collections.abc import Iterable

_EXPONENT = r"(?:[eE][+-]?[0-9]{1,3})?"
_WITH_POINT = re.compile(r"[+-]?(?:[0-9]{1,30}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})" + _EXPONENT)  # 12, 12., 12.5 or .5
_WITH_COMMA = re.compile(r"[+-]?[0-9]{0,30},[0-9]{1,40}" + _EXPONENT)  # 12,5 or ,5
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,200 and 1.200 may each be 1.2 or 1200
_GROUPED = re.compile(
    r"""
    (?P<whole>
        [+-]? [1-9][0-9]{0,2}
        (?P<separator>[.,' \xa0\u202f\u2019]) [0-9]{3}  # 1,200 or 1.200 or 1'200 or 1 200
        (?: (?P=separator) [0-9]{3} ){0,8}
    )
    (?: (?P<decimal_mark>[.,]) (?P<decimals>[0-9]{1,40}) )?
    """,
    re.VERBOSE,
)
_LARGEST = 1e30  # no quantity in a network or a price list comes near it


def is_number(word: str) -> bool:
    """Whether a word has the form of a number, with either decimal mark."""
    return any(form.fullmatch(word) for form in (_WITH_POINT, _WITH_COMMA, _GROUPED))


def shows_decimal_comma(words: Iterable[str]) -> bool:
    """Whether some number can only be read with a decimal comma."""
    for word in words:
        if "," not in word:
            continue
        if _WITH_COMMA.fullmatch(word) and not _AMBIGUOUS.fullmatch(word):
            return True
        grouped = _GROUPED.fullmatch(word)
        if grouped and grouped["decimal_mark"] == ",":
            return True
    return False


def read_numbers(
    column: Iterable[str], file_has_commas: bool, point_may_group: bool = False
) -> tuple[dict[str, str], dict[str, str]]:
    """Read one column. Returns each good word in the form that C reads, and each bad word's fault.

    The column's other words settle what 1,200 and 1.200 mean. `point_may_group` says that a point needs such
    proof too, because it may well separate thousands here.
    """
    words = set(column) - {""}
    with_point = [word for word in words if "." in word and "," not in word]
    shows_decimal_point = any(not _AMBIGUOUS.fullmatch(word) and word.count(".") == 1 for word in with_point)
    point_is_decimal = not shows_decimal_comma(words) and (shows_decimal_point or not point_may_group)
    comma_is_decimal = file_has_commas and not shows_decimal_point

    good = {}
    bad = {}
    for word in words:
        mark_is_decimal = comma_is_decimal if "," in word else point_is_decimal
        if not mark_is_decimal and _AMBIGUOUS.fullmatch(word):
            bad[word] = _ambiguity_fault(word)
            continue
        plain = _plain_form(word)
        if plain is None:
            bad[word] = f"{word[:40]!r} is not a number. Write one such as 12.5."
        elif abs(float(plain)) > _LARGEST:
            bad[word] = f"{word!r} is too large to be meant. Correct it."
        else:
            good[word] = plain
    return good, bad


def _plain_form(word: str) -> str | None:
    """A number with a decimal point and no thousands separator, or None for any other word."""
    if _WITH_POINT.fullmatch(word):
        return word
    if _WITH_COMMA.fullmatch(word):
        return word.replace(",", ".")
    grouped = _GROUPED.fullmatch(word)
    if grouped is None or grouped["separator"] == grouped["decimal_mark"]:
        return None
    whole = grouped["whole"].replace(grouped["separator"], "")
    return f"{whole}.{grouped['decimals'] or 0}"


def _ambiguity_fault(word: str) -> str:
    before, after = re.split("[.,]", word)
    as_decimal = float(f"{before}.{after}")
    return (
        f"{word!r} is ambiguous: {as_decimal:g} with a decimal mark, or {before}{after} "
        "with a thousands separator. Write it without the separator, or with one more decimal."
    )
