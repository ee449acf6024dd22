"""The options, failures and look that commands share."""

import io
import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, NoReturn
from zoneinfo import ZoneInfo

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from daemon.contract import values
from daemon.contract.config import Config, ConfigError, load_config
from daemon.contract.faults import show

#: Exit statuses: the work failed; the command, config or file is at fault.
FAILED, BAD_INPUT = 1, 2
MOST_LISTED = 200
DEFAULT_CONFIG = Path("replan.toml")

ConfigOption = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The config.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]


def console() -> Console:
    """Users' text is never read as markup, and a pipe gets whole lines. A sign that the locale lacks becomes ?."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "replace":
        sys.stdout.reconfigure(errors="replace")
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 400)


def fail(message: object, status: int = FAILED) -> NoReturn:
    typer.echo(str(message), err=True)
    raise typer.Exit(status)


def fail_with_list(headline: str, lines: Sequence[str], status: int = FAILED) -> NoReturn:
    more = [f"and {len(lines) - MOST_LISTED:,} more"] if len(lines) > MOST_LISTED else []
    fail("\n  ".join((headline, *lines[:MOST_LISTED], *more)), status)


@contextmanager
def config_faults(path: Path) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        count = len(error.faults)
        fail_with_list(f"{path} has {count} fault{'s' * (count > 1)}:", error.faults, BAD_INPUT)


def load_with_access(path: Path) -> Config:
    """The config, if the secrets and certificates that it names can be read."""
    from daemon.service.credentials import access_faults

    if faults := access_faults(config := load_config(path)):
        raise ConfigError(faults)
    return config


def one_character(delimiter: str | None) -> str | None:
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        fail(f"--delimiter: {show(delimiter)} will not do; give one character, like ';', or tab", BAD_INPUT)
    return delimiter


def write_whole(path: Path, parts: Iterable[bytes]) -> None:
    """Whoever reads the file finds the old one or the new one, and never half."""
    draft = path.with_name(f".{path.name}.{os.getpid()}") if path.is_file() or not path.exists() else path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.writelines(parts)
        if draft != path:
            draft.replace(path)
    except OSError as error:
        if draft != path:
            with suppress(OSError):
                draft.unlink()
        fail(f"{path} cannot be written ({error.strerror}); close it if it is open elsewhere, or give another")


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
