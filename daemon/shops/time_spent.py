"""Where an order's time goes, summed by cause, and what a planner could do about it."""

from collections import Counter, defaultdict
from typing import Literal, NamedTuple

from daemon.contract.events import Entry
from daemon.contract.messages import TimeSpent
from daemon.shops.protocol import Explanation

Cause = Literal[
    "work", "outside_work", "closed", "queue", "changeover", "outage", "material", "hold", "pin", "planned_wait"
]
#: A cause that takes less than this share of the time is not worth a remedy.
NOTABLE = 0.1
#: Parts that are shorter than this many seconds come from rounding.
SHORTEST = 30


class _Place(NamedTuple):
    machine: str | None
    #: Completes the cause's phrase: the step, the work that is ahead in a queue, or a date.
    detail: str


class TimeAccount:
    """Collects the stretches of time between now and an order's completion."""

    def __init__(self) -> None:
        self._seconds: dict[Cause, Counter[_Place]] = defaultdict(Counter)

    def add(self, cause: Cause, seconds: float, machine: str | None = None, detail: str = "") -> None:
        """Books time to a cause. The reason names the `machine` and `detail` of the cause's largest part."""
        if seconds >= SHORTEST:
            self._seconds[cause][_Place(machine, detail)] += round(seconds)

    def explanation(self, event: Entry | None, machine: str | None = None) -> Explanation:
        """Returns the account in words and figures. Unless it is given, the machine is that of the largest cause."""
        parts = [(cause, places.total(), places.most_common(1)[0][0]) for cause, places in self._seconds.items()]
        parts.sort(key=lambda part: -part[1])
        total = sum(seconds for _, seconds, _ in parts)
        phrases = [f"{hours(seconds)} {_phrase(cause, place)}" for cause, seconds, place in parts]
        # A wait is easier to cut than the work itself.
        waits_first = sorted(parts, key=lambda part: part[0] == "work")
        remedies = (_remedy(cause, place) for cause, seconds, place in waits_first if seconds >= NOTABLE * total)
        return Explanation(
            event,
            machine or next((place.machine for _, _, place in parts if place.machine), None),
            f"{hours(total)}: {', '.join(phrases)}" if parts else "",
            [TimeSpent(cause=c, hours=round(seconds / 3600, 2), machine=place.machine) for c, seconds, place in parts],
            list(dict.fromkeys(filter(None, remedies))),
        )


def hours(seconds: float) -> str:
    """Returns a length of time for a planner to read."""
    return f"{round(seconds / 3600, 1):,g} h" if seconds >= 360 else f"{max(1, round(seconds / 60))} min"


def _phrase(cause: Cause, place: _Place) -> str:
    machine, detail = place
    phrases: dict[Cause, str] = {
        "work": "of work",
        "outside_work": "of outside work",
        "closed": "of closed time",
        "queue": f"in the queue for {machine}",
        "changeover": f"of changeover on {machine}",
        "outage": f"while {machine} is down",
        "material": "waiting for material",
        "hold": "on hold",
        "pin": "waiting for a pinned start",
        "planned_wait": "of planned waiting",
    }
    return phrases[cause] + (f" ({detail})" if detail else "")


def _remedy(cause: Cause, place: _Place) -> str | None:
    machine = place.machine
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
