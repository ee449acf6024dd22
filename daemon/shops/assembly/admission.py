"""The events that an assembly shop refuses."""

from collections import defaultdict
from collections.abc import Mapping
from typing import cast

from daemon.contract.assembly import AssemblyOrderChanged, AssemblyOrderCreated, OperationEvent
from daemon.contract.events import Entry, Event, MachineEvent
from daemon.contract.faults import Rejection, show, suggest
from daemon.contract.values import DAY, LONGEST_DURATION
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.order_history import AssemblyOrderHistory
from daemon.shops.assembly.routing import check_routing, resolve

LONGEST_ORDER = 10 * LONGEST_DURATION


def check_machine(event: Event, layout: AssemblyLayout) -> None:
    """Raises Rejection if a report names something other than one of the shop's machines."""
    if not isinstance(event, MachineEvent | OperationEvent) or event.machine is None or event.machine in layout.number:
        return
    name = event.machine
    if members := layout.settings.members.get(name):
        raise Rejection("unknown_machine", f"machine: {show(name)} is a group; use one of {', '.join(members)}")
    raise Rejection("unknown_machine", f"machine: no machine {show(name)}; {suggest(name, layout.number)}")


def check_terms(entry: Entry, orders: Mapping[str, AssemblyOrderHistory], layout: AssemblyLayout) -> None:
    """Raises Rejection if a new or changed order could not be made, or would lose work that has started."""
    if not isinstance(event := entry.event, AssemblyOrderCreated | AssemblyOrderChanged):
        return
    terms, history = event, orders.get(event.order)
    if event.operations:
        check_routing(event.operations, layout)
    if isinstance(event, AssemblyOrderChanged) and history:
        if reports := history.removes_started_work(event, entry.at, history.terms):
            assert isinstance(reports[0].event, OperationEvent)
            mend = f"keep it in the list or, if it has not, {reports[0].how_to_retract}"
            raise Rejection("work_started", f"operations: {show(reports[0].event.operation)} has started; {mend}")
        terms = history.terms.model_copy(update=event.changes)
    for operation in terms.operations or ():
        pieces = operation.quantity or (terms.quantity or 1) * operation.per_unit
        if operation.per_piece and any(each * pieces > LONGEST_DURATION for _, each in operation.times.values()):
            fault = f"quantity: {pieces} pieces would take {operation.id} more than ten years"
            raise Rejection("invalid_event", f"{fault}; check it, and the unit of `per_piece`")
    if terms.operations:
        _check_length(terms, layout)


def _check_length(terms: AssemblyOrderCreated | AssemblyOrderChanged, layout: AssemblyLayout) -> None:
    """Raises Rejection if an order would take more than a century even with the shop to itself, day and night."""
    operations = terms.operations or ()
    if len(operations) * 2 * LONGEST_DURATION <= LONGEST_ORDER:
        return
    ends, work = dict[str, float](), defaultdict[frozenset[int], float](float)
    for name, step in resolve(cast(AssemblyOrderCreated, terms), layout).items():
        least = min((mode.mean for mode in step.modes), default=0.0)
        ends[name] = least + max((ends[before] for before in step.after), default=0.0)
        work[frozenset(mode.machine for mode in step.modes if layout.stations[mode.machine].machine)] += least
    length = max([*ends.values(), *(total / len(machines) for machines, total in work.items() if machines)])
    if length > LONGEST_ORDER:
        fault = f"operations: together they would take at least {length / (366 * DAY):,.0f} years"
        raise Rejection("invalid_event", f"{fault}, and the limit is 100; check the unit of their times")
