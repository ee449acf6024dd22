import json
import sys

import pytest
from distributed import LocalCluster

from benchmarks.instances.capacity import chain, model_text
from daemon.example_configs import example_config
from daemon.service.broker import free_port
from tests.support.daemons import replan

SMALLEST = """
[enterprises.E1]
throughput = 2.0
workstations = [{ name = "cut", machine_cost = 100, process_time = 1.2, process_cv = 0.8, max_machines = 8 }]
"""
EXAMPLE = example_config("capacity")


@pytest.fixture
def study(tmp_path):
    def run(text, *options):
        path = tmp_path / "model.toml"
        path.write_text(text)
        return replan("capacity", path, *options)

    return run


def test_the_smallest_model_gives_its_front_and_knee(study):
    found = json.loads(study(SMALLEST, "--json").stdout)
    site = found["enterprises"]["E1"]
    assert [(p["machines"], p["cost"]) for p in site["front"]] == [({"cut": n}, 100 * n) for n in range(3, 9)]
    assert site["front"][0]["cycle_time"] == pytest.approx(0.82 * 0.8 ** (8**0.5 - 1) / 0.6 * 1.2 + 1.2)
    assert site["knee"]["machines"] == {"cut": 4}
    assert found["chain"] is None


def test_times_and_rates_may_have_units(study):
    spelled = SMALLEST.replace("1.2", '"72m"').replace("2.0", '"48/d"')
    assert study(spelled).stdout == study(SMALLEST).stdout


def test_the_example_is_printed_and_drawn(study, tmp_path):
    assert replan("init", "capacity").stdout == EXAMPLE
    result = study(EXAMPLE.replace("utilities", '"[b]$x$"'), "--plot", tmp_path / "front.svg", "--workers", 1)
    for word in ("knee", "plan", "cnc", "±", "accepted", "R²", "[b]$x$"):
        assert word in result.stdout
    assert "foundry" in (tmp_path / "front.svg").read_text()


def test_money_that_is_counted_in_millions_keeps_its_decimals(study):
    pots = "parts.pot.made_by.E1 = {}\ncustomers.C.demand.pot = { quantity = 100, price = 0.004 }"
    text = study(f"period = 100\n{pots}{SMALLEST.replace('100', '0.05')}", "--workers", 1).stdout
    assert "Profit in a period: 0.2500 ± 0.0000" in text
    assert "on 1 scenario and" in text


def test_processes_and_a_dask_cluster_give_what_one_core_does(study):
    text = model_text(**chain(0, 2, 2))
    alone = study(text, "--json", "--workers", 1).stdout
    assert json.loads(alone)["chain"]["profit"]["mean"] > 0
    assert study(text, "--json", "--workers", 2).stdout == alone
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **addresses) as cluster:
        assert study(text, "--json", "--cluster", cluster.scheduler_address).stdout == alone
        assert cluster.scheduler.n_tasks > 20


def test_an_unreachable_cluster_is_reported(study, monkeypatch):
    monkeypatch.setattr("daemon.studies.executors.CLUSTER_TIMEOUT", 0.2)
    result = study(SMALLEST, "--cluster", f"tcp://127.0.0.1:{free_port()}")
    assert result.exit_code == 1
    assert "no Dask scheduler answers" in result.stderr


@pytest.mark.parametrize(
    ("module", "options", "extra"),
    [("distributed", ("--cluster", "x"), "[cluster]"), ("pymoo.config", ("--method", "genetic"), "[genetic]")],
)
def test_a_missing_extra_is_named(study, monkeypatch, module, options, extra):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, "solvers.capacity.genetic", raising=False)
    result = study(SMALLEST, *options)
    assert result.exit_code == 1
    assert extra in result.stderr


@pytest.mark.parametrize(
    ("text", "old", "new", "fault"),
    [
        (SMALLEST, "= 8", "= 2", "enterprises.E1.workstations[0]: cut needs 3 machines, and may have 2"),
        (SMALLEST, "= 2.0", "= 2.0\nmax_cycle_time = 1", "the shortest cycle time is 1.2"),
        (SMALLEST, "throughput = 2.0", "", "enterprises.E1.throughput: missing"),
        (SMALLEST, "process_time = 1.2,", "", "enterprises.E1.workstations[0].process_time: missing"),
        (SMALLEST, "process_cv", "proces_cv", 'unknown key; did you mean "process_cv"?'),
        (EXAMPLE, "motor = 0.7", "motor = 0.6", "parts.motor.one_of: the probabilities add up to 0.9"),
        (EXAMPLE, "ty = 0.6 },", "ty = 0.7 },", "scenarios.demand[1].branches: the probabilities add up to 1.1"),
        (EXAMPLE, "{ bar = 1 }", "{ pump = 1 }", "parts.pump.all_of.shaft: makes a loop, pump needs shaft needs pump"),
        (EXAMPLE, "{ bar = 1 }", "{ barr = 1 }", 'parts.shaft.all_of.barr: no part "barr"; did you mean "bar"?'),
        (EXAMPLE, "turn = 1.6", "trun = 1.6", 'parts.shaft.made_by.works.times: works has no workstation "trun"'),
        (EXAMPLE, "{ iron = 0.5 }", "{ bar = 0.5 }", 'scenarios.supply[1].factors: "bar" is no supplier or material'),
        (EXAMPLE, "period = 320", "", "period: missing"),
        (EXAMPLE, 'to = "works"', 'to = "drives"', "transport[0]: nothing goes from foundry to drives"),
        (EXAMPLE, "cost = 2600", "cost = 0", "enterprises.foundry.workstations[0]: its machines cost nothing"),
        (EXAMPLE, "cost = 5600", "cost = 0", "enterprises.works.workstations[0]: its machines cost nothing"),
        (EXAMPLE, "limit = 520, ", "", "suppliers.drives.materials.small-motor: its cv is that of a limit"),
        (EXAMPLE, "bar = {", "none = { price = 1 }\nbar = {", "suppliers.ironworks.materials.none: is the option"),
        (example_config("flow"), "", "", "give it with --config"),
    ],
    ids=lambda value: "" if "\n" in value else value[:30],
)
def test_a_faulty_model_is_refused_with_the_place(study, text, old, new, fault):
    result = study(text.replace(old, new, 1))
    assert result.exit_code == 2
    assert result.stdout == ""
    assert fault in result.stderr
