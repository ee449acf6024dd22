"""replan rejected"""

import re
from typing import Annotated

import typer

from daemon.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, console, print_json
from daemon.cli.remote import choose_shop
from daemon.cli.stored import OneShopOption, StoreOption, store_at

SHOWN = 300


def rejected(
    config: ConfigOption = DEFAULT_CONFIG,
    store: StoreOption = None,
    shop: OneShopOption = None,
    last: Annotated[int, typer.Option(min=1, help="How many.")] = 20,
    as_json: JsonOption = False,
) -> None:
    """Show the latest events that were rejected, and why. The daemon may be running."""
    from daemon.store import extracts, files

    with store_at(config, store) as path, files.reading(path) as db:
        found = list(extracts.rejections(db, shop and choose_shop(shop, extracts.shops(db))))[-last:]
    if as_json:
        return print_json(found)
    out = console()
    for entry in found:
        text = entry["text"][:SHOWN] + "..." * (len(entry["text"]) > SHOWN)
        out.print(entry["at"] or "-", entry["shop"], entry["id"] or "(no id)", entry["error"]["code"], style="bold")
        for line in (*entry["error"]["message"].split("\n"), text):
            out.print(" ", re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: ascii(found[0])[1:-1], line), soft_wrap=True)
    return None if found else out.print("No rejected events are stored.")
