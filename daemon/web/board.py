"""What is new, and what each replan changed, which the store does not say. The loop writes, and the server reads."""

import secrets
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

from daemon.contract.api import Move, Moves
from daemon.contract.assembly import AssemblyPlan, Row
from daemon.contract.messages import Alert, Plan, Promise
from daemon.contract.topics import Message
from daemon.contract.values import local

#: Settled plans whose changes are remembered, and sentences for each.
MOST_CHANGES, MOST_NOTES = 300, 100
#: In seconds. Work that shifts by less has not moved.
SLIGHT = 300


class Note(NamedTuple):
    text: str
    #: The id of the event that caused it, or else the order that it is about.
    event: str | None
    order: str | None


class Change(NamedTuple):
    """What a settled plan did about the events after one seq and up to another."""

    after: int
    upto: int
    as_of: int
    summary: str
    notes: list[Note]


class ShopBoard:
    def __init__(self) -> None:
        self.plan: Plan | None = None
        self.settled: Plan | None = None
        self.changes: deque[Change] = deque(maxlen=MOST_CHANGES)
        #: About the daemon, rather than about a plan.
        self.errors: deque[Alert] = deque(maxlen=MOST_NOTES)
        self._notes: deque[Note] = deque(maxlen=MOST_NOTES)
        #: The version and time of the last replan that moved any work, and that work as it was before.
        self._moved: tuple[int | None, int | None, list[Row]] = None, None, []
        self._start, self._heard = secrets.token_hex(4), 0

    @property
    def revision(self) -> str:
        return f"{self._start}-{self._heard}"

    def hear(self, payload: object) -> None:
        if isinstance(payload, Alert) and payload.severity == "error":
            self.errors.append(payload)
        elif isinstance(payload, Alert):
            self._notes.append(Note(payload.message, payload.event, payload.order))
        elif isinstance(payload, Plan):
            self.plan = payload
            if payload.stage == "settled":
                self._settle(payload)
        self.touch()

    def touch(self) -> None:
        """Gives it a new revision."""
        self._heard += 1

    def moves(self) -> Moves:
        version, as_of, rows = self._moved
        moves = [Move.model_validate(row, from_attributes=True) for row in rows]
        return Moves(version=version, as_of=as_of, moves=moves)

    def _settle(self, plan: Plan) -> None:
        before, self.settled = self.settled, plan
        if isinstance(before, AssemblyPlan) and isinstance(plan, AssemblyPlan) and _is_replan(plan):
            self._moved = (plan.version, plan.as_of, rows) if (rows := _moved(before, plan)) else self._moved
        notes = [*self._notes, *_promised(before.promises if before else [], plan, {n.order for n in self._notes})]
        if notes or before is None or before.seq < plan.seq:
            change = Change(
                before.seq if before else 0, plan.seq, plan.as_of, _summary(before, plan), notes[:MOST_NOTES]
            )
            self.changes.append(change)
        self._notes.clear()


class Board:
    def __init__(self) -> None:
        self.shops = defaultdict[str, ShopBoard](ShopBoard)

    def hear(self, messages: Iterable[Message]) -> None:
        for address, payload in messages:
            self.shops[address.shop].hear(payload)


def _is_replan(plan: AssemblyPlan) -> bool:
    return bool(plan.iterations or plan.moved.operations or plan.moved.mean_shift > SLIGHT)


def _moved(before: AssemblyPlan, after: AssemblyPlan) -> list[Row]:
    now = {(row.order, row.operation): row for row in after.operations if row.state == "planned"}
    pairs = ((was, now.get((was.order, was.operation))) for was in before.operations)
    return [was for was, row in pairs if row and (row.machine != was.machine or abs(row.start - was.start) > SLIGHT)]


def _promised(before: Iterable[Promise], plan: Plan, told: set[str | None]) -> Iterator[Note]:
    """First promises, of which an alert tells only if they are late."""
    known = told.union(promise.order for promise in before)
    for promise in plan.promises:
        if promise.order not in known and promise.promised:
            date = local(promise.promised, ZoneInfo(plan.timezone), deadline=True)
            yield Note(f"{promise.order} is promised for {date}", None, promise.order)


def _summary(before: Plan | None, plan: Plan) -> str:
    parts, gain = [], plan.cost["expected"] - (before.cost["expected"] if before else 0)
    if isinstance(plan, AssemblyPlan) and (count := plan.moved.operations):
        parts.append(f"{count:,} operation{'s' * (count > 1)} rearranged")
    if abs(gain) >= 0.005:
        parts.append(f"expected cost {'up' if gain > 0 else 'down'} by {abs(gain):,.2f}")
    return f"Plan {plan.version}: {', '.join(parts) or 'the same expected cost'}"
