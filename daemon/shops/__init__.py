"""Keeps the state of each kind of shop, applies events to it, and translates to its solver and back."""

from collections.abc import Callable
from typing import Any

from daemon.contract.settings import ShopSettings
from daemon.shops.assembly import AssemblyShop
from daemon.shops.flow import FlowShop
from daemon.shops.lines import LinesShop
from daemon.shops.protocol import Shop, StoredNotes

_SHOPS: dict[str, Callable[[str, Any, StoredNotes], Shop]] = {
    "assembly": AssemblyShop,
    "flow": FlowShop,
    "lines": LinesShop,
}


def open_shop(name: str, settings: ShopSettings, notes: StoredNotes) -> Shop:
    """Returns a shop of the kind that the settings name, which has its notes but no events yet."""
    return _SHOPS[settings.kind](name, settings, notes)
