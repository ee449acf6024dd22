"""Runs the engine on the events' own time, with no broker and nothing stored on disk."""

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
    """Returns the config with every shop's clock driven by its events, and with those settings overridden unchecked."""
    shops = {name: shop.model_copy(update={"clock": "events", **overrides}) for name, shop in config.shops.items()}
    return replace(config, shops=shops)


class Replay:
    """An engine that is fed events one by one, and returns the messages that the daemon would publish.

    A batch is a run of events that does not move the shop's clock on, and a plan is settled after each. Use it in a
    `with` block, which closes its store in memory.
    """

    def __init__(self, config: Config) -> None:
        self._store = Store()
        self._shops = Engine(on_event_time(config), self._store.journal).shops

    def feed(self, item: object) -> list[Message]:
        """Takes one event or request as parsed JSON, and returns the messages that follow from it.

        A request, or an event whose `at` moves the clock on, first ends its shop's batch. An event is rejected if it
        names an unknown shop, or names none where there are several.
        """
        name = name_in(item, "shop")
        first_shop = next(iter(self._shops.values()))
        shop = self._shops.get(name or "") or first_shop
        if name_in(item, "type") in REQUESTS:
            return [*shop.settle(), shop.handler(item).answer()]

        submission = shop.parse(item)
        needs_known_name = bool(name) or len(self._shops) > 1
        if isinstance(item, dict) and needs_known_name and name not in self._shops:
            fault = f"no shop {show(name)}" if name else "missing"
            rejection = Rejection("wrong_shop", f"shop: {fault}; {suggest(name or '', self._shops)}")
            submission = submission._replace(outcome=rejection)
        at = submission.outcome.at if isinstance(submission.outcome, Event) else None
        moves_clock_on = at is not None and shop.now is not None and int(at) > shop.now
        messages = shop.settle() if moves_clock_on else []
        return messages + shop.take(submission)

    def end_batch(self) -> list[Message]:
        """Settles every shop's plan, and returns the messages of that. Call it after the last event."""
        return [message for shop in self._shops.values() for message in shop.settle()]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._store.__exit__()
