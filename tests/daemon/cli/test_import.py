import csv
import io
import json
import re
import shutil
from datetime import datetime
from pathlib import Path

import pytest
from openpyxl import Workbook

from benchmarks.instances.basic_shops import FLOW
from benchmarks.instances.config import shop_table
from tests.support.daemons import Watcher, replan, running

EXAMPLES = Path(__file__).parents[3] / "config"
TABLES = ["orders.csv", "routings.csv", "bom.csv", "reports.csv"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES / "tables", tmp_path, dirs_exist_ok=True)
    config = (EXAMPLES / "assembly.toml").read_text("utf-8")
    (tmp_path / "replan.toml").write_text(config.replace('# solve_budget = "2s"', "solve_iterations = 50"), "utf-8")
    monkeypatch.chdir(tmp_path)


def imported(*arguments):
    result = replan("import", *arguments)
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def write_table(name, *lines):
    Path(name).write_text("\n".join(lines), "utf-8")
    return name


def replayed(events):
    result = replan("replay", "-", stdin="\n".join(map(json.dumps, events)))
    messages = [json.loads(line) for line in result.stdout.splitlines()]
    assert {m["payload"]["status"] for m in messages if m["topic"].endswith("receipts")} == {"accepted"}
    return [m["payload"] for m in messages if m["topic"].endswith("plan")][-1]


def test_orders_routings_parts_and_reports_become_events_that_plan():
    events = imported(*TABLES)
    gearbox = {operation["id"]: operation for operation in events[0]["operations"]}
    assert gearbox["shaft/turn"] == {
        "id": "shaft/turn", "machine": "lathes", "duration": 0.5, "per_piece": "12min", "per_unit": 2,
        "family": "steel", "after": ["shaft/cut"],
    }  # fmt: skip
    assert gearbox["Gehäuse/bore"]["per_piece"] == {"mill": "40min", "lathe-1": "65min"}
    assert gearbox["fit"]["after"] == ["shaft/grind", "Gehäuse/bore"]
    rows = {row["operation"]: row for row in replayed(events)["operations"] if row["order"] == "SO-102"}
    assert [(rows[name]["state"], rows[name]["quantity"]) for name in ("cut", "turn", "grind")] == [
        ("done", 34), ("running", 9), ("planned", 32)
    ]  # fmt: skip


def german(text):
    """Returns a CSV file as German Excel saves it."""
    text = re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3.\2.\1", re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";")))
    return text.replace("\n", "\r\n").encode("cp1252")


def titled(text):
    """Returns a CSV file as a printed report: with a title, empty rows, and its header in capitals and repeated."""
    header, *rows = text.splitlines()
    return "\n".join(
        ["Open work, week 1", "", header.upper().replace("_", " "), "", *rows, ",,,", header.upper().replace("_", " ")]
    ).encode()


def american(text):
    """Returns a CSV file with dates such as Jan 15 2027, and a byte-order mark."""
    return re.sub(r"(\d{4})-01-(\d\d)", r"Jan \2 \1", text).encode("utf-8-sig")


def workbook(text):
    """Returns a workbook with typed cells, in which the table is on the second sheet and starts in column B."""

    def typed(cell):
        if re.fullmatch(r"\d{4}-.*", cell):
            return datetime.fromisoformat(cell) if ":" in cell else datetime.fromisoformat(cell).date()
        return float(cell) if re.fullmatch(r"[\d.]+", cell) else cell or None

    book = Workbook()
    book.active.append(["Notes for the planner"])
    sheet = book.create_sheet("Tabelle2")
    for row in csv.reader(text.splitlines()):
        sheet.append([None, *map(typed, row)])
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    "save", [german, titled, american, workbook, lambda text: text.replace(",", "\t").encode("utf-16")]
)
def test_a_file_as_people_save_it_gives_the_same_events(save):
    clean = imported(*TABLES)
    for path in map(Path, TABLES):
        path.write_bytes(save(path.read_text("utf-8")))
    assert imported(*TABLES) == clean


@pytest.mark.parametrize(
    ("row", "encoding", "cause", "option", "settled"),
    [
        ("A;bush;2;03/04/2027", "utf-8", "its day or its month first", "--dates mdy", {"due": "2027-03-04"}),
        ("A;bush;1.200;2027-03-04", "utf-8", "may be 1200 or 1.2", "--decimal comma", {"quantity": 1200}),
        ("Заказ;bush;2;2027-03-04", "cp1251", "its code page is not clear", "--encoding cp1251", {"order": "Заказ"}),
    ],
)
def test_what_is_ambiguous_names_its_cause_and_the_option_that_settles_it(row, encoding, cause, option, settled):
    Path("t.csv").write_text(f"order;product;quantity;due\n{row}", encoding)
    result = replan("import", "t.csv")
    assert result.exit_code == 2
    assert cause in result.stderr
    assert option.split()[0] in result.stderr
    assert imported("t.csv", *option.split())[0].items() >= settled.items()


def test_faults_are_listed_by_row_and_column_and_nothing_is_written():
    rows = (
        "A,2027-02-30,cut,saw,1",
        "B,2027-02-01,cut,sow,1",
        "",
        "B,2027-02-02,turn,sow,long",
        "C,2027-02-01,x,saw,1,5",
    )
    result = replan("import", write_table("t.csv", "Job,Due date,Op,Resource,Duration", *rows), "-o", "events.jsonl")
    assert result.exit_code == 2
    assert not Path("events.jsonl").exists()
    assert [line.strip().split(";")[0] for line in result.stderr.splitlines()[1:]] == [
        't.csv, row 2, column B (Due date): "2027-02-30" is not a date',
        't.csv, rows 3, 5, column D (Resource): no machine or group "sow"',
        't.csv, row 5, column E (Duration): "long" is not a duration',
        't.csv, row 5, column B (Due date): order B has "2027-02-01" in row 3',
        "t.csv, row 6: has more cells than the header",
    ]


@pytest.mark.parametrize(
    ("name", "line", "words"),
    [
        ("bom.csv", "shaft,gearbox,1,", "contains itself: "),
        ("bom.csv", "gearbox,shaft,0.5,", "row 5, column C (quantity): 0.5 will not do for a part that is made"),
        ("orders.csv", "SO-9,shafts,1,,2027-01-15,", 'no routing for "shafts"; did you mean "shaft"?'),
        ("orders.csv", "SO-9,shaft,0,,2027-01-15,", "row 5, column C (quantity): 0 will not do"),
        ("orders.csv", 'SO-9,"shaft,1,,2027-01-15,\nSO-10,shaft,1,,2027-01-15,\n', "row 5 has a quote"),
        ("routings.csv", "shaft,cut,mill,1,,", 'row 10, column B (operation): "cut" is used twice'),
        ("reports.csv", "SO-102,tunr,,2027-01-05,,,", 'order SO-102 has no "tunr"; did you mean "turn"?'),
        ("reports.csv", "SO-102,turn,,2027-01-05,2027-01-04,,", "column E (end): is before the start"),
    ],
)
def test_tables_that_do_not_fit_together_are_refused(name, line, words):
    Path(name).write_text(Path(name).read_text("utf-8") + line, "utf-8")
    result = replan("import", *TABLES)
    assert result.exit_code == 2
    assert result.stdout == ""
    assert words in result.stderr


def test_names_in_another_letter_case_are_the_same_names():
    clean = imported(*TABLES)
    Path("reports.csv").write_text(Path("reports.csv").read_text().swapcase())
    Path("bom.csv").write_text(Path("bom.csv").read_text("utf-8").upper(), "utf-8")
    assert imported(*TABLES) == clean


def test_a_formula_without_a_value_is_not_taken_for_an_empty_cell():
    book = Workbook()
    for row in (["order", "due", "product", "quantity"], ["A", "2027-01-15", "bush", "=2*3"]):
        book.active.append(row)
    book.save("t.xlsx")
    assert "row 2, column D (quantity): #UNCALCULATED" in replan("import", "t.xlsx").stderr


def test_a_merged_cell_counts_for_each_of_its_rows_and_a_format_may_give_the_unit():
    book = Workbook()
    for row in (
        ["order", "due", "operation", "machine", "duration"],
        ["A", "2027-01-15", "x", "mill", 30],
        [None, None, "y", None, 2],
    ):
        book.active.append(row)
    for cells in ("A2:A3", "D2:D3"):
        book.active.merge_cells(cells)
    book.active["E2"].number_format = '0 "min"'
    book.save("t.xlsx")
    assert [(op["machine"], op["duration"]) for op in imported("t.xlsx")[0]["operations"]] == [
        ("mill", "30min"),
        ("mill", 2),
    ]


@pytest.mark.parametrize(
    ("rest", "last"),
    [
        (",,", {"type": "operation.completed"}),
        (",2,", {"type": "operation.progress", "scrap": 2}),
        ("8,,done", {"type": "operation.completed", "quantity_done": 8}),
    ],
)
def test_a_report_may_have_a_date_and_two_times_and_its_counts_say_whether_it_is_done(rest, last):
    name = write_table("t.csv", "order,operation,date,start,end,good,scrap,status", f"A,x,15.01.2027,22:00,6:00,{rest}")
    begun, ended = imported(name)
    assert begun["at"] == "2027-01-15T22:00:00"
    assert ended["at"] == "2027-01-16T06:00:00"
    assert ended.items() >= last.items()


def test_other_peoples_headers_are_mapped_by_option_or_by_file():
    name = write_table("t.csv", "Ordre;Échéance;Pièce;Nombre", "A;15.01.2027;bush;3")
    assert "--map FIELD=HEADER" in replan("import", name).stderr
    mapping = write_table("map.toml", 'order = "Ordre"', "[orders]", 'due = "Échéance"', 'product = "pièce"')
    assert imported(name, "--map", mapping, "--map", "quantity=Nombre")[0]["quantity"] == 3
    assert (
        'no table has a column "Anzahl"' in replan("import", name, "--map", mapping, "--map", "quantity=Anzahl").stderr
    )


def test_a_log_without_orders_is_replayed_as_history():
    rows = (
        "A,turn,lathe-1,2027-01-04 06:00,2027-01-04 08:00,10,12",
        "A,check,bench-1,2027-01-04 07:00,2027-01-04 07:00,10,0",
        "A,check,bench-1,2027-01-04 07:00,2027-01-04 07:00,10,0",
        "B,turn,lathe-1,2027-01-04 07:30,2027-01-04 10:30,20,5",
        "A,check,bench-1,2027-01-04 09:00,2027-01-04 10:00,10,10",
        "A,check,bench-1,2027-01-25 09:00,2027-01-25 10:00,10,1",
    )
    events = imported(
        write_table("log.csv", "order,operation,machine,start,end,order_quantity,quantity", *rows), "--history", "14d"
    )
    assert events[0]["due"] == "2027-01-18T05:00:00Z"
    assert [op["id"] for op in events[0]["operations"]] == ["turn", "check"]
    assert events[0]["operations"][0]["machines"] == {"lathe-1": "9000s"}
    assert replayed(events)["operations"] == []


def test_a_flow_shop_takes_orders_by_product_stock_and_production():
    Path("replan.toml").write_text(shop_table(**FLOW, progress="reported"))
    orders = write_table("o.csv", "order,due,product,quantity", "A,2027-01-06,p,4", "A,,p,6")
    stock = write_table("s.csv", "product,group,stock", "p,saw,7")
    made = write_table("m.csv", "at,product,group,quantity,scrap", "2027-01-04 05:00,p,mill,3,1")
    events = imported(orders, stock, made, "--at", "2027-01-04")
    assert events[0]["items"] == {"p": 10}
    assert [row["quantity"] for row in replayed(events)["stock"]] == [3, 3]


def test_a_long_import_shows_its_progress():
    name = write_table("t.csv", "order,due,product", *(f"{n},2027-01-15,bush" for n in range(10_000)))
    assert "Reading t.csv: 10,000 of 10,000" in replan("import", name, "-o", "events.jsonl").stderr


def test_sending_again_is_safe_and_a_changed_order_stops_it_all_unless_it_is_to_be_updated(broker):
    Path("replan.toml").write_text(f'mqtt.url = "{broker}"\n' + shop_table(clock="wall"))
    header = "order,due,operation,machine,duration"
    first = "A,2031-01-15,cut,saw,2"
    with running(Path("replan.toml")), Watcher(broker) as watcher:
        watcher.online()
        assert "1 accepted" in replan("import", write_table("t.csv", header, first), "--send").stdout
        watcher.expect("test/plan", lambda plan: plan["promises"])
        assert "1 duplicate" in replan("import", "t.csv", "--send").stdout
        refused = replan("import", write_table("t.csv", header, "B" + first[1:], first.replace("-15", "-20")), "--send")
        assert refused.exit_code == 1
        assert "give --update" in refused.stderr
        assert "2 accepted" in replan("import", "t.csv", "--send", "--update").stdout
        watcher.expect("test/promises/A", due="2031-01-21T00:00:00Z")
        watcher.expect("test/plan", lambda plan: len(plan["promises"]) == 2)
        assert sorted(line[0] for line in replan("export", "promises").stdout.splitlines()[1:]) == ["A", "B"]
