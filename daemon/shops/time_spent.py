"""Sums up by cause where an order's time goes, and words that and what a planner could do about it."""

from collections import Counter, defaultdict
from typing import Literal, NamedTuple

from daemon.contract.events import Entry
from daemon.contract.messages import TimeSpent
from daemon.shops.protocol import Explanation

Cause = Literal[
    "work", "outside_work", "closed", "queue", "changeover", "outage", "material", "hold", "pin", "planned_wait"
]
#: A cause that takes less than this share of the time is not worth a remedy.
MIN_SHARE_FOR_REMEDY = 0.1
#: Intervals that are shorter than this many seconds come from rounding, and are left out.
MIN_INTERVAL = 30
MINUTE = 60
HOUR = 3600


class _Place(NamedTuple):
    """The place where some time is spent."""

    machine: str | None
    #: The words that complete the cause's phrase: the step, the work that is ahead in a queue, or a date.
    detail: str


class _CauseTotal(NamedTuple):
    """The seconds that one cause takes in all, and the place where it takes the most."""

    cause: Cause
    seconds: int
    place: _Place


class TimeAccount:
    """An account that collects the intervals between now and an order's completion."""

    def __init__(self) -> None:
        self._seconds: dict[Cause, Counter[_Place]] = defaultdict(Counter)

    def add(self, cause: Cause, seconds: float, machine: str | None = None, detail: str = "") -> None:
        """Adds time to a cause. The explanation names the `machine` and `detail` of each cause's largest part."""
        if seconds >= MIN_INTERVAL:
            self._seconds[cause][_Place(machine, detail)] += round(seconds)

    def explanation(self, event: Entry | None, machine: str | None = None) -> Explanation:
        """Returns the account in words and figures, with `event` as the likeliest cause.

        Unless it is given, the machine is that of the largest cause that has one.
        """
        parts = []
        for cause, by_place in self._seconds.items():
            [(main_place, _)] = by_place.most_common(1)
            parts.append(_CauseTotal(cause, by_place.total(), main_place))
        parts.sort(key=lambda part: -part.seconds)
        total = sum(part.seconds for part in parts)
        phrases = [f"{hours(part.seconds)} {_phrase(part.cause, part.place)}" for part in parts]
        # A wait is easier to cut than the work itself.
        waits_first = sorted(parts, key=lambda part: part.cause == "work")
        notable = [part for part in waits_first if part.seconds >= MIN_SHARE_FOR_REMEDY * total]
        remedies = filter(None, (_remedy(part.cause, part.place.machine) for part in notable))
        return Explanation(
            event=event,
            machine=machine or next((part.place.machine for part in parts if part.place.machine), None),
            time_in_words=f"{hours(total)}: {', '.join(phrases)}" if parts else "",
            time_spent=[
                TimeSpent(cause=part.cause, hours=round(part.seconds / HOUR, 2), machine=part.place.machine)
                for part in parts
            ],
            would_help=list(dict.fromkeys(remedies)),
        )


def hours(seconds: float) -> str:
    """Returns a length of time for a planner to read: in tenths of an hour or, if it is less than one, in minutes."""
    if seconds >= HOUR / 10:
        return f"{round(seconds / HOUR, 1):,g} h"
    return f"{max(1, round(seconds / MINUTE))} min"


def _phrase(cause: Cause, place: _Place) -> str:
    """Returns the words that follow a length of time, such as "in the queue for mill (behind bore of B)"."""
    phrases: dict[Cause, str] = {
        "work": "of work",
        "outside_work": "of outside work",
        "closed": "of closed time",
        "queue": f"in the queue for {place.machine}",
        "changeover": f"of changeover on {place.machine}",
        "outage": f"while {place.machine} is down",
        "material": "waiting for material",
        "hold": "on hold",
        "pin": "waiting for a pinned start",
        "planned_wait": "of planned waiting",
    }
    return f"{phrases[cause]} ({place.detail})" if place.detail else phrases[cause]


def _remedy(cause: Cause, machine: str | None) -> str | None:
    """Returns what would cut the time that a cause takes, or None if a planner can do nothing about it."""
    remedies: dict[Cause, str | None] = {
        "work": f"splitting the work between {machine} and another machine" if machine else None,
        "outside_work": "an earlier return of the outside work",
        "closed": f"an extra shift on {machine}" if machine else None,
        "queue": f"another machine for the work that waits for {machine}",
        "changeover": f"a shorter changeover on {machine}",
        "outage": f"an earlier end to the outage of {machine}",
        "material": "an earlier delivery of the material",
        "hold": "releasing the order",
        "pin": "an earlier pin",
        "planned_wait": None if machine else "pinning its work to an earlier start",
    }
    return remedies.get(cause)
