"""Puts into words why an order is promised for its date, and makes the alerts that name a cause."""

import re
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

from daemon.contract.events import ConfigChanged, Entry
from daemon.contract.messages import Alert, Promise, Severity, TimeSpent
from daemon.contract.values import HOUR, local
from daemon.shops.protocol import DraftPlan, Explanation
from daemon.shops.time_spent import hours

#: An id with such a run of digits and letters was made up by a program, and tells a planner nothing.
_GENERATED_ID = re.compile(r"[0-9a-f]{12}", re.IGNORECASE)
#: An allowance for uncertainty that is shorter than this many seconds is not mentioned.
MIN_ALLOWANCE = 360
#: The text of a reason names this many of the things that would help.
MAX_LISTED_REMEDIES = 2


class Reason(NamedTuple):
    """The fields of a promise that explain its date. All but `text` are as in `Promise`."""

    #: The whole reason in words, but without the caveat about assumed repairs.
    text: str | None = None
    cause: str | None = None
    cause_seq: int | None = None
    since_seq: int = 0
    time_spent: Sequence[TimeSpent] = ()
    would_help: Sequence[str] = ()

    @classmethod
    def of(cls, promise: Promise | None) -> "Reason":
        """Returns the reason that a promise has been given. The text for a held order is only its cause."""
        if promise is None or promise.promised is None:
            return cls()
        text = (promise.reason or "").removesuffix(repair_caveat(promise.assumed_repairs)).removesuffix("; ") or None
        return cls(
            text=promise.cause if promise.held else text,
            cause=promise.cause,
            cause_seq=promise.cause_seq,
            since_seq=promise.since_seq,
            time_spent=promise.time_spent,
            would_help=promise.would_help,
        )

    def with_time_spent(
        self, explanation: Explanation, now: int, achievable: int, zone: tzinfo, note: str = ""
    ) -> "Reason":
        """Returns the same cause with where the order's time goes from `now` to `achievable`, and what would help.

        The time that the explanation does not cover is put down to uncertainty. A `note` follows the cause.
        """
        time_spent = list(explanation.time_spent)
        clauses = [self.cause, note]
        if time_spent:
            allowance = achievable - now - HOUR * sum(part.hours for part in time_spent)
            clauses.append(f"as of {local(now, zone)} it needs {explanation.time_in_words}")
            if allowance >= MIN_ALLOWANCE:
                time_spent.append(TimeSpent(cause="uncertainty", hours=round(allowance / HOUR, 2)))
                clauses.append(f"{hours(allowance)} more are allowed for uncertainty")
        if explanation.would_help:
            clauses.append(f"what would help: {', or '.join(explanation.would_help[:MAX_LISTED_REMEDIES])}")
        text = "; ".join(filter(None, clauses))
        return self._replace(text=text, time_spent=time_spent, would_help=explanation.would_help)

    def without_time_spent(self) -> "Reason":
        """Returns the same cause alone, for an order that is closed."""
        return self._replace(text=self.cause or self.text, time_spent=(), would_help=())

    def promise_fields(self, assumed_repairs: Sequence[str] = ()) -> dict[str, object]:
        """Returns it as fields of a promise, with a caveat about the machines whose repair time is assumed."""
        return {
            "reason": "; ".join(filter(None, (self.text, repair_caveat(assumed_repairs)))) or None,
            "cause": self.cause,
            "cause_seq": self.cause_seq,
            "since_seq": self.since_seq,
            "time_spent": list(self.time_spent),
            "would_help": list(self.would_help),
            "assumed_repairs": list(assumed_repairs),
        }


def cause_in_words(entry: Entry | None, zone: tzinfo) -> str:
    """Says what happened, and names the event by its id or, if that means nothing to a planner, by its time.

    None stands for a delay that no event has caused.
    """
    if entry is None:
        return "time has passed without the reports that were due"
    event = entry.event
    if isinstance(event, ConfigChanged):
        return event.tell()
    has_readable_id = event.id and not _GENERATED_ID.search(event.id.replace("-", ""))
    reference = f"event {event.id}" if has_readable_id else local(int(entry.at), zone)
    return f"{event.tell()} ({reference})"


def repair_caveat(machines: Sequence[str]) -> str:
    """Says that a forecast assumes the repair times of those machines. It is empty once none of them is down."""
    return f"nobody has said when {' or '.join(machines)} is back, so its repair time is assumed" if machines else ""


def plan_alert(
    draft: DraftPlan, order: str | None, explanation: Explanation, code: str, message: str, severity: Severity
) -> Alert:
    """Returns an alert about a plan, which names the machine and the event that the explanation points to."""
    return Alert(
        shop=draft.plan.shop,
        at=draft.plan.as_of,
        code=code,
        severity=severity,
        message=message,
        order=order,
        machine=explanation.machine,
        event=explanation.event.event.id if explanation.event else None,
    )
