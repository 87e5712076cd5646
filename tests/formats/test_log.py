"""The log of an incident, as control rooms keep it."""

from datetime import datetime, time, timedelta

import openpyxl
import pytest
from support import CHAIN, read, write

from hydrocordon import InputError
from hydrocordon.formats.tables.log import log_text, parse_log
from hydrocordon.formats.tables.workbook import read_sheets

START = "2026-03-14 00:00"
EXPECTED = [(29_700, "B", False), (72_900, "C", True)]  # 8:15 and 20:15


@pytest.fixture
def parse(tmp_path):
    network = read(tmp_path, CHAIN)

    def parse(text, start=None, now=None, name="log.csv"):
        return parse_log(read_sheets(write(tmp_path, text, name)), network, start, now)

    parse.network = network
    return parse


@pytest.mark.parametrize(
    ("first", "second", "start"),
    [
        ("8:15", "20:15:00", None),
        ("495min", "20.25h", None),
        ("29700", "72900", None),
        ("8:15 AM", "8:15 p.m.", "0:00"),
        ("14:15", "26:15", "6:00"),
        ("2026-03-14 08:15", "2026-03-14T20:15:00.000", START),
        ("14/03/2026 08:15", "14/3/26 20:15", START),
        ("3/14/2026 8:15 AM", "3/14/2026 8:15:00 PM", "3/14/2026"),
        ("14.03.2026 08:15", "14.3.2026 20:15 Uhr", "14.03.2026 00:00"),
        ("14-Mar-2026 08:15", "Saturday, March 14th, 2026 at 8:15pm", START),
        ("08:15 14 March 2026", "2026/03/14 20h15", START),
        ("2026-03-14T07:15Z", "2026-03-14 22:15+03:00", "2026-03-14 00:00+01:00"),
        ("12/03/2026 20:15", "13/03/2026 08:15", "12/03/2026 12:00"),
        ("2026-03-14 08:15", "20:15", START),
    ],
)
def test_times_in_the_usual_spellings(parse, first, second, start):
    log = parse(f'time,id,result\n"{second}",C,positive\n"{first}",B,negative\n', start)
    assert list(log.readings) == EXPECTED and log.now == 72_900


@pytest.mark.parametrize(("no", "yes"), [("no", "YES"), ("0", "1"), ("-", "+"), ("Not detected", "Detected")])
def test_results(parse, no, yes):
    assert list(parse(f"time,id,result\n8:15,B,{no}\n20:15,C,{yes}\n").readings) == EXPECTED


def test_an_export_with_titles_other_columns_repeats_and_a_pending_sample(parse):
    text = (
        "Control room log\n\nDate;Time;Sensor;Operator;Reading\n14.03.2026;20:15;C;Kim;yes\n14.03.2026;08:15;B;Kim;no\n"
        "14.03.2026;08:15;B;Ola;no\n14.03.2026;21:00;D;Ola;pending\n"
    )
    log = parse(text, START)
    assert list(log.readings) == EXPECTED
    assert "1 repeated row" in " ".join(log.notices) and "having no result: line 7" in " ".join(log.notices)
    assert list(parse("Time (h),Node,Result\n8.25,B,0\n20.25,C,1\n").readings) == EXPECTED


@pytest.mark.parametrize("form", ["stamps", "two columns", "durations"])
def test_a_workbook(parse, tmp_path, form):
    day = datetime(2026, 3, 14)
    book = openpyxl.Workbook()
    book.active.append(["date", "time", "id", "result"] if form == "two columns" else ["time", "id", "result"])
    for seconds, node, result in EXPECTED:
        elapsed = timedelta(seconds=seconds)
        when = {"stamps": [day + elapsed], "two columns": [day, (day + elapsed).time()], "durations": [elapsed]}
        book.active.append([*when[form], node, result])
    book.save(tmp_path / "log.xlsx")
    start = None if form == "durations" else START
    assert list(parse_log(read_sheets(tmp_path / "log.xlsx"), parse.network, start, None).readings) == EXPECTED


def test_rows_from_a_program(parse):
    day = datetime(2026, 3, 14)
    dated = [(day + timedelta(seconds=seconds), node, result) for seconds, node, result in EXPECTED]
    assert list(parse_log([log_text(EXPECTED)], parse.network, None, None).readings) == EXPECTED
    log = parse_log([log_text(dated)], parse.network, day, day + timedelta(hours=21))
    assert (list(log.readings), log.now, log.model_start) == (EXPECTED, 21 * 3600, day)
    assert parse("time,id,result\n8:15,B,1\n", "6:00").model_start == time(6)


@pytest.mark.parametrize(
    ("rows", "start", "message"),
    [
        ("8:15,B,1\n8:30,Q,1\n8:45,Q,0", None, "log.csv, line 3: net.inp has no node 'Q'.* Likewise line 4"),
        ("8:15,P1,1", None, "That is a link"),
        ("8:15,B,0", None, "no reading is positive"),
        ("8:15,B,maybe", None, "line 2: 'maybe' is not a result"),
        ("8:15,B,0.4", None, "'0.4' is not a result"),
        ("8:15,B,yes\n8:30,B,-", None, "'-' is not a result"),
        ("03/04/2026 08:15,B,1", "2026-03-04", "line 2: .* is ambiguous: it may be 4 March or 3 April"),
        ("13/04/2026 08:15,B,1\n04/14/2026 08:15,B,1", "2026-04-01", "some dates have the day first"),
        ("2026-03-14 08:15,B,1", "03/04/2026", "--model-start: .* is ambiguous"),
        ("2026-03-14 08:15,B,1", None, "is a date. Say when the model's time 0 was"),
        ("2026-03-13 08:15,B,1", START, "is before --model-start"),
        ("2028-03-13 08:15,B,1", START, "over a year"),
        ("2026-03-14,B,1", START, "has no time of day"),
        ("2026-02-30 08:15,B,1", START, "is not a time"),
        ("8:15 PM,B,1", None, "is a clock time"),
        ("8.25,B,1", None, "has no unit"),
        ("495,B,1\n510,B,1", None, "has no unit"),
        ("2026-03-14 08:15,B,1\n2026-03-15 08:15,B,1\n9:00,B,1", START, "has no date"),
        ("23:45,B,0\n00:15,B,1", START, "seems to run past midnight"),
        ("2026-03-14 23:45,B,0\n00:15,B,1", START, "seems to run past midnight"),
        ("07:30Z,B,1", START, "a time zone but no date"),
        ("0730h,B,1", None, "a clock time with no colon"),
        ("073000,B,1", None, "a clock time with no colon"),
        ("46096,B,1", START, "has no unit"),
        ("26-03-27 07:30,B,1", START, "is not a time"),
        ("8:15,B,", None, "no row has a result"),
        ("8:15,B,1", "soon", "--model-start: 'soon' is not a date"),
    ],
)
def test_faults_name_their_cause(parse, rows, start, message):
    with pytest.raises(InputError, match=message):
        parse(f"time,id,result\n{rows}\n", start)


def test_a_model_whose_own_clock_differs_is_noted(tmp_path):
    network = read(tmp_path, CHAIN.replace("Duration 24", "Duration 24\nStart ClockTime 6 am"))
    sheets = [log_text([("2026-03-14 08:15", "B", 1)])]
    assert parse_log(sheets, network, "2026-03-14", None).now == 8100
    assert "begins at 6:00" in parse_log(sheets, network, START, None).notices[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("time,AM/PM,id,result\n7:30,PM,B,1", "belongs to the times"),
        ("time,timezone,id,result\n7:30,CET,B,1", "belongs to the times"),
        ("time,id,Not detected\n7:30,B,yes", "no header row"),
        ("time,id,value,E. coli\n7:30,B,1,absent", "could each be the result"),
    ],
)
def test_a_column_that_would_change_the_meaning_is_not_passed_over(parse, table, message):
    with pytest.raises(InputError, match=message):
        parse(table, START)


@pytest.mark.parametrize(
    "table",
    [
        "Datum,time,id,result\n15.03.2026,7:30,B,1",
        "Date,Timestamp,id,result\n3/15/2026,3/15/2026 7:30,B,1",
        "date,time,id,result\n3/15/2026 0:00,7:30,B,1",
        "Time (UTC),id,result\n2026-03-15 06:30,B,1",
    ],
)
def test_the_parts_of_a_time_are_found(parse, table):
    assert parse(table, "2026-03-14 00:00+01:00").now == 31.5 * 3600
