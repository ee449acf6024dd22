"""The engine on event time, with no broker and nothing stored."""

from dataclasses import replace
from typing import Self

from daemon.contract.config import Config
from daemon.contract.events import Event
from daemon.contract.faults import Rejection, show, suggest
from daemon.contract.requests import REQUESTS
from daemon.contract.topics import Message
from daemon.contract.values import name_in
from daemon.engine import Engine
from daemon.store import Store


def on_event_time(config: Config, **overrides: object) -> Config:
    shops = {name: shop.model_copy(update={"clock": "events", **overrides}) for name, shop in config.shops.items()}
    return replace(config, shops=shops)


class Replay:
    def __init__(self, config: Config) -> None:
        self._store = Store()
        self._shops = Engine(on_event_time(config), self._store.journal).shops

    def feed(self, item: object) -> list[Message]:
        """Takes one event, after ending the batch if its `at` advances. A request ends it too."""
        name = name_in(item, "shop")
        shop = self._shops.get(name or "") or next(iter(self._shops.values()))
        if name_in(item, "type") in REQUESTS:
            return [*shop.settle(), shop.handler(item).answer()]
        submission = shop.parse(item)
        if name not in self._shops and isinstance(item, dict) and (name or len(self._shops) > 1):
            fault = f"no shop {show(name)}" if name else "missing"
            rejection = Rejection("wrong_shop", f"shop: {fault}; {suggest(name or '', self._shops)}")
            submission = submission._replace(outcome=rejection)
        at = submission.outcome.at if isinstance(submission.outcome, Event) else None
        advances = at is not None and shop.now is not None and int(at) > shop.now
        return (shop.settle() if advances else []) + shop.take(submission)

    def end_batch(self) -> list[Message]:
        return [message for shop in self._shops.values() for message in shop.settle()]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._store.__exit__()
