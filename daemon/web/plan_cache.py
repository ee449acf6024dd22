"""Keeps each shop's plan in force, and a revision that shows when anything is new, for the server to read."""

import secrets
from collections import defaultdict
from collections.abc import Iterable

from daemon.contract.messages import Plan
from daemon.contract.topics import Message


class CachedShop:
    """Holds what the server knows of one shop without asking the store."""

    def __init__(self) -> None:
        """Starts without a plan."""
        self.plan: Plan | None = None
        #: This is random, so that a revision from before a restart does not come again.
        self._revision_prefix = secrets.token_hex(4)
        self._change_count = 0

    @property
    def revision(self) -> str:
        """Returns text that changes whenever anything about the shop does."""
        return f"{self._revision_prefix}-{self._change_count}"

    def touch(self) -> None:
        """Gives the shop a new revision."""
        self._change_count += 1


class PlanCache:
    """Holds a `CachedShop` for each shop. The loop writes this, and the server's threads read it."""

    def __init__(self) -> None:
        """Starts empty. A shop's entry is made when it is first looked up."""
        self.shops = defaultdict[str, CachedShop](CachedShop)

    def update(self, messages: Iterable[Message]) -> None:
        """Keeps the plans among the committed messages, and gives each shop that has a message a new revision."""
        for address, payload in messages:
            shop = self.shops[address.shop]
            if isinstance(payload, Plan):
                shop.plan = payload
            shop.touch()
