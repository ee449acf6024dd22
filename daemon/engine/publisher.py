"""Turns a checked draft into the plan in force and the messages that go with it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from daemon.contract.events import (
    Entry,
    EventRetracted,
    OrderCancelled,
    OrderChanged,
    OrderCreated,
    OrderEvent,
    OrderHeld,
    subject_of,
)
from daemon.contract.kinds import KINDS
from daemon.contract.messages import Alert, Plan, Stage
from daemon.contract.record import Learned, Record
from daemon.contract.settings import ShopSettings
from daemon.contract.topics import Address, Message
from daemon.contract.values import DAY
from daemon.engine.journal import Journal, StoredState
from daemon.engine.promises import PromiseKeeper
from daemon.engine.reasons import plan_alert
from daemon.engine.record import PromiseRecord
from daemon.shops.protocol import DraftPlan, Explanation, ShopSnapshot

#: An alert about thawed work names this many operations, and counts the rest.
MAX_LISTED_OPERATIONS = 5


def error_alert(shop: str, now: int | None, code: str, message: str) -> Message:
    """Returns the message of an alert of severity "error", which is about the daemon rather than a plan."""
    return Message(Address(shop, "alerts"), Alert(shop=shop, at=now, code=code, severity="error", message=message))


class Publisher:
    """What one shop has published: its plans, promises, record and dispatch lists. Only changes are published again."""

    def __init__(self, shop: str, settings: ShopSettings, journal: Journal, stored: StoredState) -> None:
        """Starts from what the store says was last published."""
        self._shop = shop
        self._settings = settings
        self._journal = journal
        #: The plan in force, and the last settled one.
        self.plan = stored.plan
        self.settled = stored.settled
        self._version = stored.version
        settled_at = stored.settled.as_of if stored.settled else 0
        self.promises = PromiseKeeper(shop, settings, stored.promises, settled_at)
        self.record = PromiseRecord(settings, stored.notes, settled_at)
        #: The figures of the published record whose change makes it due again.
        self._record_key: object = None
        #: The rows of each machine's published dispatch list. They are None after a start, so each is sent again.
        self._dispatched: Mapping[str, Sequence[object] | None] = dict.fromkeys(stored.dispatched)

    def publish(
        self, snapshot: ShopSnapshot, draft: DraftPlan, stage: Stage, causes: Sequence[Entry], learned: Learned | None
    ) -> list[Message]:
        """Puts a draft in force under the next version, and returns the messages to send.

        The plan comes last, so whoever has seen it has been sent all that goes with it. Only a settled plan makes or
        moves promises. `causes` are the events since the last settled plan.
        """
        messages: list[Message] = []
        if stage == "settled":
            reverted_orders = self._undo_retracted(causes)
            promises, messages = self.promises.settle(draft, snapshot.closed, causes)
            self._journal.save_notes(self._shop, self.record.update(promises, draft, snapshot.closed, reverted_orders))
            messages += self._record_if_due(learned, draft.plan.as_of)
            messages += map(self._alert_message, self._settled_plan_alerts(snapshot, draft, causes))
        else:
            promises = self.promises.with_new_forecasts(draft)
        self._version += 1
        plan = draft.plan.model_copy(update={"version": self._version, "stage": stage, "promises": promises})
        messages += map(self._alert_message, self._thaw_alerts(draft, causes))
        messages += self._changed_dispatch_lists(plan, snapshot.dispatch(plan))
        self.plan = plan
        if stage == "settled":
            self.settled = plan
        return [*messages, Message(Address(self._shop, "plan"), plan)]

    def _undo_retracted(self, causes: Sequence[Entry]) -> set[str]:
        """Takes the traces of retracted events out of the promises and the record.

        Returns the orders for which a change, hold or cancellation has been taken back.
        """
        reverted_orders = set()
        for entry in causes:
            if not isinstance(entry.event, EventRetracted) or entry.event.target is None:
                continue
            target = entry.event.target.event
            subject = subject_of(entry)
            if isinstance(target, OrderCreated):
                self.promises.erase(target.order)
                self._journal.save_notes(self._shop, self.record.erase(target.order))
            elif isinstance(subject, OrderEvent):
                revived = self.record.revive(subject.order)
                if revived:
                    closure, first_promised = revived
                    self.promises.revive(subject.order, closure, first_promised)
                if isinstance(target, OrderChanged | OrderHeld | OrderCancelled):
                    reverted_orders.add(subject.order)
        return reverted_orders

    def _record_if_due(self, learned: Learned | None, now: int) -> Iterator[Message]:
        """Yields the shop's record if an order or outage has added to it, and otherwise once a day."""
        track_record = self.record.summary(now)
        counts = track_record.model_dump(exclude={"correction", "correction_if_late"})
        key = (counts, learned and learned.breakdowns, now // DAY)
        if key != self._record_key:
            self._record_key = key
            record = Record(shop=self._shop, as_of=now, promises=track_record, learned=learned)
            yield Message(Address(self._shop, "record"), record)

    def _settled_plan_alerts(
        self, snapshot: ShopSnapshot, draft: DraftPlan, causes: Sequence[Entry]
    ) -> Iterator[Alert]:
        """Yields an alert for each order that has become unplannable, and for each notice of this kind of shop."""
        unplanned_before = self.settled.unplanned if self.settled else ()
        for order in sorted(set(draft.plan.unplanned).difference(unplanned_before)):
            text = f"{order} cannot be planned, and has no promise: there will never be enough material or capacity"
            yield plan_alert(draft, order, draft.explain(order, causes), "order_unplanned", text, "warning")
        for notice in snapshot.notices(draft.plan, self.settled, causes):
            explanation = Explanation(notice.cause, notice.machine, "")
            yield plan_alert(draft, notice.order, explanation, notice.code, notice.message, "warning")

    def _thaw_alerts(self, draft: DraftPlan, causes: Sequence[Entry]) -> Iterator[Alert]:
        """Yields an alert for each order that has newly thawed work."""
        if not self._settings.frozen_window:
            return  # nobody counts on work staying put
        thawed_before = set(self.plan.thawed if self.plan else ())
        by_order = defaultdict(list)
        for thawed in draft.plan.thawed:
            if thawed not in thawed_before:
                by_order[thawed.order].append(f"{thawed.operation} ({thawed.reason})")
        for order, operations in by_order.items():
            explanation = draft.explain(order or "", causes)
            listed = ", ".join(operations[:MAX_LISTED_OPERATIONS])
            if len(operations) > MAX_LISTED_OPERATIONS:
                listed += f" and {len(operations) - MAX_LISTED_OPERATIONS} more"
            work = f"Frozen work of {order}" if order else "Frozen work"
            yield plan_alert(draft, order, explanation, "frozen_work_thawed", f"{work} was thawed: {listed}", "warning")

    def _changed_dispatch_lists(self, plan: Plan, work: Mapping[str, Sequence[object]]) -> Iterator[Message]:
        """Yields each dispatch list whose rows have changed, and clears those of machines that are gone."""
        previous = self._dispatched
        self._dispatched = work
        for machine in sorted(previous.keys() - work.keys()):
            yield Message(Address(self._shop, "dispatch", machine), None)
        for machine, rows in work.items():
            if rows != previous.get(machine):
                dispatch_list = KINDS[plan.kind].dispatch(
                    shop=self._shop, machine=machine, version=plan.version, as_of=plan.as_of, work=list(rows)
                )
                yield Message(Address(self._shop, "dispatch", machine), dispatch_list)

    def _alert_message(self, alert: Alert) -> Message:
        return Message(Address(self._shop, "alerts"), alert)
