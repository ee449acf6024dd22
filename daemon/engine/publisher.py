"""Turns a checked draft into the plan in force and the messages that tell of it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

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
from daemon.engine.promises import Promises, alert_for
from daemon.engine.record import PromiseRecord
from daemon.shops.protocol import DraftPlan, Explanation, ShopSnapshot


def error_alert(shop: str, now: int | None, code: str, message: str) -> Message:
    return Message(Address(shop, "alerts"), Alert(shop=shop, at=now, code=code, severity="error", message=message))


class Publisher:
    def __init__(self, shop: str, settings: ShopSettings, journal: Journal, memory: StoredState) -> None:
        self._shop, self._settings, self._journal = shop, settings, journal
        self.plan, self.settled, self._version = memory.plan, memory.settled, memory.version
        self.promises = Promises(shop, settings, memory.promises, memory.settled.as_of if memory.settled else 0)
        self.record = PromiseRecord(settings, memory.notes, memory.settled.as_of if memory.settled else 0)
        #: What the published record rests on.
        self._evidence: object = None
        self._work: Mapping[str, Sequence[object] | None] = dict.fromkeys(memory.dispatched)

    def publish(
        self, snapshot: ShopSnapshot, draft: DraftPlan, stage: Stage, causes: Sequence[Entry], learned: Learned | None
    ) -> list[Message]:
        """The plan comes last, so whoever has seen it has been sent all that goes with it."""
        messages: list[Message] = []
        if stage == "settled":
            undone = self._undo_retracted(causes)
            promises, messages = self.promises.settle(draft, snapshot.closed, causes)
            now = draft.plan.as_of
            self._journal.note(self._shop, self.record.follow(promises, draft, snapshot.closed, undone))
            messages += self._record(learned, now)
            for order in sorted(set(draft.plan.unplanned) - set(self.settled.unplanned if self.settled else ())):
                news = f"{order} cannot be planned, and has no promise: there will never be enough material or capacity"
                alert = alert_for(draft, order, draft.explain(order, causes), "order_unplanned", news, warning=True)
                messages.append(Message(Address(self._shop, "alerts"), alert))
            for code, news, name, machine, cause in snapshot.notices(draft.plan, self.settled, causes):
                alert = alert_for(draft, name, Explanation(cause, machine, ""), code, news, warning=True)
                messages.append(Message(Address(self._shop, "alerts"), alert))
        else:
            promises = self.promises.as_they_stand(draft)
        self._version += 1
        plan = draft.plan.model_copy(update={"version": self._version, "stage": stage, "promises": promises})
        messages += [*self._thaw_alerts(draft, causes), *self._dispatch_lists(plan, snapshot.dispatch(plan))]
        self.plan = plan
        if stage == "settled":
            self.settled = plan
        return [*messages, Message(Address(self._shop, "plan"), plan)]

    def _undo_retracted(self, causes: Sequence[Entry]) -> set[str]:
        """Takes what retracted events have left out of the promises and the record.

        Returns the orders for which a change, hold or cancellation has been taken back.
        """
        undone = set()
        for entry in (entry for entry in causes if isinstance(entry.event, EventRetracted)):
            target, subject = cast(EventRetracted, entry.event).target, subject_of(entry)
            if target and isinstance(target.event, OrderCreated):
                self.promises.strike_out(target.event.order)
                self._journal.note(self._shop, self.record.strike_out(target.event.order))
            elif target and isinstance(subject, OrderEvent):
                if forgotten := self.record.bring_back(subject.order):
                    self.promises.bring_back(subject.order, *forgotten)
                undone |= (
                    {subject.order} if isinstance(target.event, OrderChanged | OrderHeld | OrderCancelled) else set()
                )
        return undone

    def _record(self, learned: Learned | None, now: int) -> Iterator[Message]:
        """When an order or outage has added to it, and else once a day."""
        promises = self.record.summary(now)
        evidence = (
            promises.model_dump(exclude={"correction", "correction_if_late"}),
            learned and learned.breakdowns,
            now // DAY,
        )
        if evidence != self._evidence:
            self._evidence = evidence
            record = Record(shop=self._shop, as_of=now, promises=promises, learned=learned)
            yield Message(Address(self._shop, "record"), record)

    def _dispatch_lists(self, plan: Plan, work: Mapping[str, Sequence[object]]) -> Iterator[Message]:
        before, self._work = self._work, work
        for machine in sorted(before.keys() - work.keys()):
            yield Message(Address(self._shop, "dispatch", machine), None)
        for machine, rows in work.items():
            if rows != before.get(machine):
                listing = KINDS[plan.kind].dispatch(
                    shop=self._shop, machine=machine, version=plan.version, as_of=plan.as_of, work=list(rows)
                )
                yield Message(Address(self._shop, "dispatch", machine), listing)

    def _thaw_alerts(self, draft: DraftPlan, causes: Sequence[Entry]) -> Iterator[Message]:
        """One for each order. Without a frozen window nobody counts on work staying put."""
        if not self._settings.frozen_window:
            return
        told, by_order = set(self.plan.thawed if self.plan else ()), defaultdict(list)
        for thawed in draft.plan.thawed:
            if thawed not in told:
                by_order[thawed.order].append(f"{thawed.operation} ({thawed.reason})")
        for order, operations in by_order.items():
            why = draft.explain(order or "", causes)
            listed = ", ".join(operations[:5]) + (f" and {len(operations) - 5} more" if len(operations) > 5 else "")
            news = f"Frozen work{f' of {order}' if order else ''} was thawed: {listed}"
            alert = alert_for(draft, order, why, "frozen_work_thawed", news, warning=True)
            yield Message(Address(self._shop, "alerts"), alert)
