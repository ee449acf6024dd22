"""Drives a shop's engine in this process, without a daemon or a broker."""

from collections.abc import Iterable

from daemon.contract.config import parse_config
from daemon.contract.topics import Message
from daemon.engine import Engine, ShopEngine
from daemon.store import Store


def open_engine(store: Store, table: str) -> ShopEngine:
    """Returns the engine of the one shop in a config's text, in the state that the store has for it."""
    with store.transaction():
        [engine] = Engine(parse_config(table), store.journal).shops.values()
    return engine


def take_events(engine: ShopEngine, events: Iterable[object]) -> list[Message]:
    """Hands events to the engine without having it plan, and returns their receipts."""
    return [message for event in events for message in engine.take(engine.parse(event))]
