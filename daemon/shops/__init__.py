"""Each kind of shop: its state, the events applied to it, and the way to its solver and back."""

from collections.abc import Callable, Mapping
from typing import Any

from daemon.contract.settings import ShopSettings
from daemon.shops.assembly import AssemblyShop
from daemon.shops.flow import FlowShop
from daemon.shops.lines import LinesShop
from daemon.shops.protocol import Shop

_SHOPS: dict[str, Callable[[str, Any, Mapping[tuple[str, int], str]], Shop]] = {
    "assembly": AssemblyShop,
    "flow": lambda name, settings, _: FlowShop(name, settings),
    "lines": lambda name, settings, _: LinesShop(name, settings),
}


def open_shop(name: str, settings: ShopSettings, notes: Mapping[tuple[str, int], str]) -> Shop:
    return _SHOPS[settings.kind](name, settings, notes)
