"""Turns the rows of all tables into events, in the order in which they happened. Any fault leaves no events."""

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
from daemon.contract.values import ParseContext, parse_instant
from daemon.tables.findings import Findings, ProgressTracker, untracked
from daemon.tables.history import orders_from_log
from daemon.tables.names import unify_names
from daemon.tables.orders import (
    assembly_orders,
    closed_orders,
    flow_orders,
    hold_events,
    lines_orders,
    split_order_lines,
)
from daemon.tables.reports import assembly_reports, build_report_log, flow_reports
from daemon.tables.rows import DraftEvent, Json, ParsedRow

#: The `source` of every imported event.
SOURCE = "import"
#: The kinds of table that each kind of shop takes.
TABLES_BY_SHOP_KIND = {
    "assembly": ("orders", "routings", "bom", "reports"),
    "flow": ("orders", "production", "stock"),
    "lines": ("orders",),
}
_ID_LENGTH = 20


@dataclass
class EventBuilder:
    """A builder of the events of one import. It changes the rows that it is given, so it is used once."""

    rows_by_kind: Mapping[str, Sequence[ParsedRow]]
    findings: Findings
    #: The shop's settings. Without them, the names of machines and products are left for the daemon to check.
    settings: ShopSettings | None = None
    #: The lead time, in seconds, of the orders that are to be made up from the reports. With None, none are.
    history_lead_time: float | None = None
    #: The `at` of the events whose rows do not say when they happened.
    default_at: str | None = None
    #: The daemon would reject an event after this time, in seconds since the epoch.
    latest_at: float = math.inf
    track: ProgressTracker = untracked

    def build(self) -> list[Json]:
        """Returns the events, sorted by time and without duplicates. Returns none if the findings have any fault."""
        shop_kind = self._shop_kind()
        self._check_table_kinds(shop_kind)
        unify_names(self.rows_by_kind, self.settings, self.findings)
        if shop_kind == "assembly":
            split_order_lines(self.rows_by_kind["orders"])
        self._drop_closed_orders()
        if isinstance(self.settings, LinesSettings):
            drafts = list(lines_orders(self.rows_by_kind["orders"], self.settings))
        elif shop_kind == "flow":
            drafts = self._flow_drafts()
        else:
            drafts = self._assembly_drafts()
        drafts += hold_events(self.rows_by_kind["orders"])
        if self.findings.has_faults:
            return []

        timed_events = []
        for draft in self.track(drafts, "Making events", len(drafts)):
            event = self._with_id(draft.event)
            self._validate(event, draft.row, shop_kind)
            timed_events.append((self._checked_time(event, draft.row), event))
        if self.findings.has_faults:
            return []
        timed_events.sort(key=lambda timed: timed[0])
        return list({event["id"]: event for _, event in timed_events}.values())

    @property
    def _reading(self) -> ParseContext:
        return self.settings.parse_context if self.settings else ParseContext()

    def _shop_kind(self) -> str:
        """Returns the kind of shop that the config gives, or else the one that the tables suggest."""
        if self.settings:
            return self.settings.kind
        return "flow" if self.rows_by_kind["production"] or self.rows_by_kind["stock"] else "assembly"

    def _check_table_kinds(self, shop_kind: str) -> None:
        for kind, rows in self.rows_by_kind.items():
            if rows and kind not in TABLES_BY_SHOP_KIND[shop_kind]:
                fault = f"is a table of {kind}, which {shop_kind} shops do not have; leave it out"
                self.findings.add_fault(rows[0].table.name, fault)

    def _drop_closed_orders(self) -> None:
        """Takes the rows of orders that are closed or cancelled out of every table."""
        closed = closed_orders(self.rows_by_kind["orders"], self.rows_by_kind["routings"], self.findings)
        if closed:
            self.rows_by_kind = {
                kind: [row for row in rows if row.values.get("order") not in closed]
                for kind, rows in self.rows_by_kind.items()
            }

    def _flow_drafts(self) -> list[DraftEvent]:
        settings = self.settings if isinstance(self.settings, FlowSettings) else None
        rows = self.rows_by_kind
        return [*flow_orders(rows["orders"], settings), *flow_reports(rows["production"], rows["stock"], settings)]

    def _assembly_drafts(self) -> list[DraftEvent]:
        settings = self.settings if isinstance(self.settings, AssemblySettings) else None
        rows = self.rows_by_kind
        drafts = list(assembly_orders(rows["orders"], rows["routings"], rows["bom"], settings, self.findings))
        log = build_report_log(rows["reports"], settings, self._reading.zone, self.findings)
        if self.history_lead_time is not None:
            listed = {draft.event["order"] for draft in drafts}
            unlisted = {
                (order, operation): reports for (order, operation), reports in log.items() if order not in listed
            }
            drafts += orders_from_log(unlisted, self.history_lead_time)
            if self.findings.has_faults:  # some reports may be left without an order
                return []
        orders = {draft.event["order"]: draft.event for draft in drafts if draft.event["type"] == "order.created"}
        # A report says more than a state in a table of orders does.
        drafts = [draft for draft in drafts if (draft.event["order"], draft.event.get("operation")) not in log]
        return [*drafts, *assembly_reports(log, orders, is_history=self.history_lead_time is not None)]

    def _with_id(self, event: Json) -> Json:
        """Returns the event with its source, its default time, and an id that is the same whenever its content is."""
        if self.default_at:
            event = {"type": event["type"], "at": self.default_at} | event
        digest = hashlib.sha256(json.dumps(event, sort_keys=True).encode()).hexdigest()
        return {"id": digest[:_ID_LENGTH], "source": SOURCE, **event}

    def _validate(self, event: Json, row: ParsedRow, shop_kind: str) -> None:
        """Reports each fault that the daemon would find in the event, at its cell if it has one."""
        model = KINDS[shop_kind].events[event["type"]]
        try:
            model.model_validate(event, context=self._reading)
        except ValidationError as error:
            for fault in describe(error, model):
                field, _, text = fault.partition(": ")
                if field in row.table.columns:
                    row.add_fault(field, text)
                else:
                    row.add_fault(None, fault)

    def _checked_time(self, event: Json, row: ParsedRow) -> float:
        """Returns the time by which the event is sorted, and reports a fault if it lies after `latest_at`."""
        at = parse_instant(event["at"], self._reading.zone) if "at" in event else -math.inf
        if at > self.latest_at:
            field = next((field for field, value in row.values.items() if value == event["at"]), None)
            row.add_fault(field, "is ahead of now by more than max_clock_skew; correct it, or the shop's timezone")
        # An order that has no time comes before all that is reported of it, but a report that has none is of now.
        return math.inf if at < 0 and event["type"] != "order.created" else at
