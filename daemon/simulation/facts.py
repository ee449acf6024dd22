"""What a simulated plant knows: a shop's state with no engine or journal around it."""

from daemon.contract.events import Entry
from daemon.contract.faults import Rejection
from daemon.contract.messages import Plan
from daemon.contract.settings import ShopSettings
from daemon.engine.parsing import parse
from daemon.shops.protocol import Shop
from daemon.shops.retention import RetentionCutoff


class Facts:
    def __init__(self, name: str, settings: ShopSettings, shop: Shop) -> None:
        self._name, self._settings, self._shop = name, settings, shop
        #: How many it has taken.
        self.seq = 0

    def take(self, item: object, now: float, plan: Plan | None) -> Entry:
        """Raises Rejection where the daemon would reject the event or park it."""
        if isinstance(event := parse(item, self._name, self._settings).outcome, Rejection):
            raise event
        if missing := self._shop.missing(event):
            raise missing
        entry = Entry(self.seq + 1, event.at or now, self._settings.complete(event))
        self._shop.admit(entry, plan)
        self._shop.apply(entry)
        self.seq = entry.seq
        return entry

    def forget(self, now: int, plan: Plan | None) -> None:
        self._shop.forget(RetentionCutoff(now - int(self._settings.keep_closed), self.seq), plan)
