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

#: At most this many notes are kept for one settled plan.
MAX_NOTES = 100
#: A note is cut to this many characters.
MAX_NOTE_LENGTH = 1000
#: Work whose start shifts by no more than this many seconds does not count as moved.
NEGLIGIBLE_SHIFT = 300
#: A smaller change of the expected cost would be shown as 0.00.
MIN_COST_CHANGE = 0.005


class Note(Model):
    """One sentence about something that a plan changed."""

    text: str
    #: The id of the event that caused it, if that is known.
    event: str | None
    #: The order that it is about, if any.
    order: str | None


class Change(Model):
    """What a settled plan did about the events whose seqs are above `after` and no higher than `upto`."""

    after: int
    upto: int
    as_of: int
    summary: str
    notes: list[Note]


class ChangeLog:
    """A reader of one shop's messages that sums up what changed from each settled plan to the next."""

    def __init__(self, settled: Plan | None) -> None:
        """Starts from the shop's last settled plan, if it has one."""
        self._settled = settled
        #: The alerts since that plan.
        self._notes: deque[Note] = deque(maxlen=MAX_NOTES)

    def observe(self, payload: object) -> Iterator[Change | Moves | Alert]:
        """Reads the payload of a message, and yields what the store should keep of it.

        An error alert is about the daemon, and is yielded as it is. Any other becomes a note in the next `Change`.
        """
        if isinstance(payload, Alert) and payload.severity == "error":
            yield payload
        elif isinstance(payload, Alert):
            self._notes.append(Note(text=payload.message[:MAX_NOTE_LENGTH], event=payload.event, order=payload.order))
        elif isinstance(payload, Plan) and payload.stage == "settled":
            yield from self._compare_with_previous(payload)

    def _compare_with_previous(self, plan: Plan) -> Iterator[Change | Moves]:
        previous = self._settled
        self._settled = plan
        if isinstance(previous, AssemblyPlan) and isinstance(plan, AssemblyPlan):
            moves = [Move.model_validate(row, from_attributes=True) for row in _moved_rows(previous, plan)]
            if moves:
                yield Moves(version=plan.version, as_of=plan.as_of, moves=moves)

        mentioned_orders = {note.order for note in self._notes}
        promise_notes = _first_promise_notes(previous.promises if previous else [], plan, mentioned_orders)
        notes = [*self._notes, *islice(promise_notes, MAX_NOTES)]
        self._notes.clear()
        if notes or previous is None or previous.seq < plan.seq:
            yield Change(
                after=previous.seq if previous else 0,
                upto=plan.seq,
                as_of=plan.as_of,
                summary=_summary(previous, plan),
                notes=notes[:MAX_NOTES],
            )


def _moved_rows(before: AssemblyPlan, after: AssemblyPlan) -> list[Row]:
    """Returns the rows that a replan has moved, as they were. A plan that only follows the clock has moved none."""
    if not (after.iterations or after.moved.operations or after.moved.mean_shift > NEGLIGIBLE_SHIFT):
        return []
    planned = {(row.order, row.operation): row for row in after.operations if row.state == "planned"}
    moved = []
    for old in before.operations:
        new = planned.get((old.order, old.operation))
        if new and (new.machine != old.machine or abs(new.start - old.start) > NEGLIGIBLE_SHIFT):
            moved.append(old)
    return moved


def _first_promise_notes(earlier: Iterable[Promise], plan: Plan, mentioned_orders: set[str | None]) -> Iterator[Note]:
    """Yields a note for each first promise that no alert has mentioned. An alert does so only if it is late."""
    known_orders = mentioned_orders.union(promise.order for promise in earlier)
    for promise in plan.promises:
        if promise.order not in known_orders and promise.promised:
            date = local(promise.promised, ZoneInfo(plan.timezone), deadline=True)
            yield Note(text=f"{promise.order} is promised for {date}", event=None, order=promise.order)


def _summary(previous: Plan | None, plan: Plan) -> str:
    parts = []
    if isinstance(plan, AssemblyPlan) and plan.moved.operations:
        noun = "operations" if plan.moved.operations > 1 else "operation"
        parts.append(f"{plan.moved.operations:,} {noun} rearranged")
    cost_change = plan.cost["expected"] - (previous.cost["expected"] if previous else 0)
    if abs(cost_change) >= MIN_COST_CHANGE:
        parts.append(f"expected cost {'up' if cost_change > 0 else 'down'} by {abs(cost_change):,.2f}")
    return f"Plan {plan.version}: {', '.join(parts) or 'the same expected cost'}"
