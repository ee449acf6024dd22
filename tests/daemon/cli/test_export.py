import csv
import json
from datetime import datetime

import pytest
from openpyxl import load_workbook

from benchmarks.instances.events import op, order
from daemon.tables.cells import clean_cell
from daemon.tables.files import read_workbook
from tests.support.daemons import replan
from tests.support.flow import FlowShop, wanted
from tests.support.shop import Shop

FORMULA = '=HYPERLINK("x")'


@pytest.fixture
def printed_plan():
    shop = Shop(timezone="Europe/Berlin")
    plan = shop.send(order(FORMULA, 9, op("@cut", "saw", 2), op("coat", None, 1), op("-turn", "saw", 1.5), quantity=3))
    return json.dumps({"topic": "replan/test/plan", "payload": plan})


def test_a_workbook_has_every_table_in_local_time_and_text_stays_text(printed_plan, tmp_path):
    assert replan("export", "--from", "-", "-o", tmp_path / "plan.xlsx", stdin=printed_plan).exit_code == 0
    book = load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames == ["plan", "dispatch", "promises"]
    start, end = map(datetime.fromisoformat, ("2027-01-04 04:00", "2027-01-04 05:30"))
    row = next(book["dispatch"].iter_rows(min_row=3, values_only=True))
    assert (*row[:6], *row[-2:]) == ("saw", 2, FORMULA, "-turn", "planned", 3, start, end)
    assert {cell.data_type for sheet in book for row in sheet for cell in row if cell.value == FORMULA} == {"s"}


def test_in_csv_an_apostrophe_keeps_text_from_running_and_an_import_takes_it_off(printed_plan, tmp_path):
    replan("export", "--from", "-", "-o", tmp_path / "out", "--delimiter", ";", stdin=printed_plan)
    plan, promises = (
        list(csv.DictReader((tmp_path / "out" / name).read_text("utf-8-sig").splitlines(), delimiter=";"))
        for name in ("plan.csv", "promises.csv")
    )
    assert [row["operation"] for row in plan] == ["'@cut", "coat", "'-turn"]
    assert promises[0]["order"] == "'" + FORMULA
    assert promises[0]["promise_probability"] == "1,0"
    assert clean_cell(promises[0]["order"]) == FORMULA


@pytest.mark.parametrize("name", ["A\ufffe", "B\uffff1", "C_x0041_"])
def test_a_name_that_xml_or_a_spreadsheet_would_trip_over_comes_back_from_a_workbook_as_it_was(tmp_path, name):
    plan = json.dumps(Shop().send(order(name, 40, op("cut", "saw", 1))))
    replan("export", "promises", "--from", "-", "-o", tmp_path / "plan.xlsx", stdin=plan)
    [sheet] = read_workbook((tmp_path / "plan.xlsx").read_bytes())
    assert list(sheet.rows)[1][1][0] == name


def test_a_flow_plan_has_its_own_tables():
    plan = json.dumps(FlowShop().send(wanted("A", 2, 10)))
    assert replan("export", "--from", "-", stdin=plan).stdout.split()[1:] == ["1,p,saw,10", "2,p,mill,10"]
    assert replan("export", "deliveries", "--from", "-", stdin=plan).stdout.split() == ["order,cycle", "A,2"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["promise"], 'did you mean "promises"?'), (["plan", "promises"], "holds one table"), (["-o", "x.xls"], ".xlsx")],
)
def test_a_bad_argument_is_named(printed_plan, arguments, words):
    result = replan("export", "--from", "-", *arguments, stdin=printed_plan)
    assert result.exit_code == 2
    assert words in result.stderr
