"""replan init"""

from typing import Annotated

import typer

from daemon.cli.asking import given_answers
from daemon.cli.common import BAD_INPUT, fail, fail_with_list
from daemon.cli.event_files import read_source
from daemon.cli.examples import example_config
from daemon.contract.faults import show, suggest
from daemon.contract.kinds import KINDS
from daemon.tables.findings import Findings
from daemon.tables.first_config import first_config, machines_in
from daemon.tables.reading import Reader


def known_kind(kind: str) -> str:
    if kind not in KINDS:
        fail(f"no kind of shop {show(kind)}; {suggest(kind, KINDS)}", BAD_INPUT)
    return kind


def init(
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="KIND", help=f"The kind of shop: {', '.join(KINDS)}. Or capacity, for a study."),
    ] = None,
    tables: Annotated[
        list[str] | None,
        typer.Option(
            "--from", metavar="TABLES...", help="Make an assembly shop of the machines that these files name."
        ),
    ] = None,
    columns: Annotated[
        list[str] | None, typer.Option("--map", metavar="FIELD=HEADER", help="With --from: as for `replan import`.")
    ] = None,
) -> None:
    """Print a commented config that works as it is."""
    if tables:
        if other := next((word for word in words or () if word in KINDS and word != "assembly"), None):
            fail(f"--from makes assembly shops only; start from `replan init {other}`", BAD_INPUT)
        typer.echo(
            _config_from([*tables, *(word for word in words or () if word != "assembly")], columns or []), nl=False
        )
    elif columns:
        fail("--map says how to read tables; give them with --from", BAD_INPUT)
    elif len(words or ()) != 1 or not words:
        fail(f"give one kind of shop ({', '.join(KINDS)}), or --from and your tables", BAD_INPUT)
    else:
        typer.echo(example_config(words[0] if words[0] == "capacity" else known_kind(words[0])), nl=False)


def _config_from(sources: list[str], columns: list[str]) -> str:
    """Only the machines matter here, so faults in other columns are left for the import to report."""
    try:
        reader = Reader(Findings(), given_answers(columns))
    except ValueError as error:
        fail(error, BAD_INPUT)
    for source in sources:
        before = len(reader.tables)
        reader.read(source, read_source(source, "a CSV or XLSX file"))
        if len(reader.tables) == before:
            fail_with_list(
                f"No config was written, since {source} cannot be read:", list(reader.findings.faults()), BAD_INPUT
            )
    if not machines_in(reader.records):
        fail(
            "the tables name no machines; give the routings too, or name their column with --map machine=HEADER",
            BAD_INPUT,
        )
    return first_config(reader.records)
