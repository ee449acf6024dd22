"""Defines `replan import`, which turns CSV and XLSX tables into events."""

import codecs
import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from daemon.client.remote import locate
from daemon.client.sending import Json
from daemon.client.upload import upload
from daemon.contract.assembly import AssemblySettings
from daemon.contract.faults import show
from daemon.contract.settings import ShopSettings
from daemon.contract.values import parse_duration
from daemon.tables.answers import ImportAnswers
from daemon.tables.conventions import HOUR, Conventions, DateOrder, DecimalMark
from daemon.tables.findings import Findings
from daemon.terminal import questions
from daemon.terminal.event_files import read_source
from daemon.terminal.failures import BAD_INPUT, fail, fail_with_list
from daemon.terminal.options import (
    OptionalConfigOption,
    PrefixOption,
    ShopOption,
    UrlOption,
    choose_shop,
    parse_delimiter,
)
from daemon.terminal.output import write_json_lines
from daemon.terminal.progress import track
from daemon.views.formatting import plural

if TYPE_CHECKING:
    from daemon.tables.reading import TableReader

TableFilesOption = Annotated[
    list[str] | None, typer.Option(metavar="FILE", help="A table of this kind, whatever its header.")
]


class _InputFile(NamedTuple):
    """A file to import. It is kept in memory, since it is read anew after each answer."""

    name: str
    data: bytes
    #: The kind of table that an option says it is, or None if its header is to tell.
    kind: str | None


def import_(
    files: Annotated[list[str] | None, typer.Argument(help="CSV or XLSX files. Headers tell what each holds.")] = None,
    orders: TableFilesOption = None,
    routings: TableFilesOption = None,
    bom: TableFilesOption = None,
    reports: TableFilesOption = None,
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
    decimal: Annotated[DecimalMark | None, typer.Option(help="The decimal mark.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The code page, like cp1250.")] = None,
    delimiter: Annotated[str | None, typer.Option(help="What parts the cells: one character, or tab.")] = None,
    sheet: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Read only these sheets.")] = None,
    config: OptionalConfigOption = None,
    url: UrlOption = None,
    prefix: PrefixOption = None,
    shop: ShopOption = None,
) -> None:
    """Turn tables of orders, routings, bills of material and reports into events, and print or send them.

    If any row has a fault, all are listed and nothing is imported. At a terminal, unclear columns are asked about.
    """
    from daemon.tables.dates import to_iso
    from daemon.tables.importing import EventBuilder
    from daemon.tables.preview import column_lines, total_lines
    from daemon.tables.reading import TableReader

    sources_by_kind = {None: files, "orders": orders, "routings": routings, "bom": bom, "reports": reports}
    if not any(sources_by_kind.values()):
        fail("which tables? Give one or more files, like `replan import orders.csv routings.csv`", BAD_INPUT)
    if update and not send:
        fail("--update asks the daemon which orders are open; give --send too", BAD_INPUT)
    remote = locate(config, url, prefix)
    shop_name = choose_shop(shop, tuple(remote.shops)) if remote.shops else shop
    settings = remote.shops.get(shop_name or "")
    conventions = _conventions(decimal, dates, settings)

    def new_reader() -> TableReader:
        codec = _parse_encoding(encoding)
        character = None if delimiter is None else parse_delimiter(delimiter)
        return TableReader(answers, conventions, codec, character, sheet or (), track)

    try:
        answers = questions.answers_from_options(columns or (), ignore or (), unit or (), state or ())
        default_at = to_iso(at, dates, None) if at else None
        lead_time = None if history is None else parse_duration(history, None)
        reader = new_reader()
    except ValueError as error:
        fail(error, BAD_INPUT)

    reader = _read_and_ask(_load_files(sources_by_kind), reader, new_reader, answers)
    reader.check_options_applied()
    if preview:
        typer.echo("\n".join(line for table in reader.tables for line in column_lines(table)))
    latest_at = _latest_accepted_time(settings) if send else math.inf
    events = EventBuilder(
        reader.rows_by_kind, reader.findings, settings, lead_time, default_at, latest_at, track
    ).build()
    _report_findings(reader.findings, events)

    if preview:
        typer.echo("\n".join(total_lines(events, settings)))
        if send or output:
            typer.echo(f"Nothing was {'sent' if send else 'written'}; to go ahead, leave out --preview", err=True)
        return
    if output or not send:
        _write_events([event | {"shop": shop_name} for event in events] if shop else events, output)
    if send:
        upload(remote, shop_name, events, update)


def _conventions(decimal: DecimalMark | None, dates: DateOrder | None, settings: ShopSettings | None) -> Conventions:
    time_unit = settings.parse_context.unit if settings else HOUR
    machines = settings.members if isinstance(settings, AssemblySettings) else ()
    return Conventions(decimal, dates, time_unit, machines)


def _parse_encoding(name: str | None) -> str | None:
    """Returns Python's own name for the encoding that `--encoding` gives. Raises ValueError if there is none such."""
    if not name:
        return None
    try:
        b"x".decode(name, "ignore")  # unlike `codecs.lookup`, this refuses a codec that is not for text
    except LookupError:
        raise ValueError(f"--encoding: no code page {show(name)}; use one like cp1252, cp1250 or utf-8") from None
    return codecs.lookup(name).name


def _load_files(sources_by_kind: Mapping[str | None, list[str] | None]) -> list[_InputFile]:
    return [
        _InputFile(source, read_source(source, "a CSV or XLSX file"), kind)
        for kind, sources in sources_by_kind.items()
        for source in sources or ()
    ]


def _read_and_ask(
    files: Sequence[_InputFile], reader: "TableReader", new_reader: Callable[[], "TableReader"], answers: ImportAnswers
) -> "TableReader":
    """Reads the files, and returns the reader that has their rows.

    At a terminal, it asks the first open question, adds the answer to `answers`, and starts over with a new reader,
    since one answer may settle other questions or raise new ones. The answers are saved once no question is left.
    """
    has_asked = False
    while True:
        for file in files:
            reader.read(file.name, file.data, file.kind)
        if not reader.findings.questions or not questions.is_at_terminal():
            break
        answers.add(questions.ask(reader.findings.questions[0]))
        has_asked = True
        reader = new_reader()
    if has_asked:
        questions.save_answers(answers)
    return reader


def _latest_accepted_time(settings: ShopSettings | None) -> float:
    """Returns the latest `at` that the daemon would take now, in seconds since the epoch, as far as that is known."""
    return time.time() + settings.max_clock_skew if settings and settings.clock == "wall" else math.inf


def _report_findings(findings: Findings, events: Sequence[Json]) -> None:
    """Prints the notes, and ends the command if there are faults or no events."""
    for note in findings.notes:
        typer.echo(note, err=True)
    if faults := list(findings.fault_lines()):
        headline = f"Nothing was imported. The tables have {len(faults):,} {plural('fault', len(faults))}:"
        fail_with_list(headline, faults, BAD_INPUT)
    if not events:
        fail(
            "Nothing was imported: the tables hold no orders or reports of open work. Routings and parts need orders",
            BAD_INPUT,
        )


def _write_events(events: Sequence[Json], output: Path | None) -> None:
    from daemon.tables.preview import event_counts_line

    write_json_lines(events, output)
    # The events are sorted, and orders that have no time come first.
    hint = "" if "at" in events[0] else ". Some do not say when they happened: to replay them, give --at"
    typer.echo(event_counts_line(events) + hint, err=True)
