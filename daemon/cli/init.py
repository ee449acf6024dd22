"""Defines `replan init`, which prints a config to start from."""

from typing import Annotated

import typer

from daemon.contract.kinds import KINDS
from daemon.example_configs import example_config
from daemon.terminal.event_files import read_source
from daemon.terminal.failures import BAD_INPUT, fail, fail_with_list
from daemon.terminal.options import check_shop_kind
from daemon.terminal.questions import answers_from_options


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
    arguments = words or []
    if tables:
        # In `--from a.csv b.csv`, the option takes the first file, and the others come as arguments.
        more_tables = [word for word in arguments if word != "assembly"]
        for word in more_tables:
            if word in KINDS:
                fail(f"--from makes assembly shops only; start from `replan init {word}`", BAD_INPUT)
        typer.echo(_config_from_tables(tables + more_tables, columns or []), nl=False)
        return
    if columns:
        fail("--map says how to read tables; give them with --from", BAD_INPUT)
    if len(arguments) != 1:
        fail(f"give one kind of shop ({', '.join(KINDS)}), or --from and your tables", BAD_INPUT)
    [kind] = arguments
    if kind != "capacity":
        check_shop_kind(kind)
    typer.echo(example_config(kind), nl=False)


def _config_from_tables(sources: list[str], mappings: list[str]) -> str:
    """Returns a config with the machines that the files name. Faults in other columns are left for the import."""
    from daemon.tables.conventions import Conventions
    from daemon.tables.first_config import first_config, machines_in
    from daemon.tables.reading import TableReader

    try:
        reader = TableReader(answers_from_options(mappings), Conventions())
    except ValueError as error:
        fail(error, BAD_INPUT)
    for source in sources:
        tables_before = len(reader.tables)
        reader.read(source, read_source(source, "a CSV or XLSX file"))
        if len(reader.tables) == tables_before:
            faults = list(reader.findings.fault_lines())
            fail_with_list(f"No config was written, since {source} cannot be read:", faults, BAD_INPUT)
    if not machines_in(reader.rows_by_kind):
        fail(
            "the tables name no machines; give the routings too, or name their column with --map machine=HEADER",
            BAD_INPUT,
        )
    return first_config(reader.rows_by_kind)
