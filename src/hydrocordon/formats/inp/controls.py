"""[CONTROLS] and [RULES]. Their grammar is checked here, since a bad rule can crash EPANET."""

from hydrocordon.formats.inp.draft import Draft, Row, is_keyword, match_keyword, private_row
from hydrocordon.formats.inp.elements import check_settable, status_or_setting
from hydrocordon.formats.inp.settings import read_time

_NODES = ("NODE", "JUNCTION", "RESERVOIR", "TANK")
_LINKS = ("LINK", "PIPE", "PUMP", "VALVE")
_ATTRIBUTES = {
    "node": ("DEMAND", "HEAD", "GRADE", "LEVEL", "PRESSURE", "FILLTIME", "DRAINTIME"),
    "link": ("FLOW", "STATUS", "SETTING"),
}
_RELATIONS = ("=", "<>", "<=", ">=", "<", ">", "IS", "NOT", "BELOW", "ABOVE")
_STATES = ("OPEN", "CLOSED", "ACTIVE")
# clause: the parts of a rule that it may follow. None is the start of the section.
_MAY_FOLLOW = {
    "RULE": (None, "RULE", "IF", "THEN", "ELSE", "PRIORITY"),
    "IF": ("RULE",),
    "AND": ("IF", "THEN", "ELSE"),
    "OR": ("IF",),
    "THEN": ("IF",),
    "ELSE": ("THEN",),
    "PRIORITY": ("THEN", "ELSE"),
    "DISABLED": ("THEN", "ELSE", "PRIORITY"),
}
_CLAUSES = tuple(_MAY_FOLLOW)
_UNKNOWN_PART = "?"  # where a rule stands after a fault, for which its next clause is not to blame
_CLAUSE_WORDS = 6  # IF TANK id LEVEL BELOW 3, or THEN PUMP id STATUS IS OPEN
_OWN_LINE = "this line holds several clauses of a rule. Put each RULE, IF, AND, OR, THEN and ELSE on its own line."


def control_rows(draft: Draft) -> list[str]:
    """The private copy's [CONTROLS]. A row is LINK, an id, a status or setting, and a condition."""
    rows = []
    for line, given in draft.sections["CONTROLS"]:
        is_disabled = is_keyword(given[-1], "DISABLED")
        words = given[:-1] if is_disabled else given
        if len(words) > 1 and ("link", words[1]) in draft.left_out:
            continue
        condition = _control_condition(draft, words, line)
        if condition is None:
            draft.fault(line, "this control is incomplete. Write LINK id OPEN AT TIME 6, or ... IF NODE id BELOW 3.")
            continue
        link = words[1]
        value = status_or_setting(draft, words[2], line, ("OPEN", "CLOSED"))
        check_settable(draft, line, link, value)
        control = ["LINK", draft.private_id("link", link, line), value, condition]
        if is_disabled:
            control.append("DISABLED")
        rows.append(private_row(control, line))
    return rows


def _control_condition(draft: Draft, words: list[str], line: int) -> str | None:
    """What follows a control's first three words: AT TIME 6 PM, or IF NODE id BELOW 3. None if it is neither."""
    clock = match_keyword(words[4], ("TIME", "CLOCKTIME")) if len(words) > 5 else None
    if clock is not None:
        _note_ignored_words(draft, words[7:], line)
        return f"AT {clock} {read_time(draft, words[5:], line)}"
    if len(words) < 8:
        return None
    _note_ignored_words(draft, words[8:], line)
    node = draft.private_id("node", words[5], line)
    side = draft.keyword(words[6], ("ABOVE", "BELOW"), line)
    level = draft.number(words[7], line)
    return f"IF NODE {node} {side} {level}"


def rule_rows(draft: Draft) -> list[str]:
    """The private copy's [RULES], with one clause in each row."""
    rows: list[str] = []
    part = None  # of the rule that is being read: RULE, IF, THEN, ELSE or PRIORITY
    for line, words in _finished_rules(draft):
        clause = match_keyword(words[0], _CLAUSES)
        if clause is None:
            draft.keyword(words[0], _CLAUSES, line)  # for its fault, which lists the clauses
            part = _UNKNOWN_PART
            continue
        if part != _UNKNOWN_PART and part not in _MAY_FOLLOW[clause]:
            draft.fault(line, f"{clause} is out of place. A rule runs RULE, IF, THEN, then ELSE and PRIORITY.")
        if clause not in ("AND", "OR", "DISABLED"):
            part = clause

        if clause == "RULE":
            body = f"r{len(rows)}"
        elif clause == "PRIORITY":
            body = draft.number(words[1] if len(words) > 1 else "", line)
        elif clause == "DISABLED":
            body = ""
        elif part == _UNKNOWN_PART:
            continue
        elif len(words) > _CLAUSE_WORDS and _joins_clauses(words) and not is_keyword(words[1], "SYSTEM"):
            draft.fault(line, _OWN_LINE)
            part = _UNKNOWN_PART
            body = ""
        elif part != "IF":
            body = _action(draft, words, line)
        elif len(words) >= 5 and is_keyword(words[1], "SYSTEM"):
            body = _system_premise(draft, words, line)
        else:
            body = _element_premise(draft, words, line)
        rows.append(private_row([clause, body], line))
    return rows


def _finished_rules(draft: Draft) -> list[Row]:
    """The rows of [RULES], without the rules that end before their THEN, which EPANET accepts and which do nothing."""
    rules: list[list[Row]] = []
    for line, words in draft.sections["RULES"]:
        if not rules or is_keyword(words[0], "RULE"):
            rules.append([])
        rules[-1].append((line, words))

    kept = []
    for rule in rules:
        first_clause, *later_clauses = (match_keyword(words[0], _CLAUSES) for _, words in rule)
        ends_before_then = first_clause == "RULE" and set(later_clauses) <= {"IF", "AND", "OR"}
        if not ends_before_then:
            kept += rule
            continue
        joined_lines = [line for line, words in rule if _joins_clauses(words)]
        if joined_lines:
            draft.fault(joined_lines[0], _OWN_LINE)
        else:
            line, words = rule[0]
            label = " ".join(words[1:])
            draft.notice(line, f"the rule {label[:40]!r} has no THEN, so it does nothing, as in EPANET.")
    return kept


def _joins_clauses(words: list[str]) -> bool:
    return len(words) >= _CLAUSE_WORDS and any(word.upper() in _CLAUSES for word in words[2:])


def _note_ignored_words(draft: Draft, words: list[str], line: int) -> None:
    ignored = " ".join(words)
    if ignored:
        draft.notice(line, f"{ignored[:40]!r} comes after the end of the condition, and is ignored.")


def _system_premise(draft: Draft, words: list[str], line: int) -> str:
    """The body of IF SYSTEM DEMAND > 3, or of IF SYSTEM CLOCKTIME > 6 PM."""
    attribute = draft.keyword(words[2], ("DEMAND", "TIME", "CLOCKTIME"), line)
    if attribute == "DEMAND":
        _note_ignored_words(draft, words[5:], line)
        value = draft.number(words[4], line)
    elif len(words) > 5 and words[5].upper() in ("AND", "OR", "THEN"):
        draft.fault(line, _OWN_LINE)
        return ""
    else:
        _note_ignored_words(draft, words[6:], line)
        value = read_time(draft, words[4:], line)
    relation = draft.keyword(words[3], _RELATIONS, line)
    return f"SYSTEM {attribute} {relation} {value}"


def _element_premise(draft: Draft, words: list[str], line: int) -> str:
    """The body of IF TANK id LEVEL BELOW 3, or of the like for a link."""
    if len(words) != _CLAUSE_WORDS:
        draft.fault(line, "this condition is not understood. Write it as IF TANK id LEVEL BELOW 3.")
        return ""
    name = words[2]
    kind = "node" if draft.keyword(words[1], (*_NODES, *_LINKS), line) in _NODES else "link"
    private_id = draft.private_id(kind, name, line)
    attribute = draft.keyword(words[3], _ATTRIBUTES[kind], line)
    if attribute in ("FILLTIME", "DRAINTIME") and any(row[0] == name for _, row in draft.sections["JUNCTIONS"]):
        draft.fault(line, f"{attribute} needs a tank, and {name!r} is a junction.")
    value = status_or_setting(draft, words[5], line, _STATES) if kind == "link" else draft.number(words[5], line)
    if attribute == "STATUS" and value not in _STATES:
        draft.notice(line, "in EPANET a STATUS never equals a number. Write OPEN, CLOSED or ACTIVE.")
    relation = draft.keyword(words[4], _RELATIONS, line)
    return f"{kind.upper()} {private_id} {attribute} {relation} {value}"


def _action(draft: Draft, words: list[str], line: int) -> str:
    """The body of THEN PUMP id STATUS IS OPEN. Its value alone says whether it sets a status or a setting."""
    if len(words) != _CLAUSE_WORDS:
        draft.fault(line, "this action is not understood. Write it as THEN PUMP id STATUS IS OPEN.")
        return ""
    link = words[2]
    value = status_or_setting(draft, words[5], line, _STATES)
    check_settable(draft, line, link, value)
    if value == "ACTIVE":
        draft.notice(line, f"in EPANET this action does nothing. To make {link!r} regulate, give it a SETTING.")
    elif value not in _STATES and float(value) < 0:
        draft.fault(line, "a setting cannot be negative. Correct it.")
    attribute = "STATUS" if value in _STATES else "SETTING"
    return f"LINK {draft.private_id('link', link, line)} {attribute} IS {value}"
