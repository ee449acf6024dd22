"""Sets an order without one more event beside the same order with it, for the warnings to compare."""

from collections.abc import Sequence
from typing import NamedTuple

from daemon.contract.events import Entry
from daemon.contract.values import local
from daemon.shops.assembly.order_history import AssemblyOrderHistory
from daemon.shops.assembly.orders import Order

#: A message names no more operations than this.
MAX_NAMES_LISTED = 5


class Comparison(NamedTuple):
    """An event that has not been applied yet, with its order as it is `before` that and as it would be `after`."""

    entry: Entry
    before: Order
    after: Order
    #: A copy of the order's history that has the event.
    history: AssemblyOrderHistory

    @classmethod
    def of(cls, entry: Entry, history: AssemblyOrderHistory) -> "Comparison":
        """Tries the event on a copy of the history, and returns the comparison."""
        before = history.order
        trial = history.with_event(entry)
        return cls(entry, before, trial.order, trial)

    def local(self, moment: float) -> str:
        """Returns a moment in the shop's time zone, for a planner to read."""
        return local(int(moment), self.history.layout.settings.timezone)


def listed(names: Sequence[str]) -> str:
    """Returns one or more names as a sentence would list them, such as "a, b and c". A long list is cut short."""
    shown = list(names[:MAX_NAMES_LISTED])
    if len(names) > MAX_NAMES_LISTED:
        shown.append(f"{len(names) - MAX_NAMES_LISTED} more")
    *others, last = shown
    return f"{', '.join(others)} and {last}" if others else last
