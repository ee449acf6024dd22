"""Defines `replan export`, which writes a plan as tables."""

import sys
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Literal

import typer
from pydantic import ValidationError

from daemon.client.remote import locate
from daemon.contract.faults import show, suggest
from daemon.contract.kinds import KINDS
from daemon.contract.messages import Plan
from daemon.terminal.event_files import read_items
from daemon.terminal.failures import BAD_INPUT, fail
from daemon.terminal.options import (
    OptionalConfigOption,
    PrefixOption,
    ShopOption,
    UrlOption,
    choose_shop,
    parse_delimiter,
)
from daemon.terminal.output import write_atomically


def export(
    tables: Annotated[
        list[str] | None,
        typer.Argument(help="plan, dispatch, promises; in flow, deliveries, overtime; in lines, shares, backlog."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .xlsx or .csv file, or a folder for a CSV file of each.")
    ] = None,
    source: Annotated[
        str | None, typer.Option("--from", metavar="FILE", help="What `replay` or `plan --json` printed, or -.")
    ] = None,
    delimiter: Annotated[str, typer.Option(help="For CSV. With ; numbers get decimal commas.")] = ",",
    config: OptionalConfigOption = None,
    url: UrlOption = None,
    prefix: PrefixOption = None,
    shop: ShopOption = None,
) -> None:
    """Write the plan, dispatch lists and promises as CSV or XLSX. Without --output, print one table as CSV."""
    from daemon.tables.exporting import as_csv, as_workbook, plan_tables

    names = tables or []
    output_format = _output_format(output)
    if output_format == "csv" and len(names) > 1:
        fail("a CSV file holds one table; name one, or give --output a .xlsx file or a folder", BAD_INPUT)
    plan = _read_printed_plan(source, shop) if source else locate(config, url, prefix).plan(shop)
    available = plan_tables(plan)
    _check_table_names(names, available)
    if not names:
        names = ["plan"] if output_format == "csv" else list(available)
    chosen = {name: available[name] for name in names}

    if output is None:
        [table] = chosen.values()
        sys.stdout.buffer.write(as_csv(table, parse_delimiter(delimiter)).encode())
        return
    if output_format == "xlsx":
        write_atomically(output, [as_workbook(chosen)])
    else:
        for name, table in chosen.items():
            path = output / f"{name}.csv" if output_format == "folder" else output
            # Without the byte-order mark, Excel takes UTF-8 for a code page.
            write_atomically(path, [as_csv(table, parse_delimiter(delimiter)).encode("utf-8-sig")])
    typer.echo(f"Wrote {', '.join(chosen)} to {output}", err=True)


def _output_format(output: Path | None) -> Literal["xlsx", "csv", "folder"]:
    """Returns the format that `--output` asks for. Standard output gets CSV."""
    if output is None:
        return "csv"
    suffix = output.suffix.lower()
    if suffix == ".xlsx":
        return "xlsx"
    if output.is_dir() or not suffix:
        return "folder"
    if suffix != ".csv":
        fail(f"--output: {output} is of no known format; end it in .xlsx or .csv, or give a folder", BAD_INPUT)
    return "csv"


def _check_table_names(names: list[str], available: Collection[str]) -> None:
    for name in names:
        if name not in available:
            remedy = "give a file with --output" if "." in name else suggest(name, available)
            fail(f"no table {show(name)}; {remedy}", BAD_INPUT)


def _read_printed_plan(source: str, shop: str | None) -> Plan:
    """Returns the shop's last plan in what `replan replay` or `replan plan --json` has printed."""
    plans = {}
    for item in read_items(source, "what `replan replay` printed"):
        payload = item.get("payload", item) if isinstance(item, dict) else None
        if isinstance(payload, dict) and "stage" in payload and str(payload.get("kind")) in KINDS:
            plans[str(payload.get("shop"))] = payload
    no_plan = f"{source} holds no plan; give what `replan replay` or `replan plan --json` printed"
    if not plans:
        fail(no_plan, BAD_INPUT)
    plan = plans[choose_shop(shop, tuple(plans))]
    try:
        return KINDS[plan["kind"]].plan.model_validate(plan)
    except ValidationError:
        fail(no_plan, BAD_INPUT)
