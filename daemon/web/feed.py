"""A shop's latest events and rejections, each with what it changed."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate

from sqlite_utils import Database

from daemon.contract.api import FeedItem
from daemon.contract.messages import Alert, Receipt
from daemon.engine.changes import Change, Note
from daemon.engine.journal import Recorded, entries
from daemon.store import extracts
from daemon.store.changes import ChangeTable

#: Of events, and of rejections.
LENGTH = 200
LONGEST_EXCERPT = 500
#: The text of an event is remembered if its JSON is no longer than this.
LONGEST_REMEMBERED = 4000


def feed(db: Database, shop: str, kind: str) -> list[FeedItem]:
    """Newest first. An event about an earlier time stands where it arrived."""
    changes = ChangeTable(db)
    taken = [_item(kind, row) for row in extracts.latest(db, shop, LENGTH)]
    events, alerts = {item.seq: item for item in taken}, list[FeedItem]()
    for change in changes.latest(shop, Change):
        batch = [item for item in taken if change.after < (item.seq or 0) <= change.upto and item.status == "accepted"]
        events |= {item.seq: item for item in _explained(batch, change)}
        if change.after == change.upto:
            alerts += [FeedItem(at=change.as_of, status="alert", text=n.text, order=n.order) for n in change.notes]
    alerts += [FeedItem(at=alert.at, status="alert", text=alert.message) for alert in changes.latest(shop, Alert)]
    rejected = [_rejection(*row) for row in extracts.latest_rejections(db, shop, LENGTH, LONGEST_EXCERPT)]
    arrived = [*accumulate((item.at or 0 for item in taken), max), *(item.at or 0 for item in (*alerts, *rejected))]
    ordered = sorted(zip(arrived, [*events.values(), *alerts, *rejected], strict=True), key=lambda pair: pair[0])
    return [item for _, item in reversed(ordered)]


def _item(kind: str, row: Recorded) -> FeedItem:
    told = (_told if len(row.body) < LONGEST_REMEMBERED else _told.__wrapped__)(kind, row.body)
    status, retracted = "parked" if row.state == "parked" else "accepted", row.retracted_by is not None
    return told.model_copy(update={"seq": row.seq, "at": int(row.at), "status": status, "retracted": retracted})


@lru_cache(maxsize=4 * LENGTH)
def _told(kind: str, body: str) -> FeedItem:
    [(_, _, event)] = entries(kind, [(0, 0, body)])
    fields = {"id": event.id, "source": event.source, "order": getattr(event, "order", None)}
    return FeedItem(at=None, status="accepted", text=event.tell(), routine=event.routine, **fields)


def _explained(batch: Sequence[FeedItem], change: Change) -> Iterator[FeedItem]:
    """Events that came together were planned for together. What no single one caused goes to the last that was news."""

    def cause(note: Note) -> FeedItem:
        named = (item for item in batch if note.event and item.id == note.event)
        about = (item for item in batch if note.order and item.order == note.order and not item.routine)
        return next(named, None) or next(about, None) or max(batch, key=lambda item: (not item.routine, item.seq))

    causes = [cause(note) for note in change.notes] if batch else []
    others = f" (with {len(batch) - 1:,} other event{'s' * (len(batch) > 2)})" * (len(batch) > 1)
    for item in batch:
        own = [note.text for note, by in zip(change.notes, causes, strict=True) if by is item]
        yield item.model_copy(update={"changes": [*own, change.summary + others]})


def _rejection(at: float | None, receipt: str, sent: str) -> FeedItem:
    told = Receipt.model_validate_json(receipt)
    text = told.error.message if told.error else ""
    return FeedItem(
        at=int(at) if at else None,
        status="rejected",
        text=text,
        id=told.id,
        source=told.source,
        sent=sent,
    )
