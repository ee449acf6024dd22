"""Writes the daemon's log, as text for people or as one JSON object a line."""

import json
import logging
import threading
from datetime import UTC, datetime

from daemon.contract.messages import Alert, Plan, Receipt
from daemon.contract.service import Log
from daemon.contract.topics import Message

log = logging.getLogger(__name__)

#: These attributes of a log record become keys of its JSON object, where the record has them.
EXTRA_FIELDS = ("shop", "code", "event", "source", "order", "machine", "status", "seq", "version")
#: At most this many rejections of one transaction are logged. The store has the others.
MAX_LOGGED_REJECTIONS = 20
_HANDLER = logging.StreamHandler()


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **{name: getattr(record, name, None) for name in EXTRA_FIELDS},
            "exception": record.exc_info and self.formatException(record.exc_info),
        }
        return json.dumps({name: value for name, value in entry.items() if value is not None})


def set_up(settings: Log) -> None:
    """Sends the log to standard error, with Python's warnings and the errors that end a thread.

    A further call only changes the format and the level.
    """
    if settings.format == "json":
        _HANDLER.setFormatter(_JsonFormatter())
    else:
        _HANDLER.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.getLogger().addHandler(_HANDLER)
    logging.getLogger("daemon").setLevel(settings.level.upper())
    logging.captureWarnings(True)
    threading.excepthook = lambda failure: log.error("A thread has died", exc_info=failure.exc_value)


def log_messages(messages: list[Message]) -> None:
    """Logs the alerts, rejections and settled plans of one transaction and, at the debug level, every receipt."""
    rejection_count = 0
    for address, payload in messages:
        if isinstance(payload, Alert):
            _log_alert(address.shop, payload)
        elif isinstance(payload, Receipt):
            if payload.error:
                rejection_count += 1
            if (payload.error and rejection_count <= MAX_LOGGED_REJECTIONS) or log.isEnabledFor(logging.DEBUG):
                _log_receipt(address.shop, payload)
        elif isinstance(payload, Plan) and payload.stage == "settled":
            _log_plan(address.shop, payload)
    if rejection_count > MAX_LOGGED_REJECTIONS:
        log.warning("%d events were rejected at once; `replan rejected` lists them", rejection_count)


def _log_alert(shop: str, alert: Alert) -> None:
    level = logging.getLevelNamesMapping()[alert.severity.upper()]
    log.log(level, "%s: %s", shop, alert.message, extra=alert.model_dump(include=set(EXTRA_FIELDS)))


def _log_plan(shop: str, plan: Plan) -> None:
    template = "%s: plan %d settled; open orders: %d, expected cost: %.2f"
    extra = {"shop": shop, "version": plan.version, "seq": plan.seq}
    log.info(template, shop, plan.version, len(plan.promises), plan.cost["expected"], extra=extra)


def _log_receipt(shop: str, receipt: Receipt) -> None:
    extra = {"shop": shop, "event": receipt.id, **receipt.model_dump(include={"source", "status", "seq"})}
    event_name = receipt.id or "without an id"
    if receipt.error:
        one_line = receipt.error.message.replace("\n", ". ")
        extra["code"] = receipt.error.code
        log.warning("%s: rejected event %s: %s", shop, event_name, one_line, extra=extra)
    else:
        log.debug("%s: event %s is %s", shop, event_name, receipt.status, extra=extra)
