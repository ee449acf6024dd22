"""replan import"""

import codecs
import json
import math
import sys
import time
import tomllib
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.common import BAD_INPUT, fail, fail_with_list, one_character, write_whole
from daemon.cli.event_files import read_source
from daemon.cli.exchange import Json
from daemon.cli.progress import track
from daemon.cli.remote import OptionalConfig, PrefixOption, ShopOption, UrlOption, choose_shop, locate
from daemon.cli.upload import upload
from daemon.contract.faults import show
from daemon.contract.text import decode_saved
from daemon.contract.values import parse_duration
from daemon.tables.cells import Decimal
from daemon.tables.columns import Headers
from daemon.tables.dates import DateOrder, iso
from daemon.tables.findings import Findings
from daemon.tables.reading import Reader

Files = Annotated[list[str] | None, typer.Option(metavar="FILE", help="A table of this kind, whatever its header.")]


def import_(
    files: Annotated[list[str] | None, typer.Argument(help="CSV or XLSX files. Headers tell what each holds.")] = None,
    orders: Files = None,
    routings: Files = None,
    bom: Files = None,
    reports: Files = None,
    columns: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="FIELD=HEADER", help="Another header for a field, or a TOML file of such."),
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the events there.")] = None,
    send: Annotated[bool, typer.Option("--send", help="Send the events to the daemon.")] = False,
    update: Annotated[bool, typer.Option("--update", help="With --send: change open orders to match.")] = False,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="When it happened, for rows that do not say.")] = None,
    history: Annotated[
        str | None, typer.Option(metavar="LEAD_TIME", help="Make up orders from the reports, due this long after.")
    ] = None,
    dates: Annotated[DateOrder | None, typer.Option(help="The order of day, month and year.")] = None,
    decimal: Annotated[Decimal | None, typer.Option(help="The decimal mark.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The code page, like cp1250.")] = None,
    delimiter: Annotated[str | None, typer.Option(help="What parts the cells: one character, or tab.")] = None,
    sheet: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Read only these sheets.")] = None,
    config: OptionalConfig = None,
    url: UrlOption = None,
    prefix: PrefixOption = None,
    shop: ShopOption = None,
) -> None:
    """Turn tables of orders, routings, bills of material and reports into events, and print or send them.

    If any row has a fault, all are listed and nothing is imported.
    """
    from daemon.tables.importing import Import

    named = {None: files, "orders": orders, "routings": routings, "bom": bom, "reports": reports}
    if not any(named.values()):
        fail("which tables? Give one or more files, like `replan import orders.csv routings.csv`", BAD_INPUT)
    if update and not send:
        fail("--update asks the daemon which orders are open; give --send too", BAD_INPUT)
    remote = locate(config, url, prefix)
    name = choose_shop(shop, tuple(remote.shops)) if remote.shops else shop
    settings, findings = remote.shops.get(name or ""), Findings()
    try:
        headers, since = Headers(_mapping(columns or [])), at and iso(at, dates, None)
        lead_time = None if history is None else parse_duration(history, None)
        reader = Reader(
            findings, headers, _codec(encoding), one_character(delimiter), decimal, dates, sheet or (), track
        )
    except ValueError as error:
        fail(error, BAD_INPUT)
    for kind, sources in named.items():
        for source in sources or ():
            reader.read(source, read_source(source, "a CSV or XLSX file"), kind)
    reader.finish()
    on_wall_clock = send and settings and settings.clock == "wall"
    latest = time.time() + settings.max_clock_skew if settings and on_wall_clock else math.inf
    events = Import(reader.records, findings, settings, lead_time, since, latest, track).events()
    for note in findings.notes:
        typer.echo(note, err=True)
    if faults := list(findings.faults()):
        fail_with_list(
            f"Nothing was imported. The tables have {len(faults):,} fault{'s' * (len(faults) > 1)}:", faults, BAD_INPUT
        )
    if not events:
        fail("Nothing was imported: the tables hold no orders or reports. Routings and parts need orders", BAD_INPUT)
    if output or not send:
        _write([event | {"shop": name} for event in events] if shop else events, output)
    if send:
        upload(remote, name, events, update)


def _mapping(options: list[str]) -> dict[str, str]:
    mapping = {}
    for option in options:
        if "=" in option:
            key, header = option.split("=", 1)
            mapping[key.strip().lower()] = header
            continue
        try:
            written = tomllib.loads(decode_saved(read_source(option, "--map FIELD=HEADER"), "save it as UTF-8")[0])
        except ValueError as error:
            raise ValueError(f'{option}: {error}; write lines like order = "Job no"') from None
        for key, value in written.items():
            mapping |= (
                {f"{key}.{k}": str(v) for k, v in value.items()} if isinstance(value, dict) else {key: str(value)}
            )
    return mapping


def _codec(name: str | None) -> str | None:
    try:
        b"x".decode(name or "ascii", "ignore")
    except LookupError:
        raise ValueError(f"--encoding: no code page {show(name)}; use one like cp1252, cp1250 or utf-8") from None
    return name and codecs.lookup(name).name


def _write(events: list[Json], output: Path | None) -> None:
    lines = (json.dumps(event, ensure_ascii=False).encode() + b"\n" for event in events)
    if output:
        write_whole(output, lines)
    else:
        sys.stdout.buffer.writelines(lines)
    counts = ", ".join(f"{count:,} {kind}" for kind, count in Counter(event["type"] for event in events).items())
    timeless = "" if "at" in events[0] else ". Some do not say when they happened: to replay them, give --at"
    typer.echo(f"Events: {counts}{timeless}", err=True)
