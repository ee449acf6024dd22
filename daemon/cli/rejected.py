"""Defines `replan rejected`, which shows the rejected events in a store."""

import re
from typing import Annotated

import typer

from daemon.terminal.loading import store_path
from daemon.terminal.options import DEFAULT_CONFIG, ConfigOption, JsonOption, ShopFilterOption, StoreOption, choose_shop
from daemon.terminal.output import console, print_json

#: An event's text is cut off after this many characters. `--json` has all that is stored.
_MAX_TEXT_SHOWN = 300


def rejected(
    config: ConfigOption = DEFAULT_CONFIG,
    store: StoreOption = None,
    shop: ShopFilterOption = None,
    last: Annotated[int, typer.Option(min=1, help="How many.")] = 20,
    as_json: JsonOption = False,
) -> None:
    """Show the latest events that were rejected, and why. The daemon may be running."""
    from daemon.store import extracts, files

    with store_path(config, store) as path, files.reading(path) as db:
        if shop:
            shop = choose_shop(shop, extracts.shops(db))
        entries = list(extracts.rejections(db, shop))[-last:]
    if as_json:
        print_json(entries)
        return
    out = console()
    if not entries:
        out.print("No rejected events are stored.")
    for entry in entries:
        error = entry["error"]
        text = entry["text"]
        if len(text) > _MAX_TEXT_SHOWN:
            text = text[:_MAX_TEXT_SHOWN] + "..."
        out.print(entry["at"] or "-", entry["shop"], entry["id"] or "(no id)", error["code"], style="bold")
        for line in (*error["message"].split("\n"), text):
            out.print(" ", _escape_controls(line), soft_wrap=True)


def _escape_controls(text: str) -> str:
    """Returns text with its control characters as escapes, so that a sender's text cannot steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda control: ascii(control[0]).strip("'"), text)
