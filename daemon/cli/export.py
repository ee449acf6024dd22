"""replan export"""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer
from pydantic import ValidationError

from daemon.cli.common import BAD_INPUT, fail, one_character, write_whole
from daemon.cli.event_files import documents, read_source
from daemon.cli.remote import OptionalConfig, PrefixOption, ShopOption, UrlOption, choose_shop, locate
from daemon.contract.faults import show, suggest
from daemon.contract.kinds import KINDS
from daemon.contract.messages import Plan
from daemon.tables.exporting import as_csv, as_workbook, listings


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
    config: OptionalConfig = None,
    url: UrlOption = None,
    prefix: PrefixOption = None,
    shop: ShopOption = None,
) -> None:
    """Write the plan, dispatch lists and promises as CSV or XLSX. Without --output, print one table as CSV."""
    form: Literal["xlsx", "csv", "folder"] = "csv"
    if output and (output.is_dir() or output.suffix.lower() != ".csv"):
        form = "xlsx" if output.suffix.lower() == ".xlsx" else "folder"
    if output and form == "folder" and output.suffix and not output.is_dir():
        fail(f"--output: {output} is of no known format; end it in .xlsx or .csv, or give a folder", BAD_INPUT)
    if form == "csv" and len(tables or ()) > 1:
        fail("a CSV file holds one table; name one, or give --output a .xlsx file or a folder", BAD_INPUT)
    every = listings(_printed_plan(source, shop) if source else locate(config, url, prefix).plan(shop))
    for name in tables or ():
        if name not in every:
            mend = "give a file with --output" if "." in name else suggest(name, every)
            fail(f"no table {show(name)}; {mend}", BAD_INPUT)
    chosen = {name: every[name] for name in tables or (["plan"] if form == "csv" else every)}
    if output and form == "xlsx":
        write_whole(output, [as_workbook(chosen)])
    for name, listing in chosen.items() if form != "xlsx" else ():
        text = as_csv(listing, one_character(delimiter) or ",")
        if output:  # without the byte-order mark, Excel takes UTF-8 for a code page
            write_whole(output / f"{name}.csv" if form == "folder" else output, [text.encode("utf-8-sig")])
        else:
            sys.stdout.buffer.write(text.encode())
    if output:
        typer.echo(f"Wrote {', '.join(chosen)} to {output}", err=True)


def _printed_plan(source: str, shop: str | None) -> Plan:
    """The shop's last."""
    plans = {}
    for items in documents(read_source(source, "what `replan replay` printed"), source):
        for item in items or ():
            payload = item.get("payload", item) if isinstance(item, dict) else None
            if isinstance(payload, dict) and "stage" in payload and payload.get("kind") in KINDS:
                plans[str(payload.get("shop"))] = payload
    found = plans[choose_shop(shop, tuple(plans))] if plans else {}
    try:
        return (KINDS[found["kind"]].plan if found else Plan).model_validate(found)
    except ValidationError:
        fail(f"{source} holds no plan; give what `replan replay` or `replan plan --json` printed", BAD_INPUT)
