"""Puts into words why an order is promised for the date that it is."""

import re
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

from daemon.contract.events import ConfigChanged, Entry
from daemon.contract.messages import Promise, TimeSpent
from daemon.contract.values import local
from daemon.shops.protocol import Explanation
from daemon.shops.time_spent import hours

#: An id with such a run of digits and letters was made up by a program, and tells a planner nothing.
_GENERATED = re.compile(r"[0-9a-f]{12}", re.IGNORECASE)
#: An allowance for uncertainty that is shorter than so many seconds is not mentioned.
LEAST_ALLOWANCE = 360


class Reason(NamedTuple):
    """The fields of a promise that explain its date."""

    #: All of it in words, but without the caveat about assumed repairs.
    text: str | None = None
    cause: str | None = None
    cause_seq: int | None = None
    since_seq: int = 0
    time_spent: Sequence[TimeSpent] = ()
    would_help: Sequence[str] = ()

    @classmethod
    def of(cls, promise: Promise | None) -> "Reason":
        """Returns the reason that a promise has been given. That of a held order is only its cause."""
        if promise is None or promise.promised is None:
            return cls()
        text = (promise.reason or "").removesuffix(caveat(promise.assumed_repairs)).removesuffix("; ") or None
        own = promise.cause, promise.cause_seq, promise.since_seq, promise.time_spent, promise.would_help
        return cls(promise.cause if promise.held else text, *own)

    def with_account(self, why: Explanation, now: int, achievable: int, zone: tzinfo, note: str = "") -> "Reason":
        """Returns the same cause with where the order's time goes from `now` to `achievable`, and what would help."""
        spent, words = list(why.time_spent), [self.cause, note]
        if spent:
            allowance = achievable - now - 3600 * sum(part.hours for part in spent)
            words.append(f"as of {local(now, zone)} it needs {why.holdup}")
            if allowance >= LEAST_ALLOWANCE:
                spent.append(TimeSpent(cause="uncertainty", hours=round(allowance / 3600, 2)))
                words.append(f"{hours(allowance)} more are allowed for uncertainty")
        words += [f"what would help: {', or '.join(why.would_help[:2])}"] if why.would_help else []
        return self._replace(text="; ".join(filter(None, words)), time_spent=spent, would_help=why.would_help)

    def without_account(self) -> "Reason":
        """Returns the same cause alone, for a promise that is no longer later than due."""
        return self._replace(text=self.cause or self.text, time_spent=(), would_help=())

    def fields(self, assumed_repairs: Sequence[str] = ()) -> dict[str, object]:
        """Returns it as the fields of a promise."""
        text = "; ".join(filter(None, (self.text, caveat(assumed_repairs)))) or None
        lists = {"time_spent": self.time_spent, "would_help": self.would_help, "assumed_repairs": assumed_repairs}
        seqs = {"cause_seq": self.cause_seq, "since_seq": self.since_seq}
        return {"reason": text, "cause": self.cause, **seqs, **{key: list(own) for key, own in lists.items()}}


def cause_in_words(entry: Entry | None, zone: tzinfo) -> str:
    """Says what happened, and names the event by its id or, if that means nothing to a planner, by its time."""
    if entry is None:
        return "time has passed without the reports that were due"
    event = entry.event
    if isinstance(event, ConfigChanged):
        return event.tell()
    readable = event.id and not _GENERATED.search(event.id.replace("-", ""))
    return f"{event.tell()} ({f'event {event.id}' if readable else local(int(entry.at), zone)})"


def caveat(machines: Sequence[str]) -> str:
    """Says that a forecast rests on assumed repair times. It lasts only as long as those outages."""
    return f"nobody has said when {' or '.join(machines)} is back, so its repair time is assumed" if machines else ""
