"""[CONTROLS] and [RULES]. Their grammar is checked here, since a bad rule can crash EPANET."""

from hydrocordon.formats.inp.elements import check_settable
from hydrocordon.formats.inp.sections import Draft, Row, keyword
from hydrocordon.formats.inp.settings import time_of

_NODES = ("NODE", "JUNCTION", "RESERVOIR", "TANK")
_LINKS = ("LINK", "PIPE", "PUMP", "VALVE")
_NODE_VALUES = ("DEMAND", "HEAD", "GRADE", "LEVEL", "PRESSURE", "FILLTIME", "DRAINTIME")
_LINK_VALUES = ("FLOW", "STATUS", "SETTING")
_RELATIONS = ("=", "<>", "<=", ">=", "<", ">", "IS", "NOT", "BELOW", "ABOVE")
_STATES = ("OPEN", "CLOSED", "ACTIVE")
# clause: the parts of a rule that it may follow
_FOLLOWS = {
    "RULE": (None, "RULE", "IF", "THEN", "ELSE", "PRIORITY"),
    "IF": ("RULE",),
    "AND": ("IF", "THEN", "ELSE"),
    "OR": ("IF",),
    "THEN": ("IF",),
    "ELSE": ("THEN",),
    "PRIORITY": ("THEN", "ELSE"),
    "DISABLED": ("THEN", "ELSE", "PRIORITY"),
}
_OWN_LINE = "this line holds several clauses of a rule. Put each RULE, IF, AND, OR, THEN and ELSE on its own line."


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
        _skip_rest(draft, words, 7 if clock else 8, line)
        value = _value(draft, words[2], line, _STATES[:2])
        check_settable(draft, line, words[1], value)
        action = f"LINK {draft.rename('link', words[1], line)} {value}"
        rows.append(f"{action} {condition}{' DISABLED' * disabled} ;{line}")
    return rows


def rules(draft: Draft) -> list[str]:
    rows: list[str] = []
    part = None
    for line, words in _finished_rules(draft):
        if (clause := keyword(words[0], _FOLLOWS)) is None:
            draft.keyword(words[0], _FOLLOWS, line)
            part = "?"
            continue
        if part != "?" and part not in _FOLLOWS[clause]:  # after a fault, the next clause is not to blame
            draft.fault(line, f"{clause} is out of place. A rule runs RULE, IF, THEN, then ELSE and PRIORITY.")
        if clause not in ("AND", "OR", "DISABLED"):
            part = clause
        if clause == "RULE":
            body = f"r{len(rows)}"
        elif clause == "PRIORITY":
            body = draft.number(words[1] if len(words) > 1 else "", line)
        elif clause == "DISABLED":
            body = ""
        elif part == "?":
            continue
        elif len(words) > 6 and _joins_clauses(words) and not keyword(words[1], ["SYSTEM"]):
            draft.fault(line, _OWN_LINE)
            part, body = "?", ""
        elif part == "IF":
            body = _premise(draft, words, line)
        else:
            body = _action(draft, words, line)
        rows.append(f"{clause} {body} ;{line}")
    return rows


def _finished_rules(draft: Draft) -> list[Row]:
    """Without the rules that end before their THEN, which EPANET accepts and which do nothing."""
    groups: list[list[Row]] = []
    for row in draft.sections["RULES"]:
        if not groups or keyword(row[1][0], ["RULE"]):
            groups.append([])
        groups[-1].append(row)
    kept = []
    for group in groups:
        first, *rest = (keyword(words[0], _FOLLOWS) for _, words in group)
        if first != "RULE" or not set(rest) <= {"IF", "AND", "OR"}:
            kept += group
        elif joined := [line for line, words in group if _joins_clauses(words)]:
            draft.fault(joined[0], _OWN_LINE)
        else:
            line, words = group[0]
            draft.notice(line, f"the rule {' '.join(words[1:])[:40]!r} has no THEN, so it does nothing, as in EPANET.")
    return kept


def _joins_clauses(words: list[str]) -> bool:
    return len(words) > 5 and any(word.upper() in _FOLLOWS for word in words[2:])


def _skip_rest(draft: Draft, words: list[str], used: int, line: int) -> None:
    if rest := " ".join(words[used:]):
        draft.notice(line, f"{rest[:40]!r} comes after the end of the condition, and is ignored.")


def _value(draft: Draft, word: str, line: int, states: tuple[str, ...] = _STATES) -> str:
    return keyword(word, states) or draft.number(word, line)


def _premise(draft: Draft, words: list[str], line: int) -> str:
    if len(words) >= 5 and keyword(words[1], ["SYSTEM"]):
        what = draft.keyword(words[2], ("DEMAND", "TIME", "CLOCKTIME"), line)
        if len(words) > 5 and words[5].upper() in ("AND", "OR", "THEN") and what != "DEMAND":
            draft.fault(line, _OWN_LINE)
            return ""
        _skip_rest(draft, words, 5 if what == "DEMAND" else 6, line)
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
    if what == "STATUS" and value not in _STATES:
        draft.notice(line, "in EPANET a STATUS never equals a number. Write OPEN, CLOSED or ACTIVE.")
    return f"{kind.upper()} {name} {what} {draft.keyword(words[4], _RELATIONS, line)} {value}"


def _action(draft: Draft, words: list[str], line: int) -> str:
    if len(words) != 6:
        draft.fault(line, "this action is not understood. Write it as THEN PUMP id STATUS IS OPEN.")
        return ""
    value = _value(draft, words[5], line)
    check_settable(draft, line, words[2], value)
    if value == "ACTIVE":
        draft.notice(line, f"in EPANET this action does nothing. To make {words[2]!r} regulate, give it a SETTING.")
    elif value not in _STATES and float(value) < 0:
        draft.fault(line, "a setting cannot be negative. Correct it.")
    what = "STATUS" if value in _STATES else "SETTING"
    return f"LINK {draft.rename('link', words[2], line)} {what} IS {value}"
