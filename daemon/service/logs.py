"""The daemon's log, for people or as a JSON object a line."""

import json
import logging
import threading
from datetime import UTC, datetime

from daemon.contract.messages import Alert, Plan, Receipt
from daemon.contract.service import Log
from daemon.contract.topics import Message

log = logging.getLogger(__name__)

FIELDS = "shop", "code", "event", "source", "order", "machine", "status", "seq", "version"
#: Of the rejections in one transaction. The store has the others.
MOST_REJECTIONS = 20
_HANDLER = logging.StreamHandler()


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **{name: getattr(record, name, None) for name in FIELDS},
            "exception": record.exc_info and self.formatException(record.exc_info),
        }
        return json.dumps({name: value for name, value in entry.items() if value is not None})


def set_up(settings: Log) -> None:
    text = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
    _HANDLER.setFormatter(_Json() if settings.format == "json" else text)
    logging.getLogger().addHandler(_HANDLER)
    logging.getLogger("daemon").setLevel(settings.level.upper())
    logging.captureWarnings(True)
    threading.excepthook = lambda failure: log.error("A thread has died", exc_info=failure.exc_value)


def tell_of(messages: list[Message]) -> None:
    rejections = 0
    for (shop, _, _), payload in messages:
        if isinstance(payload, Alert):
            about = payload.model_dump(include=set(FIELDS))
            level = logging.getLevelNamesMapping()[payload.severity.upper()]
            log.log(level, "%s: %s", shop, payload.message, extra=about)
        elif isinstance(payload, Receipt):
            rejections += payload.error is not None
            if (payload.error and rejections <= MOST_REJECTIONS) or log.isEnabledFor(logging.DEBUG):
                _tell_of_receipt(shop, payload)
        elif isinstance(payload, Plan) and payload.stage == "settled":
            summary = shop, payload.version, len(payload.promises), payload.cost["expected"]
            about = {"shop": shop, "version": payload.version, "seq": payload.seq}
            log.info("%s: plan %d settled; open orders: %d, expected cost: %.2f", *summary, extra=about)
    if rejections > MOST_REJECTIONS:
        log.warning("%d events were rejected at once; `replan rejected` lists them", rejections)


def _tell_of_receipt(shop: str, receipt: Receipt) -> None:
    about = {"shop": shop, "event": receipt.id, **receipt.model_dump(include={"source", "status", "seq"})}
    name = receipt.id or "without an id"
    if error := receipt.error:
        fault = error.message.replace("\n", ". ")
        log.warning("%s: rejected event %s: %s", shop, name, fault, extra={**about, "code": error.code})
    else:
        log.debug("%s: event %s is %s", shop, name, receipt.status, extra=about)
