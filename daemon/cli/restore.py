"""Defines `replan restore`, which puts a backup in the place of the store."""

import shlex
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from daemon.client.remote import locate
from daemon.service.broker import BrokerError
from daemon.terminal.loading import store_path
from daemon.terminal.options import DEFAULT_CONFIG, ConfigOption


def restore(
    backup: Annotated[Path, typer.Argument(help="A file that `replan backup` wrote.")],
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Put a backup in the place of the store, and keep the store beside it. Stop the daemon first."""
    from daemon.store import backups

    with store_path(config, None) as path:
        # Later plans must have higher versions than those on the broker, if that can be reached.
        published_versions = []
        with suppress(BrokerError):
            plans = locate(config, None, None).read_retained().plans
            published_versions = [backups.Version(shop, plan.kind, plan.version) for shop, plan in plans.items()]
        seq, former_store = backups.restore(backup, path, published_versions)
    typer.echo(f"Restored {path}, with the events up to seq {seq}. Start the daemon, and send later events again.")
    if former_store:
        journal = shlex.join(["replan", "journal", "--store", str(former_store), "--after", str(seq)])
        send = shlex.join(["replan", "send", "--config", str(config), "-"])
        typer.echo(f"If the former store can still be read, this does so:\n  {journal} | {send}")
