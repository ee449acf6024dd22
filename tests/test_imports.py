"""Rules about imports that import-linter cannot state."""

import ast
import importlib
import inspect
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOLVERS = "assembly", "capacity", "flow", "lines"


def modules(package):
    for path in (ROOT / package).rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        yield name, ast.parse(path.read_text("utf-8"))


def imported(tree):
    """Yields the full name of all that a module imports, also inside functions, with the name that it goes by."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((prefix + alias.name, alias.asname or alias.name) for alias in node.names)


def test_the_daemon_uses_only_what_the_solvers_export():
    packages = {"solvers", *(f"solvers.{name}" for name in SOLVERS)}
    exported = packages | {f"{own}.{name}" for own in packages for name in importlib.import_module(own).__all__}
    used = set()
    for _, tree in modules("daemon"):
        names = {alias: full for full, alias in imported(tree) if full.split(".")[0] == "solvers"}
        used.update(names.values())
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and names.get(getattr(node.value, "id", None)) in packages:
                used.add(f"{names[node.value.id]}.{node.attr}")
    assert "solvers.assembly.solve" in used
    assert used - exported == set()


@pytest.mark.parametrize("package", ["daemon", "solvers", "benchmarks"])
def test_no_modules_import_each_other_in_a_circle_not_even_for_their_types(package):
    trees = dict(modules(package))
    needs = {
        name: {full if full in trees else full.rpartition(".")[0] for full, _ in imported(tree)} & trees.keys() - {name}
        for name, tree in trees.items()
    }
    assert any(needs.values())
    TopologicalSorter(needs).prepare()  # which raises for a cycle, and names it


@pytest.mark.parametrize("name", SOLVERS)
def test_the_solvers_entries_agree_in_their_names(name):
    package = importlib.import_module(f"solvers.{name}")
    taken = inspect.signature(package.solve).parameters
    if name != "capacity":  # A study has no last plan, and is limited by its scenarios.
        assert list(taken)[:3] == ["problem", "budget", "start"]
    assert [own for own in taken if taken[own].default is inspect.Parameter.empty] == ["problem"]
    assert {"seed", "parameters"} <= taken.keys()
    assert ("method" in taken) == (name != "flow")  # which has only one
    assert {"Problem", "Result", "Parameters"} <= set(package.__all__)
    assert callable(package.Result.summary)
