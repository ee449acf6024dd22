"""replan restore"""

import shlex
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.common import DEFAULT_CONFIG, ConfigOption
from daemon.cli.remote import locate
from daemon.cli.stored import store_at
from daemon.service.broker import BrokerError


def restore(
    backup: Annotated[Path, typer.Argument(help="A file that `replan backup` wrote.")],
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Put a backup in the place of the store, and keep the store beside it. Stop the daemon first."""
    from daemon.store import backups

    with store_at(config, None) as path:
        versions = []
        with suppress(BrokerError):
            plans = locate(config, None, None).retained().plans
            versions = [backups.Version(shop, plan.kind, plan.version) for shop, plan in plans.items()]
        seq, former = backups.restore(backup, path, versions)
    typer.echo(f"Restored {path}, with the events up to seq {seq}. Start the daemon, and send later events again.")
    if former:
        journal = shlex.join(["replan", "journal", "--store", str(former), "--after", str(seq)])
        send = shlex.join(["replan", "send", "--config", str(config), "-"])
        typer.echo(f"If the former store can still be read, this does so:\n  {journal} | {send}")
