"""The docs name everything that users can write or read, and their examples work."""

import json
import re
from pathlib import Path

import pytest

from daemon.capacity.reading import parse_study
from daemon.cli import app
from daemon.contract import (
    assembly,
    calendars,
    flow,
    lines,
    messages,
    record,
    requests,
    routings,
    service,
    settings,
    study,
)
from daemon.contract.config import DaemonSettings, parse_config
from daemon.contract.kinds import KINDS
from daemon.contract.openapi import openapi
from daemon.example_configs import example_config
from daemon.simulation.replay import Replay
from daemon.tables.columns import TABLE_SCHEMAS
from daemon.web.api import READS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def code_blocks(name, language):
    """Returns a page's fenced blocks in that language, of which there must be one at least."""
    found = re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)
    assert found
    return found


def daemon_source():
    return "".join(path.read_text("utf-8") for path in (ROOT / "daemon").rglob("*.py"))


def undocumented(name, models):
    """Returns the fields of these models that a page does not name in backticks."""
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page(name)))))
    return {field.alias or key for model in models for key, field in model.model_fields.items()} - words


def test_every_setting_is_documented():
    models = [
        DaemonSettings,
        service.Mqtt,
        service.Store,
        service.Http,
        service.Log,
        calendars.Calendar,
        calendars.Shift,
    ]
    models += [
        assembly.Machine,
        assembly.Setup,
        routings.Product,
        assembly.Defaults,
        assembly.Expect,
        flow.Group,
        flow.GroupPeriod,
        flow.Product,
        flow.ProductPeriod,
        flow.Step,
        lines.Line,
        lines.Family,
        *(kind.settings for kind in KINDS.values()),
    ]
    assert undocumented("configuration.md", models) <= {"calendars"}
    tables = [
        model
        for model in vars(study).values()
        if getattr(model, "__module__", None) == study.__name__ and hasattr(model, "model_fields")
    ]
    assert undocumented("capacity.md", tables) == set()
    assert undocumented("operations.md", [settings.Limits]) == set()


def test_every_field_of_an_event_or_message_is_documented():
    models = [
        messages.Status,
        messages.Undelivered,
        messages.Receipt,
        messages.Promise,
        messages.Alert,
        messages.Dispatch,
        routings.Operation,
    ]
    models += [record.Record, record.TrackRecord, record.Learned, record.MachineHabits]
    models += [record.Arrivals, record.Breakdowns, record.Durations]
    models += [messages.TimeSpent, messages.AddedShift, assembly.Shortfall]
    models += [assembly.Pin, assembly.Moved, assembly.Mounted, lines.LinePlan, lines.Slot, lines.Backlog]
    models += [requests.Quote, requests.WhatIf, requests.QuoteAnswer, requests.WhatIfAnswer, requests.Option]
    models += [requests.Capacity, requests.CapacityAnswer, requests.GroupAdvice, requests.FrontPoint]
    models += [model for kind in KINDS.values() for model in (kind.plan, *kind.events.values())]
    assert undocumented("mqtt.md", models) == set()


def test_every_error_code_and_command_is_documented():
    before_code = r"Rejection\(|Flaw\(|Notice\(|Failure\(|Announcement\(|alert\(|code=|code, reason = \(?"
    before_code += r'|_set_obstacle\("\w+",'
    codes = set(re.findall(rf'(?:{before_code})\s*"(\w+)"', daemon_source()))
    assert len(codes) > 15
    assert [code for code in codes if f"`{code}`" not in page("mqtt.md")] == []
    names = [command.name for command in app.registered_commands]
    assert [name for name in names if f"`replan {name}" not in page("commands.md")] == []


def test_every_route_and_refusal_of_the_api_is_documented():
    routes = [
        f"{verb.upper()} {path}".replace("{shop}", "SHOP")
        for path, verbs in openapi()["paths"].items()
        for verb in verbs
    ]
    codes = re.findall(r'HttpError\(\s*\w+, "(\w+)"', daemon_source())
    assert codes
    assert [name for name in (*routes, *codes) if f"`{name}" not in page("http.md")] == []
    assert {route.rpartition("/")[2] for route in routes} >= set(READS)


def test_every_column_of_a_table_is_documented():
    rows = {line.split("`")[1]: line for line in page("tables.md").splitlines() if line.startswith("| `")}
    rows["orders"] += rows["routings"]  # it has "those of a routing" too
    for kind, schema in TABLE_SCHEMAS.items():
        assert [name for name in schema.columns if f"`{name}`" not in rows[kind]] == []


def test_the_examples_work():
    for text in code_blocks("configuration.md", "toml"):
        parse_config(text)
    for text in code_blocks("deployment.md", "toml") + code_blocks("page.md", "toml"):
        parse_config(text, needs_shops=False)
    parse_study(*code_blocks("capacity.md", "toml"))
    for name in ("assembly", "flow", "lines", "capacity"):
        for text in code_blocks(f"{name}.md", "python"):
            exec(text, {})
    in_readme = re.search(r"replan send '(.*?)'", PAGES[0].read_text("utf-8"), re.DOTALL)[1]
    for text in (code_blocks("mqtt.md", "json")[0], in_readme):
        with Replay(parse_config(example_config("assembly"))) as daemon:
            [(_, receipt)] = daemon.feed({"at": "2027-01-04", **json.loads(text)})
        assert (receipt.status, receipt.warnings) == ("accepted", [])


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", path.read_text("utf-8")):
        headings = re.findall(r"^#+ (.*)", (path.parent / target).read_text("utf-8", "replace"), re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
        assert not anchor or anchor in anchors
