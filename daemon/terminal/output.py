"""Writes a command's results to standard output or to a file."""

import io
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import typer
from rich.console import Console

from daemon.terminal.failures import fail

#: The width of a line that goes to a pipe or a file, in characters. It is so wide that rows are not wrapped.
_PIPE_WIDTH = 400


def console() -> Console:
    """Returns a console for standard output, which never reads users' text as markup.

    It also sets standard output to print ? for a character that the locale lacks.
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "replace":
        sys.stdout.reconfigure(errors="replace")
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH)


def print_json(value: object) -> None:
    """Prints a value as indented JSON, which is what `--json` gives."""
    typer.echo(json.dumps(value, indent=2))


def write_json_lines(items: Iterable[object], path: Path | None) -> None:
    """Writes each item as a line of JSON in UTF-8, to that file, or to standard output if `path` is None."""
    lines = (f"{json.dumps(item, ensure_ascii=False)}\n".encode() for item in items)
    if path:
        write_atomically(path, lines)
    else:
        sys.stdout.buffer.writelines(lines)


def write_atomically(path: Path, parts: Iterable[bytes]) -> None:
    """Writes a file so that a reader finds the old one or the new one, and never half. Ends the command if that fails.

    Missing folders are made. What is not a regular file, such as a named pipe, is written to directly.
    """
    is_replaceable = path.is_file() or not path.exists()
    target = path.with_name(f".{path.name}.{os.getpid()}") if is_replaceable else path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            file.writelines(parts)
        if is_replaceable:
            target.replace(path)
    except OSError as error:
        if is_replaceable:
            with suppress(OSError):
                target.unlink()
        fail(f"{path} cannot be written ({error.strerror}); close it if it is open elsewhere, or give another")
