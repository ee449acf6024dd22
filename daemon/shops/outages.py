"""When machines are down, worked out from their reports in the order in which they happened."""

import math
from bisect import insort
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from daemon.contract.events import Entry, Event, MachineDown, MachineEvent, MachineUp
from daemon.contract.messages import Outage
from daemon.contract.values import stamp
from daemon.shops.protocol import Past


@dataclass
class Downtime:
    machine: str
    start: int
    #: Infinite if nobody has said.
    end: float
    #: The seq of each report about it.
    reports: list[int]
    #: The first of them.
    cause: Entry
    planned: bool
    #: How many of a flow shop's group.
    count: int = 1

    def expected_end(self, now: int, repair_time: float) -> int:
        """However long a repair of unknown length has taken, it is not assumed to be nearly done."""
        return int(self.end) if math.isfinite(self.end) else max(self.start, now) + math.ceil(repair_time)

    def published(self, end: int) -> Outage:
        fields = {"machine": self.machine, "from": self.start, "until": end, "count": self.count}
        return Outage.model_validate({**fields, "assumed": math.isinf(self.end)})


class Outages:
    def __init__(self) -> None:
        self._reports: dict[str, list[Entry]] = defaultdict(list)

    def report(self, machine: str, entry: Entry) -> None:
        insort(self._reports[machine], entry, key=lambda entry: entry.when)

    def downtimes(self) -> list[Downtime]:
        return [downtime for reports in self._reports.values() for downtime in _fold(reports)]

    def is_down(self, machine: str, at: float) -> bool:
        return any(down.start <= at < down.end for down in _fold(self._reports.get(machine, [])))

    def doubts(self, event: Event) -> list[str]:
        """Calling off an outage that is not known is no fault, as its report may still come, but it may be a slip."""
        if not isinstance(event, MachineUp) or event.from_ is None:
            return []
        starts = [down.start for down in _fold(self._reports.get(event.machine, [])) if down.end > down.start]
        known = ", ".join(map(stamp, starts[-5:])) or "none"
        fault = f"from: no outage of {event.machine} starts then, so none is called off; those known start at: {known}"
        return [] if event.from_ in starts else [fault]

    def forget(self, past: Past) -> list[int]:
        forgotten: list[int] = []
        for reports in self._reports.values():
            seqs = over(reports, _fold(reports), past)
            reports[:] = [entry for entry in reports if entry.seq not in seqs]
            forgotten += seqs
        return forgotten


def over(reports: Sequence[Entry], downtimes: Iterable[Downtime], past: Past) -> set[int]:
    """The reports that no longer matter. A machine's last all-clear does: it ends any breakdown that comes in late."""
    old = {entry.seq for entry in reports if past.covers(entry)}
    all_clear = {
        event.machine: seq
        for seq, _, event in sorted(reports, key=lambda entry: entry.when)
        if seq in old and isinstance(event, MachineUp) and event.from_ is None and not getattr(event, "count", None)
    }
    current = [down.reports for down in downtimes if down.end >= past.before or not old.issuperset(down.reports)]
    return old.difference(all_clear.values(), *current)


def _fold(reports: list[Entry]) -> list[Downtime]:
    found, current = list[Downtime](), list[Downtime]()
    for entry in reports:
        seq, at, event = entry
        current = [downtime for downtime in current if downtime.end > int(at)]
        assert isinstance(event, MachineEvent)
        moment = int(at) if event.from_ is None else event.from_
        if event.from_ is None:
            meant = [downtime for downtime in current if downtime.start <= moment < downtime.end]
            meant = [downtime for downtime in meant if not downtime.planned] or meant
        else:
            meant = [downtime for downtime in found if downtime.start == moment < downtime.end]
        if isinstance(event, MachineDown) and not meant:
            found.append(Downtime(event.machine, moment, event.until or math.inf, [seq], entry, planned=moment > at))
            current.append(found[-1])
        for downtime in meant:
            # A second report of one outage corrects its end, but does not unsay it.
            downtime.end = (event.until or downtime.end) if isinstance(event, MachineDown) else moment
            downtime.reports.append(seq)
            current += [] if any(downtime is other for other in current) else [downtime]
    return found
