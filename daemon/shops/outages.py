"""When machines are down, worked out from their reports in the order in which they happened."""

import math
from bisect import insort
from collections import defaultdict
from dataclasses import dataclass

from daemon.contract.events import Entry, MachineDown, MachineEvent


@dataclass
class Downtime:
    machine: str
    start: int
    #: Infinite if nobody has said.
    end: float
    #: The seq of each report about it.
    reports: list[int]


class Outages:
    def __init__(self) -> None:
        self._reports: dict[str, list[Entry]] = defaultdict(list)

    def report(self, machine: str, entry: Entry) -> None:
        insort(self._reports[machine], entry, key=lambda entry: entry.when)

    def downtimes(self) -> list[Downtime]:
        return [downtime for reports in self._reports.values() for downtime in _fold(reports)]

    def forget(self, before: float) -> list[int]:
        current = {seq for downtime in self.downtimes() if downtime.end >= before for seq in downtime.reports}
        forgotten: list[int] = []
        for reports in self._reports.values():
            over = {entry.seq for entry in reports if entry.at < before} - current
            reports[:] = [entry for entry in reports if entry.seq not in over]
            forgotten += over
        return forgotten


def _fold(reports: list[Entry]) -> list[Downtime]:
    found: list[Downtime] = []
    for seq, at, event in reports:
        assert isinstance(event, MachineEvent)
        moment = int(at) if event.from_ is None else event.from_
        if event.from_ is None:
            meant = [downtime for downtime in found if downtime.start <= moment < downtime.end]
        else:
            meant = [downtime for downtime in found if downtime.start == moment < downtime.end]
        if isinstance(event, MachineDown) and not meant:
            found.append(Downtime(event.machine, moment, event.until or math.inf, [seq]))
        for downtime in meant:
            # A second report of one outage corrects its end, but does not unsay it.
            downtime.end = (event.until or downtime.end) if isinstance(event, MachineDown) else moment
            downtime.reports.append(seq)
    return found
