"""Defines `replan backup`, which copies the store."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from daemon.terminal.loading import store_path
from daemon.terminal.options import DEFAULT_CONFIG, ConfigOption, StoreOption


def backup(
    target: Annotated[str, typer.Argument(help="A file, or a folder/ for one that is named after the time.")],
    config: ConfigOption = DEFAULT_CONFIG,
    store: StoreOption = None,
) -> None:
    """Write a checked copy of the store, also while the daemon runs."""
    from daemon.store.backups import back_up

    with store_path(config, store) as path:
        file = Path(target)
        if file.is_dir() or target.endswith(("/", "\\")):
            file /= f"{path.stem}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.db"
        last_seq = back_up(path, file)
        typer.echo(f"Wrote {file}, with the events up to seq {last_seq}")
