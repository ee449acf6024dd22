"""replan import"""

import codecs
import json
import math
import sys
import time
from collections import Counter
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli import asking
from daemon.cli.common import BAD_INPUT, fail, fail_with_list, one_character, write_whole
from daemon.cli.event_files import read_source
from daemon.cli.exchange import Json
from daemon.cli.progress import track
from daemon.cli.remote import OptionalConfig, PrefixOption, ShopOption, UrlOption, choose_shop, locate
from daemon.cli.upload import upload
from daemon.contract.assembly import AssemblySettings
from daemon.contract.faults import show
from daemon.contract.values import parse_duration
from daemon.tables.body import Conventions
from daemon.tables.cells import Decimal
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
    ignore: Annotated[list[str] | None, typer.Option(metavar="HEADER", help="Leave this column out.")] = None,
    unit: Annotated[
        list[str] | None, typer.Option(metavar="HEADER=UNIT", help="A column's unit: s, min, h or d.")
    ] = None,
    state: Annotated[
        list[str] | None, typer.Option(metavar="WORD=STATE", help="What a word in a column of states means.")
    ] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Only show how the tables are read, with totals.")] = False,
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

    If any row has a fault, all are listed and nothing is imported. At a terminal, unclear columns are asked about.
    """
    from daemon.tables.importing import Import
    from daemon.tables.preview import column_lines, total_lines

    named = {None: files, "orders": orders, "routings": routings, "bom": bom, "reports": reports}
    if not any(named.values()):
        fail("which tables? Give one or more files, like `replan import orders.csv routings.csv`", BAD_INPUT)
    if update and not send:
        fail("--update asks the daemon which orders are open; give --send too", BAD_INPUT)
    remote = locate(config, url, prefix)
    name = choose_shop(shop, tuple(remote.shops)) if remote.shops else shop
    settings = remote.shops.get(name or "")
    machines = settings.members if isinstance(settings, AssemblySettings) else ()
    conventions = Conventions(decimal, dates, settings.reading.unit if settings else 3600, machines)

    def new_reader() -> Reader:
        return Reader(Findings(), answers, conventions, _codec(encoding), one_character(delimiter), sheet or (), track)

    try:
        answers = asking.given_answers(columns or (), ignore or (), unit or (), state or ())
        since, lead_time = at and iso(at, dates, None), None if history is None else parse_duration(history, None)
        reader = new_reader()
    except ValueError as error:
        fail(error, BAD_INPUT)
    tables = [
        (source, read_source(source, "a CSV or XLSX file"), kind) for kind in named for source in named[kind] or ()
    ]
    for asked in count():
        for table in tables:
            reader.read(*table)
        if not reader.findings.questions or not asking.is_at_terminal():
            if asked:
                asking.save(answers)
            break
        answers.add(asking.ask(reader.findings.questions[0]))
        reader = new_reader()
    reader.finish()
    findings = reader.findings
    if preview:
        typer.echo("\n".join(line for table in reader.tables for line in column_lines(table)))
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
        fail(
            "Nothing was imported: the tables hold no orders or reports of open work. Routings and parts need orders",
            BAD_INPUT,
        )
    if preview:
        typer.echo("\n".join(total_lines(events, settings)))
        if send or output:
            typer.echo(f"Nothing was {'sent' if send else 'written'}; to go ahead, leave out --preview", err=True)
        return
    if output or not send:
        _write([event | {"shop": name} for event in events] if shop else events, output)
    if send:
        upload(remote, name, events, update)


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
    counts = ", ".join(f"{n:,} {kind}" for kind, n in Counter(event["type"] for event in events).items())
    timeless = "" if "at" in events[0] else ". Some do not say when they happened: to replay them, give --at"
    typer.echo(f"Events: {counts}{timeless}", err=True)
