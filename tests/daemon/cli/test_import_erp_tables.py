"""Tables as planners and ERP systems write them give the right events, or a question."""

import json
import os
import pty
import subprocess
from datetime import date, time
from pathlib import Path

import pytest
from openpyxl import Workbook

from benchmarks.harness.daemons import REPLAN
from daemon.example_configs import example_config
from daemon.tables.preview import machine_hours
from tests.support.daemons import replan

JOB = "Job,Due,Qty,Op,Machine"
ROW = "A,2027-03-05,60,10,mill"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "replan.toml").write_text(example_config("assembly"), "utf-8")
    monkeypatch.chdir(tmp_path)


def write_tables(*tables):
    """Writes each table, whose rows are separated by bars, to a CSV file, and returns the names."""
    names = [f"t{n}.csv" for n in range(len(tables))]
    for name, text in zip(names, tables, strict=True):
        Path(name).write_text(text.replace("|", "\n"), "utf-8")
    return names


def write_workbook(*rows, change=lambda sheet: None):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save("t.xlsx")
    return "t.xlsx"


def imported(*arguments):
    result = replan("import", *arguments)
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()], result.stderr


def outline(events):
    """Returns each event as a few words: an order with its operations, or a report."""
    lines = []
    for event in events:
        if event["type"] == "order.created":
            words = [event["order"], *(operation["id"] for operation in event.get("operations", ()))]
        else:
            words = [event["type"].split(".")[1], event["order"], event.get("operation")]
        lines.append(" ".join(filter(None, words)))
    return lines


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        (f"{JOB},Setup Time,Run Time|{ROW},0.5,0.1", 6.5),
        (f"{JOB},Setup Hrs,Run (min/pc)|{ROW},1,3", 4),
        (f"{JOB},Min Setup,Sec per piece|{ROW},30,60", 1.5),
        (f"{JOB},Setup (min),Duration|{ROW},30,4", 4.5),
        (f"{JOB},Run (h/30 pcs)|{ROW},2", 4),
        (f"{JOB},Setup,Cycle Time|,,pcs,,,[min],[s]|{ROW},30,60", 1.5),
        (f"{JOB},Setup (min),Run Hrs|,,-,,,min,-|{ROW},30,0.1", 6.5),
        (f"{JOB},Time (min),|,,,,,Setup,Cycle time|{ROW},30,2", 2.5),
        (f"{JOB},Duration,UoM|{ROW},90,MIN|A,,,20,mill,2,HR", 3.5),
        ("Job,Due,Order Qty,Op,Machine,Cycle Time (min)|A,2027-03-05,600,10,mill,1", 10),
        ("Job,Due,Qty,UoM,Op,Machine,Duration|A,2027-03-05,6,pcs,10,mill,3", 3),
        ("Auftrag;Termin;Menge;AG;Maschine;Rüstzeit [Minuten];Stückzeit [Sek]|A;05.03.2027;60;10;mill;15;30", 0.75),
        (f"{JOB},Expected Duration,Real Duration,Duration Per Unit|{ROW},120,30,0.5", 2),
        ("Auftrag;Termin;AG;Arbeitsplatz;Dauer|A;05.03.2027;10;mill;1,5 Std", 1.5),
        (
            "Order;Basic finish date;Activity;Work center;Operation Quantity;Base Quantity;Setup;Unit;Machine time;Unit"
            "|7;05.03.2027;0010;mill;2.000;500;0,5;H;45,0;MIN",
            3.5,
        ),
        ("Manufacturing Order,Deadline,Work Order,Work Center,Expected Duration|M,2027-03-05,Bore,mill,90.0", 1.5),
    ],
)
def test_times_have_the_unit_that_the_table_gives_them(text, hours):
    assert machine_hours(imported(*write_tables(text))[0], None) == {"mill": pytest.approx(hours)}


def test_business_central_s_two_exports_need_no_options():
    orders = (
        "No.,Source No.,Routing No.,Quantity,Due Date,Status|77,P,P,30,3/15/2027,Released|78,P,P,9,3/1/2027,Finished"
    )
    routing = (
        "Prod. Order No.,Operation No.,Work Center No.,Setup Time,Setup Time Unit of Meas. Code,Run Time,"
        "Run Time Unit of Meas. Code,Move Time|77,10,mill,1,HOURS,4,MINUTES,15|78,10,saw,1,HOURS,4,MINUTES,15"
    )
    events, _ = imported(*write_tables(orders, routing))
    assert outline(events) == ["77 10"]
    assert machine_hours(events, None) == {"mill": 3}


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (["Job,Due,Item,Status|A,2027-03-05,bush,Done|B,2027-03-05,bush,Storniert|C,2027-03-05,bush,Open"], ["C"]),
        (["Job,Due,Item,Status|A,2027-03-05,bush,On hold"], ["A", "held A"]),
        (["Job,Due,Item,State|A,2027-03-05,bush,TX"], ["A"]),
        (["Job,Op,Done|A,10,yes|A,20,no"], ["completed A 10"]),
        (["Job,Op,Start,Status|A,10,2026-03-05,Ready|A,20,2026-03-05,open"], ["started A 20"]),
        (["Job,Op,Start,Status|A,10,2026-03-05,Paused"], ["started A 10", "paused A 10"]),
        ([f"{JOB},Duration,Done|{ROW},1,x|,,,20,saw,1,"], ["A 10 20", "completed A 10"]),
        ([f"{JOB},Duration,Status|{ROW},1,In progress|,,,20,saw,1,"], ["A 10 20"]),
        ([f"{JOB},Duration,Status|{ROW},1,Ready|A,2027-03-05,60,20,saw,1,Cancelled"], ["A 10"]),
        (
            [
                "ID,Qty To Manufacture,Expected Delivery Date,Operation (Operations),Workstation (Operations),"
                "Operation Time (Operations),Status (Operations)|W,2,2027-03-05,a,saw,50,Completed|,,,b,mill,70,Pending"
            ],
            ["W a b", "completed W a"],
        ),
        (["Order,Line,Item,Due|S,1,bush,2027-03-05|S,2,bush,2027-04-05|T,1,bush,2027-03-05"], ["S/1", "S/2", "T"]),
        (
            ["Job,Due,Seq,Op,Machine,Duration|A,2027-03-05,1,wash,saw,1|A,,2,b,mill,1|A,,3,wash,saw,1"],
            ["A wash b wash 3"],
        ),
        (["Job,Due,Op No,Operation,Machine,Duration|A,2027-03-05,20,b,mill,1|A,,10,a,saw,1"], ["A a b"]),
        (["Job,Due,Pos,Operation,Machine,Duration|A,2027-03-05,2,b,mill,1|A,,1,a,saw,1"], ["A a b"]),
        ([f"{JOB},Duration|{ROW},1|A Total,,,,,1|Grand total,,60,,,1"], ["A 10"]),
        (["order,due,item|A,2027-03-05,p", "item,op,machine,duration|p,a,saw,1|p,Total,,1"], ["A a"]),
        (["order,due,op,duration|007,2027-03-05,010,1", "order,op,status|7,10,done"], ["007 010", "completed 007 010"]),
        (["order,due,op,duration|A,2027-03-05,100.0,1|A,,20.0,1"], ["A 20.0 100.0"]),
        (["Reference,Deadline,Product,Quantity To Produce,Expected Duration|M,2027-03-05,bush,4,90"], ["M"]),
        (
            [
                "No.,Source No.,Routing No.,Due Date|77,P,P,2027-03-05",
                "Routing No.,Operation No.,No.,Run Time,Run Time Unit of Meas. Code|P,20,mill,2,MIN|P,10,saw,1,H",
            ],
            ["77 10 20"],
        ),
        (["Job,Op,Done|A,10,✓|A,20,-"], ["completed A 10"]),
        (["order,due|A,2027-03-05", "order,op,duration,Material|A,10,1,Steel|,20,1,Oil"], ["A 10 20"]),
        (["order,due,item|007,2027-03-05,bush|7,2027-03-05,bush"], ["007", "7"]),
    ],
)
def test_states_and_layouts_give_the_orders_and_reports_that_they_mean(tables, expected):
    assert outline(imported(*write_tables(*tables))[0]) == expected


@pytest.mark.parametrize(
    ("text", "column", "answer", "hours"),
    [
        (f"{JOB},Setup,Spindle time|{ROW},1,0.1", "G (Spindle time)", ["--map", "orders.per_piece=Spindle time"], 7),
        (f"{JOB},Setup,Spindle time|{ROW},1,0.1", "G (Spindle time)", ["--ignore", "Spindle time"], 1),
        (f"{JOB},Cycle Time|{ROW},1:30", "F (Cycle Time)", ["--unit", "Cycle Time=min"], 1.5),
        (f"{JOB},Cycle Time|{ROW},600", "F (Cycle Time)", ["--unit", "Cycle Time=s"], 10),
        (f"{JOB},Setup (min),Cycle|{ROW},60,2", "G (Cycle)", ["--unit", "Cycle=min"], 3),
        (f"{JOB},Setup|{ROW},30", "F (Setup)", ["--unit", "Setup=min"], 0.5),
        (f"{JOB},Duration,Status|{ROW},1,Frozen", "G (Status)", ["--state", "Frozen=waiting"], 1),
        (f"{JOB},Duration,Status|{ROW},1,1", "G (Status)", ["--state", "1=waiting"], 1),
        (f"{JOB},Duration,Pcs/h|{ROW},1,20", "G (Pcs/h)", ["--ignore", "Pcs/h"], 1),
        ("Job,Due,Op,Where,Duration|A,2027-03-05,10,mill,2", "D (Where)", ["--map", "orders.machine=Where"], 2),
        ("Job,Due,Op,WC,Cycle,Units|A,2027-03-05,10,mill,2,4", "F (Units)", ["--map", "orders.quantity=Units"], 8),
    ],
)
def test_a_question_names_the_column_and_the_option_that_answers_it(text, column, answer, hours):
    result = replan("import", *write_tables(text))
    assert result.exit_code == 2
    assert result.stdout == ""
    assert f"column {column}: " in result.stderr
    assert " ".join(answer) in result.stderr.replace('"', "")
    assert machine_hours(imported("t0.csv", *answer)[0], None) == {"mill": pytest.approx(hours)}


def test_harmless_columns_and_a_confirmed_unit_leave_the_events_as_they_are():
    plain, _ = imported(*write_tables(f"{JOB},Duration|{ROW},4"))
    more = write_tables(
        f"{JOB},Duration,Customer,Price,Material,Actual hours,Created on|{ROW},4,Acme,9,Steel,3,2026-01-01"
    )
    assert imported(*more)[0] == imported(*more, "--unit", "Duration=h")[0] == plain


def test_a_mapping_may_leave_out_the_unit_of_a_header():
    events, _ = imported(*write_tables(f"{JOB},Spindle/pc (min)|{ROW},2"), "--map", "per_piece=Spindle/pc")
    assert machine_hours(events, None) == {"mill": 2}


def test_a_misspelt_column_to_ignore_is_pointed_out():
    _, notes = imported(*write_tables(f"{JOB},Duration,Status|{ROW},2,Open"), "--ignore", "Stauts")
    assert '--ignore names columns that no table has: "Stauts"' in notes


def test_days_are_working_days_on_a_machine_and_clock_days_outside():
    (order,), _ = imported(*write_tables(f"{JOB},Duration (days)|{ROW},2|A,,,20,,3"))
    assert [step["duration"] for step in order["operations"]] == ["2wd", "3days"]


@pytest.mark.parametrize(("other", "due"), [("00:00", "2027-03-05"), ("12:00", "2027-03-05T00:00:00")])
def test_due_dates_are_days_if_all_are_at_midnight(other, due):
    events, _ = imported(*write_tables(f"order,due,item|A,2027-03-05 00:00:00,bush|B,2027-03-06 {other},bush"))
    assert events[0]["due"] == due


def test_a_workbook_s_hidden_rows_and_swapped_dates_are_pointed_out():
    rows = ["order", "due", "item"], ["A", date(2027, 4, 3), "bush"], ["B", "25/03/2027", "bush"]
    _, notes = imported(write_workbook(*rows, change=lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True)))
    assert "which are read too; delete them to leave them out: 3" in notes
    assert "2027-04-03 should be 2027-03-04" in notes


def test_a_workbook_s_time_under_a_header_in_minutes_is_minutes_and_seconds():
    def show_as_typed(sheet):
        sheet["F2"].number_format = "h:mm"

    name = write_workbook([*JOB.split(","), "Cycle Time (min)"], [*ROW.split(","), time(2, 30)], change=show_as_typed)
    assert machine_hours(imported(name)[0], None) == {"mill": 2.5}


def test_the_preview_shows_columns_units_and_hours_and_no_events():
    tables = write_tables(f"{JOB},Setup (min),Customer|{ROW},30,Acme", "order,due,item,qty|B,2027-03-09,bush,50")
    lines = [" ".join(line.split()) for line in replan("import", *tables, "--preview").stdout.splitlines()]
    assert {"F (Setup (min)) setup, in min", 'Not used: "Customer"', "Events: 2 order.created"} < set(lines)
    assert lines[-3:] == ["lathes 3.58", "mill 0.50", "saw 1.00"]


def test_at_a_terminal_it_asks_and_saves_the_answers_for_next_time():
    (name,) = write_tables(f"{JOB},Setup,Spindle time|{ROW},30,0.1")
    ours, theirs = pty.openpty()
    os.write(ours, b"9\n1\n2\n3\n")  # no such answer; the time for each piece; setup in minutes; pieces in hours
    result = subprocess.run([*REPLAN, "import", name], stdin=theirs, stderr=theirs, stdout=subprocess.PIPE, timeout=60)
    os.close(ours)
    os.close(theirs)
    events = [json.loads(result.stdout)]
    assert machine_hours(events, None) == {"mill": 6.5}
    assert imported(name, "--map", "mapping.toml")[0] == events


def test_init_makes_a_config_in_which_the_tables_plan():
    Path("replan.toml").unlink()
    tables = write_tables("order,due,item|A,2027-03-05,p", 'item,op,machine,duration|p,a,"Fräse ""3""",1|p,b,Saw 1.2,2')
    Path("replan.toml").write_text(replan("init", "--from", *tables).stdout, "utf-8")
    events = replan("import", *tables, "--at", "2027-03-01").stdout
    plan = replan("export", "plan", "--from", "-", stdin=replan("replay", "-", stdin=events).stdout).stdout
    assert 'Fräse ""3""' in plan
    assert "Saw 1.2" in plan
    assert "name no machines" in replan("init", "--from", tables[0]).stderr


def test_flags_that_have_no_effect_where_they_stand_are_pointed_out(tmp_path):
    table = tmp_path / "orders.csv"
    table.write_text("order,due,operation,machine,duration\nA,2027-02-01,cut,saw,2\n")
    previewed = replan("import", table, "--preview", "--output", tmp_path / "events.jsonl")
    assert previewed.exit_code == 0
    assert "Nothing was written; to go ahead" in previewed.stderr
    mapped = replan("init", "assembly", "--map", "machine=Station")
    assert mapped.exit_code == 2
    assert "give them with --from" in mapped.stderr


def test_a_quantity_whose_header_only_has_the_letters_of_date_in_it_is_asked_about(tmp_path):
    table = tmp_path / "orders.csv"
    table.write_text("order,due,operation,machine,duration,Updated qty\nA,2027-02-01,cut,saw,2,40\n")
    result = replan("import", table)
    assert result.exit_code == 2
    assert "Updated qty" in result.stderr
