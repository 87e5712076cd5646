"""From the times of a log, and of --now, to seconds after the model's time 0."""

import re
from collections.abc import Collection
from datetime import date, datetime, time, timedelta
from itertools import pairwise

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import DAY, HOUR, MAX_DURATION
from hydrocordon.basics.phrases import clock, parse_duration
from hydrocordon.formats.tables.moments import DayOrder, Moment, at_time, meanings, shown_orders, split_moment

_SAFE_FORM = "Write the year first, as in 2026-03-14 08:15."
_BARE_NUMBER = re.compile(r"[0-9]{1,12}(?:[.,][0-9]{1,20})?")
_WITHOUT_A_COLON = re.compile(r"(?i)(?:[01][0-9]|2[0-3])(?:[0-5][0-9]){1,2}\s*(?:h|hrs?|hours?)?")


class TimeFault(Exception):
    """Why one time cannot be read. The message follows the time itself."""


def is_bare_number(text: str) -> bool:
    """Whether a time is a number with no unit."""
    return _BARE_NUMBER.fullmatch(text) is not None


class LogClock:
    """Reads times in the light of all the others in the log, which show whether the day or the month is first."""

    def __init__(self, times: Collection[str], model_start: str | None, start_clock: float) -> None:
        """`start_clock` is the time of day at which the model begins, by its own file."""
        self.notices: list[str] = []
        self.unit: float | None = None  # seconds in a bare number
        self._moments = {text: None if is_bare_number(text) else split_moment(text) for text in times}
        start = None if model_start is None else split_moment(model_start)
        if model_start is not None and (start is None or (not start.day and (start.seconds or 0) >= DAY)):
            raise InputError(f"--model-start: {model_start!r} is not a date or a time of day. {_SAFE_FORM}")
        moments = [moment for moment in (*self._moments.values(), start) if moment]
        self._orders = shown_orders({moment.day for moment in moments if moment.day})
        self._zones = {moment.zone for moment in self._moments.values() if moment and moment.zone}
        self._days = {moment.day for moment in self._moments.values() if moment and moment.day}
        of_the_day = sorted(moment.seconds or 0.0 for moment in self._moments.values() if moment)
        longest_gap = max((later - earlier for earlier, later in pairwise(of_the_day)), default=0.0)
        self._may_pass_midnight = longest_gap > DAY / 2 and of_the_day[-1] < DAY
        self._start = start
        self._start_clock = start_clock if start is None or start.seconds is None else start.seconds
        if self._start_clock != start_clock:
            self.notices.append(
                f"By its own [TIMES] the model begins at {clock(start_clock)}, and by --model-start at "
                f"{clock(self._start_clock)}. If its patterns follow its own clock, they are out of step with the log."
            )
        self._dated = self._dated_start(start, str(model_start)) if start and start.day else None

    @property
    def model_start(self) -> datetime | time | None:
        """When the model's time 0 was, as far as that was given."""
        if self._dated or self._start is None:
            return self._dated
        return (datetime.min + timedelta(seconds=self._start_clock)).time()

    def seconds(self, text: str) -> float:
        """The model time of a time as it is written. Raises TimeFault."""
        if _WITHOUT_A_COLON.fullmatch(text) and (not is_bare_number(text) or text[0] == "0" or self.unit == HOUR):
            raise TimeFault("may be a clock time with no colon. Write 07:30, or a model time such as 730:00.")
        if is_bare_number(text):
            number = float(text.replace(",", "."))
            if number and self.unit is None:
                raise TimeFault("has no unit. Write 8:15 or 495min, or give the unit in the header, as time (h).")
            seconds = number * (self.unit or 0)
        else:
            seconds = self._seconds_of(text, self._moments.get(text) or split_moment(text))
        if seconds < 0:
            raise TimeFault("is before --model-start. Give an earlier one, or add the dates.")
        if seconds > MAX_DURATION:
            raise TimeFault("is over a year after the model's time 0. Check it, or give a later --model-start.")
        return float(round(seconds))

    def _seconds_of(self, text: str, moment: Moment | None) -> float:
        if moment is None:
            try:
                return parse_duration(text, "")
            except InputError:
                raise TimeFault("is not a time. Write a model time such as 8:15, or 2026-03-14 08:15.") from None
        if moment.seconds is None:
            raise TimeFault("has no time of day. Add it, as in 2026-03-14 08:15.")
        if moment.day:
            return self._since_start(moment)
        if self._start is None:
            if moment.is_of_the_clock:
                raise TimeFault("is a clock time. Give --model-start, the clock time of the model's time 0.")
            return moment.seconds
        if moment.zone:
            raise TimeFault("has a time zone but no date. Add its date.")
        if self._may_pass_midnight:
            raise TimeFault("has no date, and the log seems to run past midnight. Add the dates.")
        days = self._days
        if not days:
            return moment.seconds - self._start_clock
        if len({self._date(day) for day in days}) > 1:
            raise TimeFault("has no date, and the log spans several days. Add its date.")
        return self._since_start(moment._replace(day=min(days)))

    def _since_start(self, moment: Moment) -> float:
        day = self._date(moment.day)
        start = self._dated
        if start is None:
            raise TimeFault(f"is a date. Say when the model's time 0 was, as in --model-start '{day} 00:00'.")
        if moment.zone is None and len(self._zones) > 1:
            raise TimeFault("has no time zone, and the log has several. Add it.")
        if moment.zone is None and self._zones and start.tzinfo not in self._zones:
            raise TimeFault("has no time zone, unlike other times. Add it.")
        if moment.zone and start.tzinfo is None:
            raise TimeFault("has a time zone, so --model-start needs one too, as in '2026-03-14 00:00+01:00'.")
        return (at_time(day, moment).replace(tzinfo=moment.zone or start.tzinfo) - start).total_seconds()

    def _dated_start(self, start: Moment, text: str) -> datetime:
        zone = start.zone
        if zone is None and len(self._zones) == 1:
            (zone,) = self._zones
            self.notices.append(f"--model-start has no time zone, so it was taken to be in the log's, {zone}.")
        try:
            return at_time(self._date(start.day), start._replace(seconds=self._start_clock, zone=zone))
        except TimeFault as fault:
            raise InputError(f"--model-start: {text!r} {fault}") from None

    def _date(self, day: str) -> date:
        order: DayOrder | None = next(iter(self._orders)) if len(self._orders) == 1 else None
        dates = meanings(day, order)
        if len(self._orders) > 1 and (len(dates) > 1 or shown_orders([day])):
            raise TimeFault(f"is ambiguous: some dates have the day first, and some the month. {_SAFE_FORM}")
        if len(dates) != 1:
            either = " or ".join(f"{each.day} {each:%B}" for each in meanings(day, None))
            raise TimeFault(f"is ambiguous: it may be {either}. {_SAFE_FORM}")
        return dates[0]
