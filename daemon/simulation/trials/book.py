"""An order book from events, admitted as the daemon would admit them."""

from collections.abc import Iterable
from typing import NamedTuple

from daemon.contract.assembly import AssemblyOrderCreated, AssemblySettings
from daemon.contract.events import Entry
from daemon.contract.faults import Rejection
from daemon.contract.values import name_in
from daemon.engine.parsing import parse
from daemon.shops.assembly import AssemblyShop
from daemon.simulation.trials.scenario import Job


class Book(NamedTuple):
    jobs: list[Job]
    faults: list[str]
    warnings: list[str]


def read_book(items: Iterable[object], name: str, settings: AssemblySettings, now: int) -> Book:
    """An order without `at` comes with the first that has one, or else `now`."""
    shop, orders, book, others = AssemblyShop(name, settings, {}), list[AssemblyOrderCreated](), Book([], [], []), 0
    for number, item in enumerate(items, 1):
        if name_in(item, "shop") not in (None, name):
            others += 1
            continue
        _, _, event, warnings, _ = parse(item, name, settings)
        place = f"event {number}" + (f" (order {order})" if (order := name_in(item, "order")) else "")
        try:
            if isinstance(event, Rejection):
                raise event
            if not isinstance(event, AssemblyOrderCreated):
                others += 1
                continue
            shop.admit(entry := Entry(number, event.at or now, settings.complete(event)), None)
        except Rejection as rejection:
            book.faults.append(f"{place}: {rejection.message}")
            continue
        shop.apply(entry)
        orders.append(shop.orders[order or ""].terms)
        book.warnings.extend(f"{place}: {warning}" for warning in warnings)
    first = min((terms.at for terms in orders if terms.at), default=now)
    book.jobs.extend(Job.of(shop.layout, terms, int(terms.at or first)) for terms in orders)
    if others:
        book.warnings.append(
            f"Only this shop's order.created events are simulated, which leaves {others} other{'s' * (others > 1)} out"
        )
    return book
