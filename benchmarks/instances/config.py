"""Writes settings as the TOML of a config file."""

import json

from benchmarks.instances.basic_shops import MACHINES
from daemon.contract.config import parse_config
from daemon.contract.settings import ShopSettings

#: The name of a shop for which no other is given.
SHOP = "test"


def toml(value: object) -> str:
    """Returns a dict, list, string, number or bool as an inline TOML value."""
    if isinstance(value, dict):
        pairs = (f"{json.dumps(key)} = {toml(item)}" for key, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(toml(item) for item in value) + "]"
    return json.dumps(value)


def shop_table(name: str = SHOP, **settings: object) -> str:
    """Returns a shop's table for a config file.

    Unless the settings say otherwise, it is the small assembly shop, whose plans are repeatable: it takes its time
    from events, and searches for a number of iterations. A setting of None is left out, so `solve_iterations=None`
    gives a search that is limited by time, as in production.
    """
    settings = {"kind": "assembly", "clock": "events", "solve_iterations": 300, "machines": MACHINES, **settings}
    lines = (f"{key} = {toml(value)}\n" for key, value in settings.items() if value is not None)
    return f"[shops.{json.dumps(name)}]\n" + "".join(lines)


def parse_shop(table: str) -> ShopSettings:
    """Returns the settings that the daemon reads from one shop's table."""
    [settings] = parse_config(table).shops.values()
    return settings
