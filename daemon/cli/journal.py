"""replan journal"""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.common import BAD_INPUT, DEFAULT_CONFIG, ConfigOption, fail, write_whole
from daemon.cli.remote import choose_shop
from daemon.cli.stored import OneShopOption, StoreOption, store_at


def journal(
    config: ConfigOption = DEFAULT_CONFIG,
    store: StoreOption = None,
    shop: OneShopOption = None,
    after: Annotated[int, typer.Option(min=0, max=2**62, metavar="SEQ", help="Only the events after this one.")] = 0,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write it there.")] = None,
) -> None:
    """Print the stored events as JSON Lines, for `replay`, `simulate` or `send`. The daemon may be running."""
    from daemon.store import extracts, files

    with store_at(config, store) as path, files.reading(path) as db:
        if output and output.resolve().name.startswith(path.resolve().name):
            fail(f"--output: {output} is named like the store; give another file, such as events.jsonl", BAD_INPUT)
        events = extracts.events(db, shop and choose_shop(shop, extracts.shops(db)), after)
        lines = (f"{json.dumps(event, ensure_ascii=False)}\n".encode() for event in events)
        if output:
            write_whole(output, lines)
        else:
            sys.stdout.buffer.writelines(lines)
