"""[OPTIONS] and [TIMES]: only what bears on hydraulics is passed on."""

import re
from difflib import get_close_matches

from hydrocordon.basics.limits import MAX_TRIALS
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.inp.sections import Draft, keyword

_FLOW_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD", "CMS", "SI")
_CHOICES = {
    "UNITS": _FLOW_UNITS,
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
# HYDRAULICS, MAP and VERIFY name other files; the rest belong to the file's own water quality run.
_DROPPED = ("HYDRAULICS", "MAP", "VERIFY", "QUALITY", "DIFFUSIVITY", "TOLERANCE", "SEGMENTS")
_OPTIONS = (*_CHOICES, *_NUMBERS, "UNBALANCED", "PATTERN", *_DROPPED)
_TIMES = (
    *("DURATION", "HYDRAULIC TIMESTEP", "PATTERN TIMESTEP", "PATTERN START", "REPORT TIMESTEP"),
    *("RULE TIMESTEP", "START CLOCKTIME"),
)
_DROPPED_TIMES = ("QUALITY", "REPORT START", "STATISTIC", "MINIMUM")
_TIME_UNITS = {"SEC": 1, "MIN": 60, "HOU": 3600, "HR": 3600, "HRS": 3600, "DAY": 86_400}
_LONGEST = 10**9  # seconds; EPANET's clock has 32 bits on Windows
_EXTRA_TRIALS = 10  # what EPANET's own editor proposes


def _setting(words: list[str], names: tuple[str, ...]) -> tuple[str | None, list[str]]:
    """The setting that a row names, perhaps in short, and the words after the name."""

    def fits(word: str, part: str) -> bool:
        return len(word) >= 3 and (word.upper().startswith(part[:5]) or part.startswith(word.upper()))

    for name in sorted(names, key=lambda name: -name.count(" ")):
        parts = name.split()
        if len(words) >= len(parts) and all(map(fits, words, parts)):
            return name, words[len(parts) :]
    # EPANET skips the second word unread where the first one settles it.
    alike = [name for name in names if " " in name and fits(words[0], name.split()[0])]
    if len(alike) == 1:
        return alike[0], words[2:] if len(words) > 2 else words[1:]
    return None, []


def _known_settings(draft: Draft, section: str, names: tuple[str, ...]) -> list[tuple[int, str, list[str]]]:
    found, unknown = [], []
    firsts = {name.split()[0] for name in names}
    for line, words in draft.sections[section]:
        name, values = _setting(words, names)
        if name is not None:
            found.append((line, name, values))
        elif near := get_close_matches(words[0][:40].upper(), firsts, n=1, cutoff=0.75):
            meant = " or ".join(name for name in names if name.split()[0] == near[0])
            draft.fault(line, f"{' '.join(words)[:60]!r} is not a setting. Did you mean {meant}?")
        else:
            unknown.append(f"{' '.join(words)[:40]!r} (line {line})")
    if unknown:
        draft.notices.append(f"Settings that EPANET does not know were skipped: {listing(unknown)}.")
    return [setting for setting in found if setting[2]]


def options(draft: Draft) -> list[str]:
    rows, pattern, extra = {}, "1", _EXTRA_TRIALS  # EPANET's default pattern is the one called 1
    for line, name, values in _known_settings(draft, "OPTIONS", _OPTIONS):
        if name in _CHOICES:
            rows[name] = f"{name} {draft.keyword(values[0], _CHOICES[name], line)} ;{line}"
        elif name in _NUMBERS:
            value = draft.number(values[0], line)
            if name in ("TRIALS", "CHECKFREQ", "MAXCHECK") and float(value) > MAX_TRIALS:
                value = str(MAX_TRIALS)
                draft.notices.append(f"{name.capitalize()} on line {line} was lowered to {MAX_TRIALS}.")
            rows[name] = f"{name} {value} ;{line}"
        elif name == "PATTERN":
            pattern = values[0]
        elif name == "UNBALANCED" and len(values) > 1:
            extra = min(max(extra, int(float(draft.number(values[1], line)))), MAX_TRIALS)
        elif name == "HYDRAULICS":
            draft.notices.append(f"The hydraulics file named on line {line} is neither read nor written.")
    if "UNITS" not in rows:
        draft.notices.append("The file sets no flow units, so it was read as GPM and feet, as EPANET does.")
    if pattern in draft.ids["pattern"]:
        rows["PATTERN"] = f"PATTERN {draft.ids['pattern'][pattern]}"
    elif pattern != "1":
        draft.notices.append(f"The default pattern {pattern!r} is not defined, so there is none.")
    # Under STOP, one failed step would end the run as if it were complete.
    rows["UNBALANCED"] = f"UNBALANCED CONTINUE {extra}"
    return [rows[name] for name in _OPTIONS if name in rows]


def times(draft: Draft) -> list[str]:
    rows = {}
    for line, name, values in _known_settings(draft, "TIMES", (*_TIMES, *_DROPPED_TIMES)):
        if name == "DURATION":
            draft.duration = _seconds(time_of(draft, values, line, most=float("inf")).split(":"))
        elif name in _TIMES:
            rows[name] = f"{name} {time_of(draft, values, line)} ;{line}"
    if not draft.duration:
        draft.notices.append("The file sets no duration. It is run for as long as the events need all the same.")
    return [rows[name] for name in _TIMES if name in rows]


def _seconds(parts: list[str]) -> float:
    """Of hours, minutes and seconds."""
    return sum(float(part) * 3600 / 60**at for at, part in enumerate(parts))


def time_of(draft: Draft, words: list[str], line: int, most: float = _LONGEST) -> str:
    """A time as one word. EPANET overruns a buffer if it has four parts."""
    value, unit = words[0], words[1].upper() if len(words) > 1 else ""
    if joined := re.fullmatch(r"(?i)([0-9:.,]+)([AP]M)", value):
        value, unit = joined[1], joined[2].upper()
    parts = [draft.number(part, line) for part in value.split(":")[:4]]
    seconds = _seconds(parts)
    if unit in ("AM", "PM") and seconds < 13 * 3600:
        seconds = seconds % 43_200 + (43_200 if unit == "PM" else 0)
        parts = []
    elif unit[:3] in _TIME_UNITS and (len(parts) == 1 or _TIME_UNITS[unit[:3]] == 3600):
        seconds *= _TIME_UNITS[unit[:3]] / 3600
        parts = []
    elif unit and not keyword(unit, ["DISABLED"]):
        seconds = -1
    # Huge parts that cancel here may not in EPANET, whose clock then overflows and indexes patterns with it.
    if len(parts) > 3 or any(float(part) < -_LONGEST for part in parts) or not 0 <= seconds <= most:
        draft.fault(line, f"{' '.join(words)[:40]!r} is not a time. Write it as 6:30, 90 MIN or 6:30 PM.")
        return "0"
    # A time in EPANET's own form goes through untouched, so that it rounds as it does for the user.
    return ":".join(parts) or f"{seconds / 3600!r}"
