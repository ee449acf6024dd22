"""Rejects the events that an assembly shop cannot apply."""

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

#: No order may need more seconds than this, which is a century.
LONGEST_ORDER = 10 * LONGEST_DURATION
#: An operation's fixed time and the time for its pieces may each reach the limit on a duration.
LONGEST_OPERATION = 2 * LONGEST_DURATION
YEAR = 366 * DAY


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
    event = entry.event
    if not isinstance(event, AssemblyOrderCreated | AssemblyOrderChanged):
        return
    if event.operations:
        check_routing(event.operations, layout)
    terms = event
    history = orders.get(event.order)
    if isinstance(event, AssemblyOrderChanged) and history:
        _check_keeps_started_work(event, entry.at, history)
        terms = history.terms.model_copy(update=event.changes)
    _check_piece_times(terms)
    _check_length(terms, layout)


def _check_keeps_started_work(change: AssemblyOrderChanged, at: float, history: AssemblyOrderHistory) -> None:
    """Raises Rejection if a change leaves out an operation that had been reported on by then."""
    reports = history.reports_of_removed_steps(change, at, history.terms)
    if reports:
        first = reports[0]
        assert isinstance(first.event, OperationEvent)
        remedy = f"keep it in the list or, if it has not, {first.how_to_retract}"
        raise Rejection("work_started", f"operations: {show(first.event.operation)} has started; {remedy}")


def _check_piece_times(terms: AssemblyOrderCreated | AssemblyOrderChanged) -> None:
    """Raises Rejection if the pieces of any operation would take longer than a duration may be."""
    for operation in terms.operations or ():
        pieces = operation.quantity or (terms.quantity or 1) * operation.per_unit
        if operation.per_piece and any(each * pieces > LONGEST_DURATION for _, each in operation.times.values()):
            fault = f"quantity: {pieces} pieces would take {operation.id} more than ten years"
            raise Rejection("invalid_event", f"{fault}; check it, and the unit of `per_piece`")


def _check_length(terms: AssemblyOrderCreated | AssemblyOrderChanged, layout: AssemblyLayout) -> None:
    """Raises Rejection if an order would take more than a century even with the shop to itself, day and night.

    It takes at least as long as its longest path, and as the work for each set of machines, shared evenly among them.
    """
    if len(terms.operations or ()) * LONGEST_OPERATION <= LONGEST_ORDER:
        return
    ends: dict[str, float] = {}
    work_by_machines: dict[frozenset[int], float] = defaultdict(float)
    for name, step in resolve(cast(AssemblyOrderCreated, terms), layout).items():
        shortest = min((mode.mean for mode in step.modes), default=0.0)
        ends[name] = shortest + max((ends[predecessor] for predecessor in step.after), default=0.0)
        machines = frozenset(mode.machine for mode in step.modes if layout.stations[mode.machine].machine)
        work_by_machines[machines] += shortest
    work_per_machine = [work / len(machines) for machines, work in work_by_machines.items() if machines]
    length = max([*ends.values(), *work_per_machine])
    if length > LONGEST_ORDER:
        fault = f"operations: together they would take at least {length / YEAR:,.0f} years"
        raise Rejection("invalid_event", f"{fault}, and the limit is 100; check the unit of their times")
