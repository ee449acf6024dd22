"""Reads the order book of a simulation from events, which it checks as the daemon would."""

from collections.abc import Iterable
from typing import NamedTuple

from daemon.contract.assembly import AssemblyOrderCreated, AssemblySettings
from daemon.contract.events import Entry
from daemon.contract.faults import Rejection
from daemon.contract.values import name_in
from daemon.engine.parsing import parse
from daemon.shops.assembly import AssemblyShop
from daemon.simulation.trials.scenario import TrialOrder


class Book(NamedTuple):
    """The valid orders among some events, with messages for the user about the rest."""

    orders: list[TrialOrder]
    #: There is one for each event that the daemon would reject, which names its place.
    faults: list[str]
    warnings: list[str]


def read_book(items: Iterable[object], name: str, settings: AssemblySettings, now: int) -> Book:
    """Returns the orders that the `order.created` events among `items` give the shop `name`.

    Other valid events, and those of other shops, are left out with one warning. An order without `at` arrives with the
    earliest that has one, or else `now`.
    """
    shop = AssemblyShop(name, settings, {})
    accepted: list[AssemblyOrderCreated] = []
    faults: list[str] = []
    warnings: list[str] = []
    left_out = 0
    for number, item in enumerate(items, 1):
        if name_in(item, "shop") not in (None, name):
            left_out += 1
            continue
        order = name_in(item, "order")
        place = f"event {number} (order {order})" if order else f"event {number}"
        submission = parse(item, name, settings)
        event = submission.outcome
        if isinstance(event, Rejection):
            faults.append(f"{place}: {event.message}")
            continue
        if not isinstance(event, AssemblyOrderCreated):
            left_out += 1
            continue
        try:
            entry = Entry(number, event.at or now, settings.complete(event))
            shop.admit(entry, None)
        except Rejection as rejection:
            faults.append(f"{place}: {rejection.message}")
            continue
        shop.apply(entry)
        accepted.append(shop.orders[order or ""].terms)
        warnings += [f"{place}: {warning}" for warning in submission.warnings]

    if left_out:
        others = "1 other" if left_out == 1 else f"{left_out} others"
        warnings.append(f"Only this shop's order.created events are simulated, which leaves {others} out")
    first_arrival = min((terms.at for terms in accepted if terms.at), default=now)
    orders = [TrialOrder.of(shop.layout, terms, int(terms.at or first_arrival)) for terms in accepted]
    return Book(orders, faults, warnings)
