"""Works out what each replan changed, for the page's list of events."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from zoneinfo import ZoneInfo

from daemon.contract.api import Move, Moves
from daemon.contract.assembly import AssemblyPlan, Row
from daemon.contract.fields import Model
from daemon.contract.messages import Alert, Plan, Promise
from daemon.contract.values import local

#: The sentences that are kept for one settled plan, and the characters of each.
MOST_NOTES, LONGEST_NOTE = 100, 1000
#: In seconds. Work that shifts by less has not moved.
SLIGHT = 300


class Note(Model):
    """One sentence about something that a plan changed."""

    text: str
    #: The id of the event that caused it, or else the order that it is about.
    event: str | None
    order: str | None


class Change(Model):
    """What a settled plan did about the events after one seq and up to another."""

    after: int
    upto: int
    as_of: int
    summary: str
    notes: list[Note]


class ChangeLog:
    """Follows what one shop publishes."""

    def __init__(self, settled: Plan | None) -> None:
        self._settled = settled
        self._notes: deque[Note] = deque(maxlen=MOST_NOTES)

    def hear(self, payload: object) -> Iterator[Change | Moves | Alert]:
        """Yields what is worth keeping of a message. The alerts among that are about the daemon, not about a plan."""
        if isinstance(payload, Alert) and payload.severity == "error":
            yield payload
        elif isinstance(payload, Alert):
            self._notes.append(Note(text=payload.message[:LONGEST_NOTE], event=payload.event, order=payload.order))
        elif isinstance(payload, Plan) and payload.stage == "settled":
            yield from self._settle(payload)

    def _settle(self, plan: Plan) -> Iterator[Change | Moves]:
        before, self._settled = self._settled, plan
        if isinstance(before, AssemblyPlan) and isinstance(plan, AssemblyPlan) and (rows := _moved(before, plan)):
            moves = [Move.model_validate(row, from_attributes=True) for row in rows]
            yield Moves(version=plan.version, as_of=plan.as_of, moves=moves)
        told = {note.order for note in self._notes}
        notes = [*self._notes, *islice(_promised(before.promises if before else [], plan, told), MOST_NOTES)]
        self._notes.clear()
        if notes or before is None or before.seq < plan.seq:
            after, summary = before.seq if before else 0, _summary(before, plan)
            yield Change(after=after, upto=plan.seq, as_of=plan.as_of, summary=summary, notes=notes[:MOST_NOTES])


def _moved(before: AssemblyPlan, after: AssemblyPlan) -> list[Row]:
    """Returns the rows that a replan has moved, as they were. A plan that only follows the clock has moved none."""
    if not (after.iterations or after.moved.operations or after.moved.mean_shift > SLIGHT):
        return []
    now = {(row.order, row.operation): row for row in after.operations if row.state == "planned"}
    pairs = ((was, now.get((was.order, was.operation))) for was in before.operations)
    return [was for was, row in pairs if row and (row.machine != was.machine or abs(row.start - was.start) > SLIGHT)]


def _promised(before: Iterable[Promise], plan: Plan, told: set[str | None]) -> Iterator[Note]:
    """First promises, of which an alert tells only if they are late."""
    known = told.union(promise.order for promise in before)
    for promise in plan.promises:
        if promise.order not in known and promise.promised:
            date = local(promise.promised, ZoneInfo(plan.timezone), deadline=True)
            yield Note(text=f"{promise.order} is promised for {date}", event=None, order=promise.order)


def _summary(before: Plan | None, plan: Plan) -> str:
    parts, gain = [], plan.cost["expected"] - (before.cost["expected"] if before else 0)
    if isinstance(plan, AssemblyPlan) and (count := plan.moved.operations):
        parts.append(f"{count:,} operation{'s' * (count > 1)} rearranged")
    if abs(gain) >= 0.005:
        parts.append(f"expected cost {'up' if gain > 0 else 'down'} by {abs(gain):,.2f}")
    return f"Plan {plan.version}: {', '.join(parts) or 'the same expected cost'}"
