"""Builds the feed of a shop's latest events, rejections and alerts, with what each event changed."""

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

#: The feed has at most this many events, and as many rejections.
FEED_LENGTH = 200
#: A rejection shows at most this many characters of what was sent.
MAX_EXCERPT = 500
#: The description of an event is cached if its JSON has fewer characters than this.
MAX_CACHED_BODY = 4000


def build_feed(db: Database, shop: str, kind: str) -> list[FeedItem]:
    """Returns a shop's feed, the newest item first. An event about an earlier time stands where it arrived."""
    change_table = ChangeTable(db)
    events = [_event_item(kind, row) for row in extracts.latest(db, shop, FEED_LENGTH)]
    explained = {item.seq: item for item in events}
    alerts = []
    for change in change_table.latest(shop, Change):
        batch = [item for item in events if change.after < (item.seq or 0) <= change.upto and item.status == "accepted"]
        for item in _with_changes(batch, change):
            explained[item.seq] = item
        if change.after == change.upto:  # no event led to this plan, so its notes stand by themselves
            for note in change.notes:
                alerts.append(FeedItem(at=change.as_of, status="alert", text=note.text, order=note.order))
    for alert in change_table.latest(shop, Alert):
        alerts.append(FeedItem(at=alert.at, status="alert", text=alert.message))
    rejections = [_rejection_item(*row) for row in extracts.latest_rejections(db, shop, FEED_LENGTH, MAX_EXCERPT)]
    return _newest_first(list(explained.values()), alerts + rejections)


def _newest_first(events: list[FeedItem], others: list[FeedItem]) -> list[FeedItem]:
    """Merges events, given in the order of their arrival, with other items.

    An event counts as having arrived at the latest time that it or any event before it bears.
    """
    arrivals = list(accumulate((item.at or 0 for item in events), max))
    arrivals += [item.at or 0 for item in others]
    oldest_first = sorted(zip(arrivals, events + others, strict=True), key=lambda pair: pair[0])
    return [item for _, item in reversed(oldest_first)]


def _event_item(kind: str, row: Recorded) -> FeedItem:
    describe = _describe_cached if len(row.body) < MAX_CACHED_BODY else _describe
    return describe(kind, row.body).model_copy(
        update={
            "seq": row.seq,
            "at": int(row.at),
            "status": "parked" if row.state == "parked" else "accepted",
            "retracted": row.retracted_by is not None,
        }
    )


def _describe(kind: str, body: str) -> FeedItem:
    """Returns an item with those fields that follow from an event's JSON alone."""
    [entry] = entries(kind, [(0, 0, body)])  # its seq and time do not matter here
    event = entry.event
    return FeedItem(
        at=None,
        status="accepted",
        text=event.tell(),
        routine=event.routine,
        id=event.id,
        source=event.source,
        order=getattr(event, "order", None),
    )


_describe_cached = lru_cache(maxsize=4 * FEED_LENGTH)(_describe)


def _with_changes(batch: Sequence[FeedItem], change: Change) -> Iterator[FeedItem]:
    """Yields the events that one plan covered, each with the notes that it caused and then the plan's summary."""
    if not batch:
        return
    summary = change.summary
    if other_count := len(batch) - 1:
        noun = "event" if other_count == 1 else "events"
        summary += f" (with {other_count:,} other {noun})"
    causes = [_cause_of(note, batch) for note in change.notes]
    for item in batch:
        texts = [note.text for note, cause in zip(change.notes, causes, strict=True) if cause is item]
        yield item.model_copy(update={"changes": [*texts, summary]})


def _cause_of(note: Note, batch: Sequence[FeedItem]) -> FeedItem:
    """Returns the event under which a note is shown.

    That is the event that the note names, or else the first about its order that is not routine. Failing both, it is
    the last event that is not routine, or the last of all.
    """
    for item in batch:
        if note.event and item.id == note.event:
            return item
    for item in batch:
        if note.order and item.order == note.order and not item.routine:
            return item
    return max(batch, key=lambda item: (not item.routine, item.seq))


def _rejection_item(at: float | None, receipt_json: str, excerpt: str) -> FeedItem:
    receipt = Receipt.model_validate_json(receipt_json)
    return FeedItem(
        at=int(at) if at else None,
        status="rejected",
        text=receipt.error.message if receipt.error else "",
        id=receipt.id,
        source=receipt.source,
        sent=excerpt,
    )
