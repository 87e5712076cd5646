"""[OPTIONS] and [TIMES]: only what bears on hydraulics is passed on."""

import math
import re
from difflib import get_close_matches

from hydrocordon.basics.limits import MAX_TRIALS
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.inp.draft import Draft, is_keyword, private_row

_CHOICES = {
    "UNITS": ("CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD", "CMS", "SI"),
    "HEADLOSS": ("H-W", "D-W", "C-M"),
    "PRESSURE": ("PSI", "KPA", "METERS", "BAR", "FEET"),
    "DEMAND MODEL": ("DDA", "PDA"),
    "BACKFLOW ALLOWED": ("YES", "NO"),
}
_NUMBERS = (
    *("VISCOSITY", "TRIALS", "ACCURACY", "HEADERROR", "FLOWCHANGE", "CHECKFREQ", "MAXCHECK", "DAMPLIMIT"),
    *("HTOL", "QTOL", "RQTOL", "SPECIFIC GRAVITY", "DEMAND MULTIPLIER", "EMITTER EXPONENT"),
    *("MINIMUM PRESSURE", "REQUIRED PRESSURE", "PRESSURE EXPONENT"),
)
_COUNTS_OF_TRIALS = ("TRIALS", "CHECKFREQ", "MAXCHECK")
# HYDRAULICS, MAP and VERIFY name other files; the rest belong to the file's own water quality run.
_DROPPED = ("HYDRAULICS", "MAP", "VERIFY", "QUALITY", "DIFFUSIVITY", "TOLERANCE", "SEGMENTS")
_OPTIONS = (*_CHOICES, *_NUMBERS, "UNBALANCED", "PATTERN", *_DROPPED)
_TIMES = (
    *("DURATION", "HYDRAULIC TIMESTEP", "PATTERN TIMESTEP", "PATTERN START", "REPORT TIMESTEP"),
    *("RULE TIMESTEP", "START CLOCKTIME"),
)
_DROPPED_TIMES = ("QUALITY", "REPORT START", "STATISTIC", "MINIMUM")
_HOUR = 3600
_NOON = 12 * _HOUR
_TIME_UNITS = {"SEC": 1, "MIN": 60, "HOU": _HOUR, "HR": _HOUR, "HRS": _HOUR, "DAY": 24 * _HOUR}
_JOINED_AM_PM = re.compile(r"(?i)(?P<time>[0-9:.,]+)(?P<half>[AP]M)")  # 6:30PM
_LONGEST = 10**9  # seconds; EPANET's clock has 32 bits on Windows
_EXTRA_TRIALS = 10  # what EPANET's own editor proposes
_DEFAULT_PATTERN = "1"  # EPANET takes the pattern of this name, if the options name none
_MISSPELT = 0.75  # an unknown name as like a known one as this is a slip, and not another program's setting


def option_rows(draft: Draft) -> list[str]:
    """The private copy's [OPTIONS], in a fixed order. Of a repeated option, the last counts."""
    rows = {}
    default_pattern = _DEFAULT_PATTERN
    extra_trials = _EXTRA_TRIALS
    for line, name, values in _read_settings(draft, "OPTIONS", _OPTIONS):
        if name in _CHOICES:
            rows[name] = private_row([name, draft.keyword(values[0], _CHOICES[name], line)], line)
        elif name in _NUMBERS:
            value = draft.number(values[0], line)
            if name in _COUNTS_OF_TRIALS and float(value) > MAX_TRIALS:
                value = str(MAX_TRIALS)
                draft.notices.append(f"{name.capitalize()} on line {line} was lowered to {MAX_TRIALS}.")
            rows[name] = private_row([name, value], line)
        elif name == "PATTERN":
            default_pattern = values[0]
        elif name == "UNBALANCED" and len(values) > 1:
            asked = int(float(draft.number(values[1], line)))
            extra_trials = min(max(extra_trials, asked), MAX_TRIALS)
        elif name == "HYDRAULICS":
            draft.notices.append(f"The hydraulics file named on line {line} is neither read nor written.")

    if "UNITS" not in rows:
        draft.notices.append("The file sets no flow units, so it was read as GPM and feet, as EPANET does.")
    if default_pattern in draft.ids["pattern"]:
        rows["PATTERN"] = f"PATTERN {draft.ids['pattern'][default_pattern]}"
    elif default_pattern != _DEFAULT_PATTERN:
        draft.notices.append(f"The default pattern {default_pattern!r} is not defined, so there is none.")
    # Under STOP, one failed step would end the run as if it were complete.
    rows["UNBALANCED"] = f"UNBALANCED CONTINUE {extra_trials}"
    return [rows[name] for name in _OPTIONS if name in rows]


def time_rows(draft: Draft) -> list[str]:
    """The private copy's [TIMES], in a fixed order. The duration goes to the draft instead: each run sets its own."""
    rows = {}
    for line, name, values in _read_settings(draft, "TIMES", (*_TIMES, *_DROPPED_TIMES)):
        if name == "DURATION":
            duration = read_time(draft, values, line, longest=math.inf)
            draft.duration = _seconds(duration.split(":"))
        elif name in _TIMES:
            rows[name] = private_row([name, read_time(draft, values, line)], line)
    if not draft.duration:
        draft.notices.append("The file sets no duration. It is run for as long as the events need all the same.")
    return [rows[name] for name in _TIMES if name in rows]


def _read_settings(draft: Draft, section: str, names: tuple[str, ...]) -> list[tuple[int, str, list[str]]]:
    """The line, full name and values of each row that gives a value to one of `names`."""
    found = []
    unknown = []
    first_words = {name.split()[0] for name in names}
    for line, words in draft.sections[section]:
        name, values = _match_setting(words, names)
        if name is not None:
            if values:
                found.append((line, name, values))
            continue
        written = " ".join(words)
        near = get_close_matches(words[0][:40].upper(), first_words, n=1, cutoff=_MISSPELT)
        if near:
            meant = " or ".join(name for name in names if name.split()[0] == near[0])
            draft.fault(line, f"{written[:60]!r} is not a setting. Did you mean {meant}?")
        else:
            unknown.append(f"{written[:40]!r} (line {line})")
    if unknown:
        draft.notices.append(f"Settings that EPANET does not know were skipped: {listing(unknown)}.")
    return found


def _match_setting(words: list[str], names: tuple[str, ...]) -> tuple[str | None, list[str]]:
    """The setting that a row names, perhaps in short, and the words after the name."""
    # Names of two words go first, so that PRESSURE does not take PRESSURE EXPONENT.
    for name in sorted(names, key=lambda name: -name.count(" ")):
        parts = name.split()
        if len(words) >= len(parts) and all(map(_stands_for, words, parts)):
            return name, words[len(parts) :]
    # EPANET skips the second word unread where the first one settles it.
    alike = [name for name in names if " " in name and _stands_for(words[0], name.split()[0])]
    if len(alike) == 1:
        values = words[2:] if len(words) > 2 else words[1:]
        return alike[0], values
    return None, []


def _stands_for(word: str, full_word: str) -> bool:
    """Whether a word begins with the first five letters of another, or is that one cut to three or more."""
    if len(word) < 3:
        return False
    return word.upper().startswith(full_word[:5]) or full_word.startswith(word.upper())


def read_time(draft: Draft, words: list[str], line: int, longest: float = _LONGEST) -> str:
    """A time such as 6:30, 90 MIN or 6:30 PM, as one word that is safe for EPANET."""
    value = words[0]
    unit = words[1].upper() if len(words) > 1 else ""
    joined = _JOINED_AM_PM.fullmatch(value)
    if joined:
        value = joined["time"]
        unit = joined["half"].upper()
    parts = [draft.number(part, line) for part in value.split(":")[:4]]
    seconds = _seconds(parts)
    unit_seconds = _TIME_UNITS.get(unit[:3])

    if unit in ("AM", "PM") and seconds < _NOON + _HOUR:
        seconds %= _NOON
        if unit == "PM":
            seconds += _NOON
        time = repr(seconds / _HOUR)
        is_sound = True
    elif unit_seconds is not None and (len(parts) == 1 or unit_seconds == _HOUR):
        seconds *= unit_seconds / _HOUR
        time = repr(seconds / _HOUR)
        is_sound = True
    else:
        # A time in EPANET's own form goes through untouched, so that it rounds as it does for the user.
        time = ":".join(parts)
        has_bad_unit = unit != "" and not is_keyword(unit, "DISABLED")
        overruns_buffer = len(parts) > 3  # as EPANET does on four parts
        # Huge parts that cancel here may not in EPANET, whose clock then overflows and indexes patterns with it.
        may_overflow = any(float(part) < -_LONGEST for part in parts)
        is_sound = not (has_bad_unit or overruns_buffer or may_overflow)

    if not is_sound or not 0 <= seconds <= longest:
        draft.fault(line, f"{' '.join(words)[:40]!r} is not a time. Write it as 6:30, 90 MIN or 6:30 PM.")
        return "0"
    return time


def _seconds(parts: list[str]) -> float:
    """The seconds in a time whose parts are hours, minutes and seconds."""
    return sum(float(part) * _HOUR / 60**at for at, part in enumerate(parts))
