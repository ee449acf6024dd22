"""Records to events: all of them, in the order in which they happened, or none."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pydantic import ValidationError

from daemon.contract.assembly import AssemblySettings
from daemon.contract.faults import describe
from daemon.contract.flow import FlowSettings
from daemon.contract.kinds import KINDS
from daemon.contract.lines import LinesSettings
from daemon.contract.settings import ShopSettings
from daemon.contract.values import Reading, parse_instant
from daemon.tables.findings import Findings, Tracker, untracked
from daemon.tables.history import orders_from
from daemon.tables.names import unify_names
from daemon.tables.orders import (
    Drafted,
    assembly_orders,
    closed_orders,
    flow_orders,
    flow_reports,
    holds,
    lines_orders,
    split_lines,
)
from daemon.tables.records import Record
from daemon.tables.reports import read_log, report_events
from daemon.tables.routings import Json

SOURCE = "import"
TABLES = {
    "assembly": ("orders", "routings", "bom", "reports"),
    "flow": ("orders", "production", "stock"),
    "lines": ("orders",),
}


@dataclass
class Import:
    records: Mapping[str, Sequence[Record]]
    findings: Findings
    #: Without them, the names of machines and products are left for the daemon to check.
    settings: ShopSettings | None = None
    #: The lead time of the orders that are to be made up from the reports.
    history: float | None = None
    #: When things happened whose rows do not say.
    at: str | None = None
    #: The daemon would reject what lies after this.
    latest: float = math.inf
    track: Tracker = untracked

    def events(self) -> list[Json]:
        """Empty if there is any fault."""
        is_flow = bool(self.records["production"] or self.records["stock"])
        kind = self.settings.kind if self.settings else "flow" if is_flow else "assembly"
        for records in (rows for name, rows in self.records.items() if rows and name not in TABLES[kind]):
            table = records[0].table
            self.findings.fault(table.name, f"is a table of {table.kind}, which {kind} shops do not have; leave it out")
        unify_names(self.records, self.settings, self.findings)
        if kind == "assembly":
            split_lines(self.records["orders"])
        if closed := closed_orders(self.records["orders"], self.records["routings"], self.findings):
            self.records = {
                name: [row for row in rows if row.values.get("order") not in closed]
                for name, rows in self.records.items()
            }
        if isinstance(self.settings, LinesSettings):
            drafts = list(lines_orders(self.records["orders"], self.settings))
        else:
            drafts = self._flow() if kind == "flow" else self._assembly()
        drafts += holds(self.records["orders"])
        if self.findings.faulty:
            return []
        timed = [self._checked(draft, kind) for draft in self.track(drafts, "Making events", len(drafts))]
        timed.sort(key=lambda pair: pair[0])
        return [] if self.findings.faulty else list({event["id"]: event for _, event in timed}.values())

    @property
    def _reading(self) -> Reading:
        return self.settings.reading if self.settings else Reading()

    def _flow(self) -> list[Drafted]:
        settings = self.settings if isinstance(self.settings, FlowSettings) else None
        reports = flow_reports(self.records["production"], self.records["stock"], settings)
        return [*flow_orders(self.records["orders"], settings), *reports]

    def _assembly(self) -> list[Drafted]:
        settings, records = self.settings if isinstance(self.settings, AssemblySettings) else None, self.records
        drafts = list(assembly_orders(records["orders"], records["routings"], records["bom"], settings, self.findings))
        log = read_log(records["reports"], settings, self._reading.zone, self.findings)
        if self.history is not None:
            given = {draft.event["order"] for draft in drafts}
            drafts += orders_from({key: spells for key, spells in log.items() if key[0] not in given}, self.history)
        if self.findings.faulty and self.history is not None:
            return []
        orders = {draft.event["order"]: draft.event for draft in drafts if draft.event["type"] == "order.created"}
        # A report says more than a state in a table of orders does.
        drafts = [draft for draft in drafts if (draft.event["order"], draft.event.get("operation")) not in log]
        return [*drafts, *report_events(log, orders, self.history is not None)]

    def _checked(self, draft: Drafted, kind: str) -> tuple[float, Json]:
        """When it happened, and the event with an id that is the same whenever its rows are."""
        event = ({"type": draft.event["type"], "at": self.at} if self.at else {}) | draft.event
        digest = hashlib.sha256(json.dumps(event, sort_keys=True).encode()).hexdigest()
        event = {"id": digest[:20], "source": SOURCE, **event}
        model = KINDS[kind].events[event["type"]]
        try:
            model.model_validate(event, context=self._reading)
        except ValidationError as error:
            for fault in describe(error, model):
                name, _, text = fault.partition(": ")
                draft.record.fault(*((name, text) if name in draft.record.table.columns else (None, fault)))
        at = parse_instant(event["at"], self._reading.zone) if "at" in event else -math.inf
        if at > self.latest:
            column = next((key for key, value in draft.record.values.items() if value == event["at"]), None)
            draft.record.fault(
                column, "is ahead of now by more than max_clock_skew; correct it, or the shop's timezone"
            )
        # An order comes before all that is reported of it, but a report that has no time is of now.
        return math.inf if at < 0 and event["type"] != "order.created" else at, event
