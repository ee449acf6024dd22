"""Turns what a sender wrote into events, or into the rejections that say why it holds none."""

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
from daemon.contract.values import DATE_LENGTH, local, name_in, second_occurrence
from daemon.contract.working_days import warning_about_days, warnings_about_days
from daemon.engine.limits import check_shape, limit_exceeded
from daemon.engine.memory import MemoryBudget

#: A receipt lists at most this many faults, this many unknown keys, and this many doubtful values.
MAX_LISTED = 10
#: The store keeps at most this many bytes of a rejected event.
LONGEST_EXCERPT = 2**16
#: A long order is searched for its first faults this many operations at a time.
OPERATIONS_PER_CHUNK = 500

M = TypeVar("M", bound=BaseModel)


class Submission(NamedTuple):
    """An item that a sender has submitted, and the event or rejection that parsing it gave."""

    #: The `id` and `source` for its receipt, which are None if the item has none that can be read.
    id: str | None
    source: str | None
    outcome: Event | Rejection
    warnings: list[str]
    #: The JSON value that was sent, without any CloudEvents envelope.
    item: object

    @classmethod
    def of(cls, item: object, outcome: Event | Rejection, warnings: list[str]) -> "Submission":
        """Returns a submission with the id and source that `item` has, even if it is not a valid event."""
        return cls(name_in(item, "id"), name_in(item, "source"), outcome, warnings, item)


def unpack(
    payload: bytes, limits: Limits, attributes: Mapping[str, str] | None = None, budget: MemoryBudget | None = None
) -> list[object]:
    """Returns the JSON value of each event in a message, or a list of one Rejection if the message cannot be read.

    `attributes` are those of a CloudEvent in binary mode, if the message is one. With a `budget`, a message is
    rejected if there is too little memory to parse it.
    """
    try:
        items = [unwrap(item) for item in _decode_items(payload, limits, budget)]
    except Rejection as rejection:
        rejection.text = payload[:LONGEST_EXCERPT].decode(errors="backslashreplace")[:LONGEST_EXCERPT]
        return [rejection.with_traceback(None)]
    return with_attributes(items, attributes) if attributes else items


def _decode_items(payload: bytes, limits: Limits, budget: MemoryBudget | None) -> list[object]:
    if len(payload) > limits.payload_size:
        raise limit_exceeded(limits, "payload_size", f"the message has {len(payload):,} bytes", "send it in parts")
    if budget:
        budget.check_message(payload)
    try:
        value = parse_json(decode(payload))
    except ValueError as error:
        raise Rejection("invalid_json", f"not valid JSON: {error}; send an event object or an array of them") from None
    items = value if isinstance(value, list) else [value]
    if len(items) > limits.batch:
        raise limit_exceeded(limits, "batch", f"the message has {len(items):,} events", "send it in parts")
    return items


def excerpt(item: object) -> str:
    """Returns the start of a rejected item as text, which is what the store keeps of it."""
    if isinstance(item, Rejection):
        return item.text
    return to_json(item)[:LONGEST_EXCERPT].decode(errors="ignore")


def parse(item: object, shop: str, settings: ShopSettings, retained: bool = False) -> Submission:
    """Validates a JSON value as an event of that shop. A fault becomes the submission's outcome, and is not raised.

    `retained` says that the broker had retained the message, and so will deliver it again at every start.
    """
    item = unwrap(item)
    warnings: list[str] = []
    outcome: Event | Rejection
    try:
        outcome = _parse_event(item, shop, settings, warnings)
        if retained and outcome.id is None and outcome.at is None:
            fault = "this was published as retained and has no id, so it would count again at every start"
            raise Rejection("retained", f"{fault}; clear it with an empty retained message on its topic")
    except Rejection as rejection:
        outcome = rejection
    return Submission.of(item, outcome, warnings)


def _parse_event(item: object, shop: str, settings: ShopSettings, warnings: list[str]) -> Event:
    """Returns the event that an item holds, and adds to `warnings`. Raises Rejection if it holds none."""
    if isinstance(item, Rejection):
        raise item
    if not isinstance(item, dict):
        raise Rejection("invalid_event", f'{show(item)} is not an event; send an object, like {{"type": ...}}')
    check_shape(item, settings.limits)
    if "specversion" in item:
        raise Rejection("invalid_event", "data: a CloudEvent must hold the event there; send it as a JSON object")
    models = KINDS[settings.kind].events
    event_type = item.get("type")
    if not isinstance(event_type, str) or event_type not in models:
        fault = "missing" if event_type is None else f"no event {show(event_type)} in {settings.kind} shops"
        raise Rejection("unknown_type", f"type: {fault}; {suggest(str(event_type), models)}")
    event = validated(models[event_type], item, settings, warnings)
    if event.shop not in (None, shop):
        raise Rejection("wrong_shop", f"shop: {show(event.shop)} is not this shop; write {show(shop)} or leave it out")
    warnings += islice(_doubtful_values(item, event, settings), MAX_LISTED)
    return event


def _doubtful_values(item: dict[str, object], event: Event, settings: ShopSettings) -> Iterator[str]:
    """Yields a warning for each value that can be read, but may well not mean what its sender thinks."""
    parse_context = settings.parse_context
    given = event.model_fields_set
    if "operations" in given:
        yield from warnings_about_days(item["operations"], parse_context, ("operations",))
    if "remaining" in given and (
        warning := warning_about_days(item["remaining"], parse_context.working_day, parse_context)
    ):
        yield f"remaining: {warning}"
    if isinstance(event, OrderHeld) and event.until and _is_date_alone(item["until"]):
        ends = local(event.until, parse_context.zone, deadline=True)
        yield f"until: a date alone means the end of that day, so the hold lasts until {ends}; add a time if not"
    for key, field in (("from", "from_"), ("until", "until")):
        if field in given and second_occurrence(item[key], parse_context.zone):
            yield repeated_time_warning(key, getattr(event, field), parse_context.zone)


def _is_date_alone(value: object) -> bool:
    return isinstance(value, str) and len(value) <= DATE_LENGTH


def repeated_time_warning(key: str, taken_as: float, zone: tzinfo) -> str:
    """Returns the warning for a local time that occurs twice, which says how it was read."""
    meaning = datetime.fromtimestamp(taken_as, zone).isoformat(timespec="seconds")
    return f"{key}: that time occurs twice, as the clocks go back, and is read as {meaning}; give times with an offset"


def validated(
    model: type[M], item: object, settings: ShopSettings, warnings: list[str], code: str = "invalid_event"
) -> M:
    """Returns `item` as that model, read in the shop's units and zone, and adds its unknown keys to `warnings`.

    Raises a Rejection with that `code`, whose message has a line for each of the first faults.
    """
    warnings += islice(unknown_keys(model, item), MAX_LISTED)
    try:
        return model.model_validate(_cut_after_first_faults(model, item, settings), context=settings.parse_context)
    except ValidationError as error:
        faults = describe(error, model, most=MAX_LISTED)
        if error.error_count() > MAX_LISTED:
            faults.append(f"and {error.error_count() - MAX_LISTED:,} more")
        raise Rejection(code, "\n".join(faults)) from None


def _cut_after_first_faults(model: type[BaseModel], item: object, settings: ShopSettings) -> object:
    """Returns a long order without the operations after the first chunk that has a fault, and any other item whole.

    This bounds the memory for validating it, since pydantic collects every fault at some kilobytes each.
    """
    if not isinstance(item, dict):
        return item
    operations = item.get("operations")
    if not isinstance(operations, list):
        return item
    for end in range(OPERATIONS_PER_CHUNK, len(operations), OPERATIONS_PER_CHUNK):
        chunk = operations[end - OPERATIONS_PER_CHUNK : end]
        try:
            model.model_validate(item | {"operations": chunk}, context=settings.parse_context)
        except ValidationError:
            return item | {"operations": operations[:end]}
    return item
