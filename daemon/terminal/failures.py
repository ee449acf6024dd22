"""Ends a command with a message on standard error and an exit status."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

import typer

from daemon.contract.config import ConfigError

#: The exit status if the work has failed.
FAILED = 1
#: The exit status if the command line, the config or a file is at fault.
BAD_INPUT = 2
#: A list of faults or warnings is cut off after this many.
MAX_LISTED = 200


def fail(message: object, status: int = FAILED) -> NoReturn:
    """Prints a message or an exception to standard error, and ends the command with that exit status."""
    typer.echo(str(message), err=True)
    raise typer.Exit(status)


def fail_with_list(headline: str, lines: Sequence[str], status: int = FAILED) -> NoReturn:
    """Ends the command with a headline, and up to `MAX_LISTED` indented lines below it."""
    shown = list(lines[:MAX_LISTED])
    if len(lines) > MAX_LISTED:
        shown.append(f"and {len(lines) - MAX_LISTED:,} more")
    fail("\n  ".join((headline, *shown)), status)


def fail_with_faults(file: Path | str, faults: Sequence[str]) -> NoReturn:
    """Ends the command with the number of a file's faults, their list, and the status for bad input."""
    fail_with_list(f"{file} has {len(faults)} {'faults' if len(faults) > 1 else 'fault'}:", faults, BAD_INPUT)


@contextmanager
def failing_on_config_error(path: Path) -> Iterator[None]:
    """Ends the command with the faults of the file at `path` if the block raises ConfigError."""
    try:
        yield
    except ConfigError as error:
        fail_with_faults(path, error.faults)
