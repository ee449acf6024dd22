import json
from xml.etree import ElementTree

import pytest

from benchmarks.instances.basic_shops import FLOW
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import down, op, order
from tests.support.daemons import replan

BOOK = [order("A", 30, op("cut", "saw", 2), op("mill", "mill", 4)), order("B", 9, op("mill", "mill", 8), when=1)]


@pytest.fixture
def simulate(tmp_path):
    def run(*options, events=BOOK, name="test", **settings):
        defaults = {"cv": 0.3, "earliness_cost": 1}
        (tmp_path / "replan.toml").write_text(
            shop_table(name, **{"solve_iterations": 10, "defaults": defaults} | settings)
        )
        (tmp_path / "book.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
        return replan("simulate", "--config", tmp_path / "replan.toml", tmp_path / "book.jsonl", *options)

    return run


def test_it_compares_frozen_windows_and_rules_and_draws_them(simulate, tmp_path):
    options = "--load", 0.7, "--orders", 6, "--runs", 2, "--frozen-window", 0, "--frozen-window", "90m"
    result = simulate(*options, "--plot", tmp_path / "out.svg", name="$a<b$")
    assert result.stdout.startswith("$a<b$: 2 runs of 6 orders at 70% load")
    assert "Simulating: " in result.stderr
    texts = {text.text for text in ElementTree.parse(tmp_path / "out.svg").findall(".//{*}text")}
    assert {"replan, frozen 1.5h", "earliest due date", result.stdout.splitlines()[0]} <= texts
    policies = json.loads(simulate(*options, "--json").stdout)["policies"]
    assert list(policies)[:3] == ["replan, frozen 0h", "replan, frozen 1.5h", "lead-time offsets"]
    [row] = [line for line in result.stdout.splitlines() if line.startswith("Cost")]
    for figures in policies.values():
        assert "{mean:,.0f} ± {margin:,.0f}".format(**figures["cost"]) in row
        parts = sum(figures[part]["mean"] for part in ("holding", "earliness", "tardiness"))
        assert figures["cost"]["mean"] == pytest.approx(parts)


def test_a_book_runs_as_it_is_and_other_events_are_left_out(simulate):
    result = simulate("--runs", 1, events=[*BOOK, down(2, "mill")])
    assert "1 run of 2 orders" in result.stdout
    assert "±" not in result.stdout
    assert "1 other" in result.stderr


@pytest.mark.parametrize(
    ("options", "given", "message"),
    [
        ((), {"events": [BOOK[0], order("C", 9, op("a", "sow", 1))]}, "event 2 (order C): operations[0].machine"),
        ((), {"events": [BOOK[0], BOOK[0]]}, "exists already"),
        ((), {"events": []}, "holds no order.created event"),
        ((), FLOW, "only an assembly shop"),
        (("--load", 0.5), {"events": [order("C", 9, op("a", None, 1))]}, "leave --load out"),
        (("--orders", 5), {}, "add --load"),
        (("--budget", "5"), {}, "--budget: "),
        (("--frozen-window", "soon"), {}, "--frozen-window: "),
        (("--plot", "out.doc"), {}, "end it in .svg"),
    ],
)
def test_bad_input_is_named(simulate, options, given, message):
    result = simulate(*options, **given)
    assert result.exit_code == 2
    assert message in result.stderr
