"""Numbers with decimal points or decimal commas, and no guess where they could be either."""

import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?(?:[0-9]{1,30}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})(?:[eE][+-]?[0-9]{1,3})?")
_COMMA = re.compile(r"[+-]?[0-9]{0,30},[0-9]{1,40}(?:[eE][+-]?[0-9]{1,3})?")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,200 and 1.200 may each be 1.2 or 1200
_GROUPED = re.compile(
    r"([+-]?[1-9][0-9]{0,2}([.,' \xa0\u202f\u2019])[0-9]{3}(?:\2[0-9]{3}){0,8})(?:([.,])([0-9]{1,40}))?"
)
_LARGEST = 1e30


def is_number(word: str) -> bool:
    return any(form.fullmatch(word) for form in (_PLAIN, _COMMA, _GROUPED))


def shows_decimal_comma(words: Iterable[str]) -> bool:
    """Whether some number can only be read with a decimal comma."""
    return any(
        "," in word
        and (
            (_COMMA.fullmatch(word) and not _EITHER.fullmatch(word))
            or ((grouped := _GROUPED.fullmatch(word)) and grouped[3] == ",")
        )
        for word in words
    )


def read_numbers(
    column: Iterable[str], file_has_commas: bool, point_may_group: bool = False
) -> tuple[dict[str, str], dict[str, str]]:
    """Read one column. Returns each good word in the form that C reads, and each bad word's fault."""
    words = set(column) - {""}
    points = [word for word in words if "." in word and "," not in word]
    surely_points = any(not _EITHER.fullmatch(word) and word.count(".") == 1 for word in points)
    point_is_decimal = not shows_decimal_comma(words) and (surely_points or not point_may_group)
    comma_is_decimal = file_has_commas and not surely_points
    good, bad = {}, {}
    for word in words:
        plain = None
        if not (comma_is_decimal if "," in word else point_is_decimal) and _EITHER.fullmatch(word):
            whole, part = re.split("[.,]", word)
            bad[word] = (
                f"{word!r} is ambiguous: {float(whole + '.' + part):g} with a decimal mark, or {whole}{part} "
                "with a thousands separator. Write it without the separator, or with one more decimal."
            )
            continue
        if _PLAIN.fullmatch(word):
            plain = word
        elif _COMMA.fullmatch(word):
            plain = word.replace(",", ".")
        elif (grouped := _GROUPED.fullmatch(word)) and grouped[2] != grouped[3]:
            plain = f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or 0}"
        if plain is None:
            bad[word] = f"{word[:40]!r} is not a number. Write one such as 12.5."
        elif abs(float(plain)) > _LARGEST:
            bad[word] = f"{word!r} is too large to be meant. Correct it."
        else:
            good[word] = plain
    return good, bad
