"""What an alarm's card tells an operator, apart from its lists."""

from hydrocordon.basics.phrases import clock, duration
from hydrocordon.model.design import Alarm, CriticalConsumer
from hydrocordon.wording.points import sentences
from hydrocordon.wording.supply import percent
from hydrocordon.wording.verdict import Verdict

FALLBACK_CAUTION = "A fallback is no guarantee: contaminant moves on while a crew is on its way."


def within(seconds: float) -> str:
    """Such as `within 10 min`, or `at once`."""
    return f"within {duration(seconds)}" if seconds else "at once"


def after(seconds: float) -> str:
    """Such as `after 90 min`, or `at once`."""
    return f"after {duration(seconds)}" if seconds else "at once"


def wait(row: Alarm, confirm: int) -> str:
    """What has to happen before anything is done, where an alarm needs confirming."""
    text = f"Shut nothing and warn nobody until {confirm} different sensors have alarmed. "
    text += "Then carry out the cards of them all."
    if row.confirm_within:
        text += f" The wait was up to about {duration(row.confirm_within)} in the model, which is no promise."
    return text


def beyond_the_list(listed: str) -> str:
    """Whom to warn if the alarm can come from an entry point that is not sealed in, and no notice was designed for."""
    unknown = "This alarm can come from an entry point that is not sealed in. Design with --notice to list them."
    return sentences(listed, f"{'And all' if listed else 'All'} who may be downstream of where it got in.", unknown)


def valves_in_order(row: Alarm) -> list[str]:
    """A row's valves, with those that must not go first at the end."""
    return sorted(row.valves, key=lambda valve: valve in row.not_first)


def order(row: Alarm) -> str:
    """How the valves are to be shut."""
    if len(row.valves) < 2:
        return ""
    if not row.together:
        return "Shut them together, as the model does. The numbers are those on the map."
    why = "In the replay, that drove contaminant past the others."
    if len(row.not_first) < len(row.valves):
        return f"Shut them together. A valve marked NOT FIRST must not go ahead of the rest. {why}"
    return f"Shut them together: none may go first. {why}"


def supply(row: Alarm) -> str:
    """What shutting the valves costs, or that nobody knows."""
    if row.unserved is None and row.supply_note:
        return f"Not known, because the simulation failed. Many may run short. {row.supply_note}"
    if row.unserved is None:
        return "This was not simulated. Many more may run short than those cut off."
    loss = f"Consumers lose {percent(row.unserved)} of a day's water"
    if row.unserved and row.worst_closure is not None:
        loss += f" at the worst closure tried ({clock(row.worst_closure)} model time)"
    short = "Outside the sealed area, nobody runs short within 24 h."
    if row.holds_out is not None:
        short = f"Outside the sealed area, the first runs short {after(row.holds_out)}."
    return sentences(f"{loss}.", short, row.supply_note)


def critical_fate(row: Alarm, consumer: CriticalConsumer) -> str:
    """What one alarm means for a consumer that must keep its water."""
    if consumer.id in row.inside:
        return "SEALED IN, and must not drink"
    if consumer.id in row.cut_off:
        fate = "CUT OFF"
    elif consumer.id in row.runs_short:
        fate = f"RUNS SHORT {after(row.runs_short[consumer.id])}"
    elif row.valves and row.unserved is None:
        fate = "not known whether it keeps its water"
    else:
        fate = "keeps its water in the model"
    if consumer.id in row.warn:
        return f"{fate}, and MUST NOT DRINK"
    if consumer.reached_from:
        return f"{fate}, but an event that is not sealed in can reach it"
    return fate


def reopening(verdict: Verdict, row: Alarm) -> list[str]:
    """What must be true before the response ends. It is usual practice, and no result of the model."""
    conditions = ["The entry of contaminant is found and stopped, or samples show that the alarm was false."]
    if row.valves:
        conditions.append(
            "The sealed area is flushed, with its tanks and any mains that lost pressure, and samples are clean."
        )
    if not row.valves or verdict.playbook_caution:
        conditions.append("Samples downstream of the sensor, outside any sealed area too, are clean.")
    conditions.append("Whoever answers for public health has agreed.")
    return conditions
