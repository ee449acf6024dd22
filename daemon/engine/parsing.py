"""From what a sender wrote to an event, or to the reason why it is none."""

from collections.abc import Iterator, Mapping
from datetime import datetime, tzinfo
from itertools import islice
from typing import NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from daemon.contract.cloudevents import unwrap, with_attributes
from daemon.contract.events import Event, OrderHeld
from daemon.contract.faults import Rejection, describe, show, suggest, unknown_keys
from daemon.contract.kinds import KINDS
from daemon.contract.settings import Limits, ShopSettings
from daemon.contract.text import decode, parse_json
from daemon.contract.values import local, name_in, second_occurrence
from daemon.contract.working_days import warning_about_days, warnings_about_days
from daemon.engine.limits import check_shape, past
from daemon.engine.memory import MemoryBudget

#: A receipt lists no more faults, and no more warnings, than this.
MOST_LISTED = 10
LONGEST_EXCERPT = 2**16
PART = 500

M = TypeVar("M", bound=BaseModel)


class Submission(NamedTuple):
    id: str | None
    source: str | None
    outcome: Event | Rejection
    warnings: list[str]
    #: As it was sent.
    item: object

    @classmethod
    def of(cls, item: object, outcome: Event | Rejection, warnings: list[str]) -> "Submission":
        return cls(name_in(item, "id"), name_in(item, "source"), outcome, warnings, item)


def unpack(
    payload: bytes, limits: Limits, attributes: Mapping[str, str] | None = None, budget: MemoryBudget | None = None
) -> list[object]:
    """Returns the events in a message. If they cannot be had, its one item is the Rejection.

    `attributes` are those of a CloudEvent in binary mode, if the message is one.
    """
    try:
        items = [unwrap(item) for item in _items(payload, limits, budget)]
    except Rejection as rejection:
        rejection.text = payload[:LONGEST_EXCERPT].decode(errors="backslashreplace")[:LONGEST_EXCERPT]
        return [rejection.with_traceback(None)]
    return with_attributes(items, attributes) if attributes else items


def _items(payload: bytes, limits: Limits, budget: MemoryBudget | None) -> list[object]:
    if len(payload) > limits.payload_size:
        raise past(limits, "payload_size", f"the message has {len(payload):,} bytes", "send it in parts")
    if budget:
        budget.check_message(payload)
    try:
        value = parse_json(decode(payload))
    except ValueError as error:
        raise Rejection("invalid_json", f"not valid JSON: {error}; send an event object or an array of them") from None
    items = value if isinstance(value, list) else [value]
    if len(items) > limits.batch:
        raise past(limits, "batch", f"the message has {len(items):,} events", "send it in parts")
    return items


def excerpt(item: object) -> str:
    """What is kept of an event that was rejected."""
    return item.text if isinstance(item, Rejection) else to_json(item)[:LONGEST_EXCERPT].decode(errors="ignore")


def parse(item: object, shop: str, settings: ShopSettings, retained: bool = False) -> Submission:
    item = unwrap(item)
    warnings: list[str] = []
    outcome: Event | Rejection
    try:
        outcome = _event(item, shop, settings, warnings)
        if retained and outcome.id is None and outcome.at is None:
            fault = "this was published as retained and has no id, so it would count again at every start"
            raise Rejection("retained", f"{fault}; clear it with an empty retained message on its topic")
    except Rejection as rejection:
        outcome = rejection
    return Submission.of(item, outcome, warnings)


def _event(item: object, shop: str, settings: ShopSettings, warnings: list[str]) -> Event:
    if isinstance(item, Rejection):
        raise item
    if not isinstance(item, dict):
        raise Rejection("invalid_event", f'{show(item)} is not an event; send an object, like {{"type": ...}}')
    check_shape(item, settings.limits)
    if "specversion" in item:
        raise Rejection("invalid_event", "data: a CloudEvent must hold the event there; send it as a JSON object")
    models, kind = KINDS[settings.kind].events, item.get("type")
    if not isinstance(kind, str) or kind not in models:
        fault = "missing" if kind is None else f"no event {show(kind)} in {settings.kind} shops"
        raise Rejection("unknown_type", f"type: {fault}; {suggest(str(kind), models)}")
    event = validated(models[kind], item, settings, warnings)
    if event.shop not in (None, shop):
        raise Rejection("wrong_shop", f"shop: {show(event.shop)} is not this shop; write {show(shop)} or leave it out")
    warnings += islice(_slips(item, event, settings), MOST_LISTED)
    return event


def _slips(item: dict[str, object], event: Event, settings: ShopSettings) -> Iterator[str]:
    """Yields a warning for each value that can be read, but may well not mean what its sender thinks."""
    reading, given = settings.reading, event.model_fields_set
    if "operations" in given:
        yield from warnings_about_days(item["operations"], reading, ("operations",))
    if "remaining" in given and (warning := warning_about_days(item["remaining"], reading.working_day, reading)):
        yield f"remaining: {warning}"
    if isinstance(event, OrderHeld) and event.until and isinstance(item["until"], str) and len(item["until"]) <= 10:
        ends = local(event.until, reading.zone, deadline=True)
        yield f"until: a date alone means the end of that day, so the hold lasts until {ends}; add a time if not"
    for key, field in (("from", "from_"), ("until", "until")):
        if field in given and second_occurrence(item[key], reading.zone):
            yield repeated_time_warning(key, getattr(event, field), reading.zone)


def repeated_time_warning(key: str, taken_as: float, zone: tzinfo) -> str:
    """Returns the warning for a local time that occurs twice, which says how it was read."""
    meaning = datetime.fromtimestamp(taken_as, zone).isoformat(timespec="seconds")
    return f"{key}: that time occurs twice, as the clocks go back, and is read as {meaning}; give times with an offset"


def _up_to_its_faults(model: type[BaseModel], item: object, settings: ShopSettings) -> object:
    """pydantic collects every fault, at some kilobytes each. So a long order ends with the first part that has one."""
    if isinstance(item, dict) and isinstance(operations := item.get("operations"), list):
        for end in range(PART, len(operations), PART):
            try:
                model.model_validate(item | {"operations": operations[end - PART : end]}, context=settings.reading)
            except ValidationError:
                return item | {"operations": operations[:end]}
    return item


def validated(
    model: type[M], item: object, settings: ShopSettings, warnings: list[str], code: str = "invalid_event"
) -> M:
    warnings += islice(unknown_keys(model, item), MOST_LISTED)
    try:
        return model.model_validate(_up_to_its_faults(model, item, settings), context=settings.reading)
    except ValidationError as error:
        more = [f"and {error.error_count() - MOST_LISTED:,} more"] if error.error_count() > MOST_LISTED else []
        raise Rejection(code, "\n".join(describe(error, model, most=MOST_LISTED) + more)) from None
