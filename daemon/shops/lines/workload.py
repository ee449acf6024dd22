"""The past orders of a shop of lines. Its lines are one group, and an order is made in one piece on an average one."""

from collections.abc import Sequence

from daemon.contract.events import Entry
from daemon.contract.lines import LinesSettings
from daemon.shops.workload import Group, PastOrderWork, Visit, Workload, past_orders, past_outages

GROUP = "lines"


def workload(settings: LinesSettings, history: Sequence[Entry]) -> Workload:
    lines = settings.lines
    pace = len(lines) / sum(line.rate for line in lines.values())
    jobs = [
        PastOrderWork(came, [Visit(GROUP, pace * sum(o.items.values()), 0.0, True)]) for came, o in past_orders(history)
    ]
    calendars = [line.calendar or settings.calendar for line in lines.values()]
    return Workload(jobs, {GROUP: Group(calendars, [down for down in past_outages(history) if down.machine in lines])})
