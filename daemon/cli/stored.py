"""What the commands that open a store's file share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.common import config_faults, fail
from daemon.contract.config import load_config

StoreOption = Annotated[
    Path | None, typer.Option("--store", metavar="FILE", help="A store or backup, instead of a config.")
]
OneShopOption = Annotated[str | None, typer.Option("--shop", help="Only this shop's.")]


@contextmanager
def store_at(config: Path, store: Path | None) -> Iterator[Path]:
    from daemon.store import StoreError

    with config_faults(config):
        path = store or load_config(config, needs_shops=False).store
    try:
        yield path
    except StoreError as error:
        fail(error)
