"""The options, failures and look that commands share."""

import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NoReturn
from zoneinfo import ZoneInfo

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from daemon.contract import values
from daemon.contract.config import ConfigError

#: Exit statuses: the work failed; the command, config or file is at fault.
FAILED, BAD_INPUT = 1, 2
DEFAULT_CONFIG = Path("replan.toml")

ConfigOption = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The config.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]


def console() -> Console:
    """Users' text is never read as markup, and a pipe gets whole lines."""
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 400)


def fail(message: object, status: int = FAILED) -> NoReturn:
    typer.echo(str(message), err=True)
    raise typer.Exit(status)


@contextmanager
def config_faults(path: Path) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        count = len(error.faults)
        fail("\n  ".join((f"{path} has {count} fault{'s' * (count > 1)}:", *error.faults)), BAD_INPUT)


def print_json(value: object) -> None:
    typer.echo(json.dumps(value, indent=2))


def table(headers: Iterable[str], rows: Iterable[Iterable[str | Text | None]]) -> Table:
    result = Table(box=None, pad_edge=False, header_style="bold")
    for header in headers:
        result.add_column(header, overflow="fold")
    for row in rows:
        result.add_row(*(cell if isinstance(cell, Text) else Text(cell or "-") for cell in row))
    return result


def local(instant: int | None, zone: str, deadline: bool = False) -> str | None:
    return None if instant is None else values.local(instant, ZoneInfo(zone), deadline)
