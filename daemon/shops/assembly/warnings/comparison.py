"""An order without and with one more event."""

from collections.abc import Sequence
from typing import NamedTuple

from daemon.contract.events import Entry
from daemon.contract.values import local
from daemon.shops.assembly.order_history import AssemblyOrderHistory
from daemon.shops.assembly.orders import Order

#: A message names no more operations than this.
MOST_NAMED = 5


class Comparison(NamedTuple):
    """What one event does to its order."""

    entry: Entry
    before: Order
    after: Order
    #: The history that has the event.
    history: AssemblyOrderHistory

    @classmethod
    def of(cls, entry: Entry, history: AssemblyOrderHistory) -> "Comparison":
        """Tries the event on a copy of the history."""
        before, trial = history.order, history.with_event(entry)
        return cls(entry, before, trial.order, trial)

    def local(self, moment: float) -> str:
        """Returns a moment in the shop's time, for a planner to read."""
        return local(int(moment), self.history.layout.settings.timezone)


def listed(names: Sequence[str]) -> str:
    """Returns the names as a sentence would list them."""
    shown = names if len(names) <= MOST_NAMED else [*names[:MOST_NAMED], f"{len(names) - MOST_NAMED} more"]
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))
