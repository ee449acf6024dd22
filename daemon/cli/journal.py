"""Defines `replan journal`, which prints the events in a store."""

from pathlib import Path
from typing import Annotated

import typer

from daemon.terminal.failures import BAD_INPUT, fail
from daemon.terminal.loading import store_path
from daemon.terminal.options import DEFAULT_CONFIG, ConfigOption, ShopFilterOption, StoreOption, choose_shop
from daemon.terminal.output import write_json_lines


def journal(
    config: ConfigOption = DEFAULT_CONFIG,
    store: StoreOption = None,
    shop: ShopFilterOption = None,
    after: Annotated[int, typer.Option(min=0, max=2**62, metavar="SEQ", help="Only the events after this one.")] = 0,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write it there.")] = None,
) -> None:
    """Print the stored events as JSON Lines, for `replay`, `simulate` or `send`. The daemon may be running."""
    from daemon.store import extracts, files

    with store_path(config, store) as path, files.reading(path) as db:
        # This also protects the files that lie beside the store, such as replan.db-wal.
        if output and output.resolve().name.startswith(path.resolve().name):
            fail(f"--output: {output} is named like the store; give another file, such as events.jsonl", BAD_INPUT)
        if shop:
            shop = choose_shop(shop, extracts.shops(db))
        write_json_lines(extracts.events(db, shop, after), output)
