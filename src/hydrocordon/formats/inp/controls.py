"""[CONTROLS] and [RULES]. Their grammar is checked here, since a bad rule can crash EPANET."""

from hydrocordon.formats.inp.sections import Draft, keyword
from hydrocordon.formats.inp.settings import time_of

_NODES = ("NODE", "JUNCTION", "RESERVOIR", "TANK")
_LINKS = ("LINK", "PIPE", "PUMP", "VALVE")
_NODE_VALUES = ("DEMAND", "HEAD", "GRADE", "LEVEL", "PRESSURE", "FILLTIME", "DRAINTIME")
_LINK_VALUES = ("FLOW", "STATUS", "SETTING")
_RELATIONS = ("=", "<>", "<=", ">=", "<", ">", "IS", "NOT", "BELOW", "ABOVE")
_STATES = ("OPEN", "CLOSED", "ACTIVE")
# clause: the parts of a rule that it may follow
_FOLLOWS = {
    "RULE": (None, "THEN", "ELSE", "PRIORITY", "DISABLED"),
    "IF": ("RULE",),
    "AND": ("IF", "THEN", "ELSE"),
    "OR": ("IF",),
    "THEN": ("IF",),
    "ELSE": ("THEN",),
    "PRIORITY": ("THEN", "ELSE"),
    "DISABLED": ("THEN", "ELSE", "PRIORITY"),
}


def controls(draft: Draft) -> list[str]:
    rows = []
    for line, given in draft.sections["CONTROLS"]:
        disabled = keyword(given[-1], ["DISABLED"]) is not None
        words = given[:-1] if disabled else given
        if len(words) > 1 and ("link", words[1]) in draft.left_out:
            continue
        clock = keyword(words[4], ("TIME", "CLOCKTIME")) if len(words) > 5 else None
        if clock:
            condition = f"AT {clock} {time_of(draft, words[5:], line)}"
        elif len(words) >= 8:
            node, side = (
                draft.rename("node", words[5], line),
                draft.keyword(words[6], ("ABOVE", "BELOW"), line),
            )
            condition = f"IF NODE {node} {side} {draft.number(words[7], line)}"
        else:
            draft.fault(line, "this control is incomplete. Write LINK id OPEN AT TIME 6, or ... IF NODE id BELOW 3.")
            continue
        action = f"LINK {draft.rename('link', words[1], line)} {_value(draft, words[2], line, _STATES[:2])}"
        rows.append(f"{action} {condition}{' DISABLED' * disabled} ;{line}")
    return rows


def rules(draft: Draft, check_valves: set[str]) -> list[str]:
    rows: list[str] = []
    part, line = None, 0
    for line, words in draft.sections["RULES"]:
        clause = draft.keyword(words[0], _FOLLOWS, line)
        if part not in _FOLLOWS[clause]:
            draft.fault(line, f"{clause} is out of place. A rule runs RULE, IF, THEN, then ELSE and PRIORITY.")
        if clause not in ("AND", "OR"):
            part = clause
        if clause == "RULE":
            body = f"r{len(rows)}"
        elif clause == "PRIORITY":
            body = draft.number(words[1] if len(words) > 1 else "", line)
        elif clause == "DISABLED":
            body = ""
        elif part == "IF":
            body = _premise(draft, words, line)
        else:
            body = _action(draft, words, line, check_valves)
        rows.append(f"{clause} {body} ;{line}")
    if part in ("RULE", "IF"):
        draft.fault(line, "the last rule has no THEN. Finish it or remove it.")
    return rows


def _value(draft: Draft, word: str, line: int, states: tuple[str, ...] = _STATES) -> str:
    return keyword(word, states) or draft.number(word, line)


def _premise(draft: Draft, words: list[str], line: int) -> str:
    if len(words) >= 5 and keyword(words[1], ["SYSTEM"]):
        what = draft.keyword(words[2], ("DEMAND", "TIME", "CLOCKTIME"), line)
        value = draft.number(words[4], line) if what == "DEMAND" else time_of(draft, words[4:], line)
        return f"SYSTEM {what} {draft.keyword(words[3], _RELATIONS, line)} {value}"
    if len(words) != 6:
        draft.fault(line, "this condition is not understood. Write it as IF TANK id LEVEL BELOW 3.")
        return ""
    kind = "node" if draft.keyword(words[1], (*_NODES, *_LINKS), line) in _NODES else "link"
    name = draft.rename(kind, words[2], line)
    what = draft.keyword(words[3], _NODE_VALUES if kind == "node" else _LINK_VALUES, line)
    if what.endswith("TIME") and any(row[0] == words[2] for _, row in draft.sections["JUNCTIONS"]):
        draft.fault(line, f"{what} needs a tank, and {words[2]!r} is a junction.")
    value = _value(draft, words[5], line, _STATES if kind == "link" else ())
    return f"{kind.upper()} {name} {what} {draft.keyword(words[4], _RELATIONS, line)} {value}"


def _action(draft: Draft, words: list[str], line: int, check_valves: set[str]) -> str:
    if len(words) != 6:
        draft.fault(line, "this action is not understood. Write it as THEN PUMP id STATUS IS OPEN.")
        return ""
    if words[2] in check_valves:
        draft.fault(line, f"{words[2]!r} is a check valve, which no rule can set. Remove the action.")
    value = _value(draft, words[5], line)
    if value.startswith("-"):
        draft.fault(line, "a setting cannot be negative. Correct it.")
    what = "STATUS" if value in _STATES else "SETTING"
    return f"LINK {draft.rename('link', words[2], line)} {what} IS {value}"
