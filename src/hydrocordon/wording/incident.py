"""An incident in plain sentences, in the order of what to do."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta

from hydrocordon.basics.phrases import clock, count
from hydrocordon.model.incident import (
    LIKELY,
    SUSPECTS_SHARE,
    WARNING_CHANCE,
    WRONG_READINGS,
    CordonCheck,
    Incident,
    Misfit,
)
from hydrocordon.model.names import PlaceNames
from hydrocordon.model.study import Study
from hydrocordon.wording.points import Headcount, Point, sentences

_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_MOST_VALVES = 50
_MOST_SUSPECTS = 5
_MOST_MISFITS = 4
_MOST_CONSUMERS = 5


def time_text(incident: Incident, seconds: float) -> str:
    """A time to the minute, as the log writes it: with its date, by the clock, or as a model time."""
    seconds = seconds // 60 * 60
    start = incident.model_start
    if start is None:
        return clock(seconds)
    if isinstance(start, datetime):
        moment = start + timedelta(seconds=seconds)
        return f"{moment.day} {_MONTHS[moment.month - 1]} {moment:%H:%M}"
    moment = datetime.combine(date.min, start) + timedelta(seconds=seconds)
    return f"{moment:%H:%M}" if moment.date() == date.min else f"{moment:%H:%M} on day {moment.toordinal()}"


def chance_text(chance: float) -> str:
    """A probability with no more digits than an estimate has, and never as certain."""
    if chance > 0.99:
        return "over 99%"
    return "under 1%" if chance < 0.01 else f"{chance:.0%}"


class IncidentWords:
    """What a summary and a page say of an incident."""

    def __init__(self, incident: Incident, study: Study) -> None:
        self.incident = incident
        self.names = PlaceNames(incident.settings.names)
        self.headcount = Headcount(incident.settings, study)

    def time(self, seconds: float) -> str:
        """As `time_text`."""
        return time_text(self.incident, seconds)

    def headline(self) -> str:
        """What to do, in one sentence."""
        incident = self.incident
        warn = f"warn {self.headcount.consumers(incident.warn)}" if incident.warn else "warn nobody yet"
        valves = len(incident.isolate.valves)
        shut = f"shut {count(valves, 'valve' if incident.isolate.valves_known else 'pipe')}"
        steps = [warn, shut] if valves else [warn]
        if incident.samples:
            steps.append(f"take {count(len(incident.samples), 'sample')}")
        todo = steps[0] if len(steps) == 1 else f"{', '.join(steps[:-1])} and {steps[-1]}"
        if not incident.explained:
            return f"No single event explains the log. As far as it can be told at {self.time(incident.now)}: {todo}."
        if incident.cordon and incident.cordon.held:
            return f"At {self.time(incident.now)} the readings agree that the sealed area held. If it did not: {todo}."
        return f"At {self.time(incident.now)}, as an estimate: {todo}."

    def steps(self) -> Iterator[Point]:
        """Warn, shut and sample, after anything that puts them in doubt."""
        if not self.incident.explained:
            yield self._misfits()
            yield Point(
                "Disagrees",
                "Check those instruments, the log's times and any valves that are shut. There may be two sources, "
                "or the model may be wrong, so more may be reached than is said here.",
            )
        if self.incident.events > 1:
            yield Point(
                "Disagrees",
                f"The warning and the valves allow for {self.incident.events} events. The suspects and the samples are "
                "those of the latest alarm.",
            )
        cordon = self.incident.cordon
        if cordon:
            yield Point("Sealed area", self._cordon(cordon))
        if cordon and cordon.valves and cordon.held is not False:
            yield Point("Sealed area", "Keep its valves shut. The valves below are needed only if it did not hold.")
        yield self._warn()
        yield from self._shut()
        yield self._sample()

    def origin(self) -> Iterator[Point]:
        """The suspects, and the readings that do not fit them."""
        incident = self.incident
        ranked = zip(incident.suspects, incident.probabilities, incident.starts, strict=True)
        told = [
            f"{self.names.node(node)} ({chance_text(chance)}, from about {self.time(start)})"
            for node, chance, start in list(ranked)[:_MOST_SUSPECTS]
        ]
        suspects = len(incident.suspects)
        hold = "holds" if suspects == 1 else "hold"
        which = "The likeliest: " if suspects > len(told) else ""
        text = f"{count(suspects, 'node')} {hold} {SUSPECTS_SHARE:.0%} of the probability. {which}{', '.join(told)}."
        yield Point("Suspects", text)
        if incident.explained and incident.disagree:
            yield self._misfits()

    def assumed(self) -> Iterator[Point]:
        """The terms of the estimate."""
        incident = self.incident
        read = count(len(incident.positive) + len(incident.negative), "node")
        yield Point(
            "Readings",
            f"{incident.readings:,} at {read}, of which {WRONG_READINGS:.0%} may be wrong. The event is taken to be "
            "real, and no false alarm.",
        )
        yield Point(
            "Source",
            f"One injection, at any node, which began after {self.time(incident.earliest_start)} and may have stopped.",
        )
        yield Point(
            "Flows",
            "The model's, with demands that may be off, and with nothing shut. Valves that are shut already can hold "
            "the contaminant back, or send it to others.",
        )
        if incident.model_start is None:
            yield Point("Times", "", "They are model times: hours and minutes from the model's time 0.")

    def _warn(self) -> Point:
        incident = self.incident
        by = self.time(incident.now + incident.notice)
        chance = f"over {WARNING_CHANCE:.0%} chance of having been reached by {by}"
        if not incident.warn:
            return Point("1. Warn", f"No consumer has {chance}.")
        first = self.names.nodes(incident.warn, _MOST_CONSUMERS)
        return Point("1. Warn", f"{self.headcount.consumers(incident.warn)}, with {chance}. Soonest first: {first}.")

    def _shut(self) -> Iterator[Point]:
        incident = self.incident
        isolate = incident.isolate
        by = self.time(incident.now + incident.crew_time)
        inside = self.headcount.consumers(isolate.inside) if isolate.inside else "no consumer"
        by_hand = [valve for valve in isolate.valves if valve not in set(isolate.remote)]
        if not isolate.valves and not isolate.pipes:
            why = "no valve round it works" if incident.stuck else f"by {by} it may be throughout the network"
            yield Point("2. Shut", f"Nothing can seal it in: {why}. It can spread to {inside}.")
            return
        if not isolate.valves:
            text = f"The known valves cannot seal it in: with all of them shut, it can still spread to {inside}."
        elif not isolate.valves_known:
            text = f"No valves are known. By {by}, shut these pipes: {self._links(by_hand)}."
        else:
            remote = f"Remotely: {self._links(isolate.remote)}." if isolate.remote else ""
            text = sentences(f"By {by}.", remote, f"By hand: {self._links(by_hand)}." if by_hand else "")
        yield Point("2. Shut", text, "" if isolate.valves_known else "Give --manual-valves or --sites to get valves.")

        if isolate.valves:
            stores = f" Stop using the water of {self.names.nodes(isolate.stores)}." if isolate.stores else ""
            cut_off = self.headcount.consumers(isolate.cut_off) if isolate.cut_off else "nobody else"
            yield Point(
                "2. Shut",
                f"That seals in {inside} and cuts off {cut_off}. Pressure was not checked, so more may run short."
                f"{stores}",
            )
        if isolate.inside_pipes < len(isolate.inside) or not isolate.valves:
            smaller = f"Valves on these pipes would seal in only {count(isolate.inside_pipes, 'consumer')}"
            told = f"{smaller}: {self._links(isolate.pipes)}."
            yield Point("2. Shut", "", told) if isolate.valves else Point("2. Shut", told)
        if incident.stuck:
            yield Point("2. Shut", "", f"It counts on none of the stuck valves: {self._links(incident.stuck)}.")

    def _links(self, links: Sequence[str]) -> str:
        listed = self.names.links(links, _MOST_VALVES)
        return f"{listed}, which --verbose and the tables list" if len(links) > _MOST_VALVES else listed

    def _sample(self) -> Point:
        incident = self.incident
        if not incident.samples:
            return Point("3. Sample", "No sample would tell the suspects apart further.")
        at = self.time(incident.now + incident.crew_time)
        places = self.names.nodes(incident.samples)
        return Point("3. Sample", f"{places}, at about {at}. Add the results to the log, and run this again.")

    def _cordon(self, cordon: CordonCheck) -> str:
        if not cordon.alarms:
            return "The log holds no alarm on which the design acts, so it has sealed nothing in."
        alarms = f"the alarm at {self.names.nodes(cordon.alarms)}"
        if cordon.shut is None or cordon.chance_in_time is None:
            return f"The design shuts no valve on {alarms}, so it has sealed nothing in."
        due = f"On {alarms}, {count(len(cordon.valves), 'valve')} had to be shut by {self.time(cordon.shut)}."
        outside = self.names.nodes(cordon.positive_outside)
        stuck = f"Stuck open: {self.names.links(cordon.stuck)}." if cordon.stuck else ""
        if cordon.held is False:
            verdict = f"The readings say that it did NOT hold: positive outside it, at {outside}."
        elif cordon.held:
            clean = count(len(cordon.negative_outside), "node")
            verdict = f"The readings agree that it held: {clean} outside it stayed negative. That is no proof."
        elif cordon.positive_outside:
            verdict = f"It may not have held: one reading outside it was positive, at {outside}. Sample there again."
        elif cordon.chance_in_time <= LIKELY:
            verdict = "Do not count on it: no reading outside it is positive, but the contaminant may well be outside."
        elif cordon.negative_outside and (cordon.chance_to_show or 0) > LIKELY:
            verdict = "No reading outside it is positive yet, but it is not sealed."
        elif cordon.negative_outside:
            verdict = "The readings cannot say whether it held: a leak would hardly have reached those outside it yet."
        else:
            verdict = "The readings cannot say whether it held: none was taken outside it after the valves were due."
        in_time = f"By the model, the chance that all of it was inside by then is {chance_text(cordon.chance_in_time)}."
        return sentences(verdict, due, stuck, in_time)

    def _misfits(self) -> Point:
        misfits = self.incident.disagree
        told = "; ".join(map(self.misfit, misfits[:_MOST_MISFITS]))
        more = f", and {len(misfits) - _MOST_MISFITS:,} more" if len(misfits) > _MOST_MISFITS else ""
        lead = "Taken for wrong readings, or for errors of the model: " if self.incident.explained else ""
        return Point("Disagrees", f"{lead}{told}{more}.")

    def misfit(self, misfit: Misfit) -> str:
        """Such as `J1 positive at 8:15`."""
        result = "positive" if misfit.positive else "negative"
        when = f"at {self.time(misfit.first)}"
        if misfit.readings > 1:
            when = f"{misfit.readings:,} times from {self.time(misfit.first)} to {self.time(misfit.last)}"
        return f"{self.names.node(misfit.id)} {result} {when}"
