"""Keeps a shop's state for a simulation, with no engine or journal around it."""

from daemon.contract.events import Entry
from daemon.contract.faults import Rejection
from daemon.contract.messages import Plan
from daemon.contract.settings import ShopSettings
from daemon.engine.parsing import parse
from daemon.shops.protocol import Shop
from daemon.shops.retention import RetentionCutoff


class ShopFeeder:
    """A feeder that parses, checks and numbers events as the daemon would, and applies them straight to a `Shop`.

    Attributes:
        seq: How many events it has taken, which is also the seq of the last.
    """

    def __init__(self, name: str, settings: ShopSettings, shop: Shop) -> None:
        self._name = name
        self._settings = settings
        self._shop = shop
        self.seq = 0

    def take(self, item: object, now: float, plan: Plan | None) -> Entry:
        """Applies one event, given as parsed JSON, and returns its entry. An event without `at` happens `now`.

        `plan` is the plan in force, if any. It raises Rejection where the daemon would reject the event or park it.
        """
        event = parse(item, self._name, self._settings).outcome
        if isinstance(event, Rejection):
            raise event
        if missing := self._shop.missing(event):
            raise missing
        entry = Entry(self.seq + 1, event.at or now, self._settings.complete(event))
        self._shop.admit(entry, plan)
        self._shop.apply(entry)
        self.seq = entry.seq
        return entry

    def forget(self, now: int, plan: Plan | None) -> None:
        """Drops what has been over for longer than `keep_closed`, so that an endless simulation does not grow."""
        self._shop.forget(RetentionCutoff(now - int(self._settings.keep_closed), self.seq), plan)
