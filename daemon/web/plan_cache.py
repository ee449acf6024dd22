"""Each shop's plan in force, and whether anything is new. The loop writes this, and the server reads it."""

import secrets
from collections import defaultdict
from collections.abc import Iterable

from daemon.contract.messages import Plan
from daemon.contract.topics import Message


class CachedShop:
    """What the server knows of one shop without asking the store."""

    def __init__(self) -> None:
        self.plan: Plan | None = None
        self._start, self._heard = secrets.token_hex(4), 0

    @property
    def revision(self) -> str:
        """Text that changes whenever anything about the shop does."""
        return f"{self._start}-{self._heard}"

    def touch(self) -> None:
        """Gives it a new revision."""
        self._heard += 1


class PlanCache:
    """The boards of all shops."""

    def __init__(self) -> None:
        self.shops = defaultdict[str, CachedShop](CachedShop)

    def hear(self, messages: Iterable[Message]) -> None:
        """Takes messages that have been committed."""
        for address, payload in messages:
            if isinstance(payload, Plan):
                self.shops[address.shop].plan = payload
            self.shops[address.shop].touch()
