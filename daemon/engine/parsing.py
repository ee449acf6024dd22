"""From what a sender wrote to an event, or to the reason why it is none."""

from itertools import islice
from typing import NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from daemon.contract.cloudevents import unwrap
from daemon.contract.events import Event
from daemon.contract.faults import Rejection, describe, show, suggest, unknown_keys
from daemon.contract.kinds import KINDS
from daemon.contract.settings import ShopSettings
from daemon.contract.text import decode, parse_json
from daemon.contract.values import name_in

#: A receipt lists no more faults, and no more warnings, than this.
MOST_LISTED = 10

M = TypeVar("M", bound=BaseModel)


class Submission(NamedTuple):
    id: str | None
    source: str | None
    outcome: Event | Rejection
    warnings: list[str]


def unpack(payload: bytes) -> list[object]:
    """The events in a message. If it is not JSON, its one item is the Rejection."""
    try:
        value = parse_json(decode(payload))
    except ValueError as error:
        return [Rejection("invalid_json", f"not valid JSON: {error}; send an event object or an array of them")]
    return list(map(unwrap, value if isinstance(value, list) else [value]))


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
    return Submission(name_in(item, "id"), name_in(item, "source"), outcome, warnings)


def _event(item: object, shop: str, settings: ShopSettings, warnings: list[str]) -> Event:
    if isinstance(item, Rejection):
        raise item
    if not isinstance(item, dict):
        raise Rejection("invalid_event", f'{show(item)} is not an event; send an object, like {{"type": ...}}')
    if "specversion" in item:
        raise Rejection("invalid_event", "data: a CloudEvent must hold the event there; send it as a JSON object")
    models, kind = KINDS[settings.kind].events, item.get("type")
    if not isinstance(kind, str) or kind not in models:
        fault = "missing" if kind is None else f"no event {show(kind)} in {settings.kind} shops"
        raise Rejection("unknown_type", f"type: {fault}; {suggest(str(kind), models)}")
    event = validated(models[kind], item, settings, warnings)
    if event.shop not in (None, shop):
        raise Rejection("wrong_shop", f"shop: {show(event.shop)} is not this shop; write {show(shop)} or leave it out")
    return event


def validated(
    model: type[M], item: object, settings: ShopSettings, warnings: list[str], code: str = "invalid_event"
) -> M:
    warnings += islice(unknown_keys(model, item), MOST_LISTED)
    try:
        return model.model_validate(item, context=settings.reading)
    except ValidationError as error:
        faults = describe(error, model)
        more = [f"and {len(faults) - MOST_LISTED} more"] if len(faults) > MOST_LISTED else []
        raise Rejection(code, "\n".join(faults[:MOST_LISTED] + more)) from None
