import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from benchmarks.instances.basic_shops import LINES, ROUTE
from benchmarks.instances.events import at, down, op, order
from daemon.contract.asyncapi import asyncapi
from daemon.contract.schemas import schemas
from tests.support.daemons import replan
from tests.support.flow import FlowShop, counted, wanted
from tests.support.lines import LinesShop, jobs, mounted
from tests.support.shop import Shop, pinned

ROOT = Path(__file__).parents[3]
DOCUMENT = asyncapi()


def fits(channel, payload):
    """By the AsyncAPI document."""
    names = DOCUMENT["channels"][channel]["messages"]
    either = [DOCUMENT["components"]["messages"][name]["payload"] for name in names]
    return Draft7Validator({"anyOf": either, "components": DOCUMENT["components"]}).is_valid(payload)


def test_the_files_in_the_docs_are_current(tmp_path):
    replan("schema", "--output", tmp_path)
    fresh, kept = ({p.name: json.loads(p.read_text()) for p in f.iterdir()} for f in (tmp_path, ROOT / "docs/schemas"))
    assert fresh == kept, "run `make schemas`"
    for schema in schemas().values():
        Draft7Validator.check_schema(schema)


def test_what_is_sent_and_published_fits():
    assembly = [order("A", 1, *ROUTE), pinned(0, "A", "mill", start=9), down(0, "mill"), {"type": "shift.ended"}]
    seen = set()
    for shop, events, terms in (
        (Shop(), assembly, {"operations": list(ROUTE)}),
        (FlowShop(), [wanted("A", 3, 5), counted(0, "saw", 2)], {"items": {"p": 1}}),
        (
            LinesShop(lines={"saw": LINES["lines"]["L1"]}),
            [jobs("A", a=5), mounted(0, "saw", "ab")],
            {"items": {"a": 1}},
        ),
    ):
        assert fits("events", events)
        shop.send(*events, "nonsense")
        requests = [
            {"type": "quote", "id": 1, "due": at(50), **terms},
            {"type": "what_if", "id": 2, "events": [down(0, "saw")]},
        ]
        assert fits("requests", requests)
        answers = [shop.engine.handler(request).answer() for request in (*requests, {})]
        for address, payload in shop.messages + [(to, answer.model_dump(mode="json")) for to, answer in answers]:
            assert fits(address.channel, payload), payload
            assert not fits(address.channel, dict(list(payload.items())[1:]))
            seen.add(address.channel)
    assert seen == DOCUMENT["channels"].keys() - {"events", "requests", "status"}


@pytest.mark.parametrize(
    "item", [{"type": "order.made"}, order("A", 9), order("A", 9, op("cut", "saw", -1)), down(0, None)]
)
def test_a_faulty_event_does_not_fit(item):
    assert not Draft7Validator(schemas()["assembly-event"]).is_valid(item)


@pytest.mark.parametrize(
    "name", ["config/assembly.toml", "config/flow.toml", "config/lines.toml", "deploy/compose/replan.toml"]
)
def test_the_shipped_configs_fit_and_a_misspelt_key_does_not(name):
    validator = Draft7Validator(schemas()["config"])
    text = (ROOT / name).read_text("utf-8")
    validator.validate(tomllib.loads(text))
    assert not validator.is_valid(tomllib.loads(text.replace("url =", "uri =")))
