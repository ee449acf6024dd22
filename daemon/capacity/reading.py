"""Reads a model file, and finds the faults that show only between its tables."""

from collections.abc import Collection, Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

from daemon.contract.config import ConfigError, or_else, parse_toml, validate
from daemon.contract.faults import Place, format_place, show, suggest
from daemon.contract.study import NOTHING, Branch, Study
from daemon.contract.values import ParseContext, parse_id, parse_unit

#: Each fault is its place in the file, and a message that ends with the remedy.
Faults = Iterator[tuple[Place, str]]


def parse_study(text: str) -> Study:
    """Returns the model in that TOML text. Raises ConfigError with every fault that it finds."""
    raw = parse_toml(text)
    if "shops" in raw and "enterprises" not in raw:
        raise ConfigError(["is a daemon's config, not a model; for advice on one of its shops, give it with --config"])
    parse_context = ParseContext(
        or_else(parse_unit, raw.get("time_unit"), ParseContext.unit), names=_defined_names(raw)
    )
    faults: list[str] = []
    study = validate(Study, raw, (), parse_context, faults)
    if study:
        for check in (_loop_faults, _route_faults, _chain_faults, _name_faults, _transport_faults, _tree_faults):
            faults += [f"{format_place(place)}: {fault}" for place, fault in check(study)]
    if faults or study is None:
        raise ConfigError(faults)
    return study


def assemblies_first(study: Study) -> list[str]:
    """Returns the parts and their materials, each before all that it is made of. Raises CycleError for a loop."""
    inputs = {name: [item for item, _ in part.inputs] for name, part in study.parts.items()}
    return list(TopologicalSorter(inputs).static_order())[::-1]


def _defined_names(raw: dict[str, Any]) -> dict[str, list[str]]:
    """Returns the names that the file's tables may refer to, by kind. The file has not been validated yet."""
    suppliers = raw["suppliers"].values() if isinstance(raw.get("suppliers"), dict) else ()
    materials = [name for supplier in suppliers for name in _keys(supplier, "materials")]
    return {
        "enterprises": _keys(raw, "enterprises"),
        "parts": [*_keys(raw, "parts"), *materials, NOTHING],
        "places": [*_keys(raw, "suppliers"), *_keys(raw, "enterprises"), *_keys(raw, "customers")],
    }


def _keys(raw: Any, table: str) -> list[str]:
    """Returns the names in `raw[table]`, or none if that is missing or no table."""
    members = raw.get(table) if isinstance(raw, dict) else None
    return [or_else(parse_id, name, name) for name in members] if isinstance(members, dict) else []


def _loop_faults(study: Study) -> Faults:
    """Yields a fault if some part is made of itself, directly or not."""
    try:
        assemblies_first(study)
    except CycleError as error:
        loop = error.args[1][::-1]
        part, needed = loop[:2]
        key = "all_of" if needed in study.parts[part].all_of else "one_of"
        yield ("parts", part, key, needed), f"makes a loop, {' needs '.join(loop)}; take one of them out"


def _route_faults(study: Study) -> Faults:
    """Yields a fault where an enterprise has no load, a route names an unknown workstation, or a time is missing."""
    for name, enterprise in study.enterprises.items():
        routes = {part_name: part.made_by[name] for part_name, part in study.parts.items() if name in part.made_by}
        known = [workstation.name for workstation in enterprise.workstations]
        if not routes and enterprise.throughput is None:
            remedy = "add its jobs for each time unit, or name it in a part's `made_by`"
            yield ("enterprises", name, "throughput"), f"missing; {remedy}"
        for part_name, route in routes.items():
            for step in route.times or ():
                if step not in known:
                    fault = f"{name} has no workstation {show(step)}; {suggest(step, known)}"
                    yield ("parts", part_name, "made_by", name, "times"), fault
        if not routes or any(route.times is None for route in routes.values()):
            remedy = "add a job's mean time there"
            if routes:
                remedy += ", or give each part that is made there its `times`"
            for index, workstation in enumerate(enterprise.workstations):
                if workstation.process_time is None:
                    yield ("enterprises", name, "workstations", index, "process_time"), f"missing; {remedy}"


def _chain_faults(study: Study) -> Faults:
    """Yields what a supply chain lacks or must not have. A model of enterprises alone has none of these faults."""
    if not (study.parts or study.suppliers or study.customers):
        return
    if not study.customers:
        yield ("customers",), "missing, so nothing would be made; add one, with its `demand`"
    if study.period is None:
        yield ("period",), "missing; add the working time of a machine in the period that demand and costs are for"
    if NOTHING in study.parts:
        yield ("parts", NOTHING), "is the name of the option that takes nothing; give the part another"
    for name, customer in study.customers.items():
        if NOTHING in customer.demand:
            yield ("customers", name, "demand", NOTHING), "is the option that takes nothing; name a part"
    for name, supplier in study.suppliers.items():
        if NOTHING in supplier.materials:
            yield ("suppliers", name, "materials", NOTHING), "is the option that takes nothing; give it another name"
    for name, enterprise in study.enterprises.items():
        for index, workstation in enumerate(enterprise.workstations):
            costs = [
                workstation.machine_cost if technology.machine_cost is None else technology.machine_cost
                for technology in workstation.technologies or [workstation]
            ]
            if workstation.max_machines is None and 0 in costs:
                fault = "its machines cost nothing, so the chain would take any number; add `max_machines`, or a cost"
                yield ("enterprises", name, "workstations", index), fault


def _name_faults(study: Study) -> Faults:
    """Yields a fault where suppliers, enterprises and customers share a name."""
    tables: dict[str, Collection[str]] = {
        "suppliers": study.suppliers,
        "enterprises": study.enterprises,
        "customers": study.customers,
    }
    first_table: dict[str, str] = {}
    for table, names in tables.items():
        for name in names:
            if name in first_table:
                yield (table, name), f"is also one of the {first_table[name]}; give each a name of its own"
            else:
                first_table[name] = table


def _transport_faults(study: Study) -> Faults:
    """Yields a fault for each way that no goods can take, or that is listed twice."""
    ways = [(way.from_, way.to) for way in study.transport]
    for index, (source, target) in enumerate(ways):
        if source in study.customers or target in study.suppliers or source == target:
            remedy = "goods go from a supplier or enterprise to another enterprise or a customer"
            yield ("transport", index), f"nothing goes from {source} to {target}; {remedy}"
        elif (source, target) in ways[:index]:
            yield ("transport", index), f"{source} to {target} is there twice; keep one"


def _tree_faults(study: Study) -> Faults:
    """Yields a fault where a scenario tree, or a name in its `factors`, has nothing to scale."""
    with_demand: set[str] = set()
    for name, customer in study.customers.items():
        with_demand.update((name, *customer.demand))
    with_limit: set[str] = set()
    for name, supplier in study.suppliers.items():
        for item, offer in supplier.materials.items():
            if offer.limit is not None:
                with_limit.update((name, item))
    trees = (
        ("demand", study.scenarios.demand, with_demand, "customer, or part that one asks for"),
        ("supply", study.scenarios.supply, with_limit, "supplier or material with a `limit`"),
    )
    for key, branches, known, what in trees:
        if branches and not known:
            yield ("scenarios", key), f"there is no {what}, so this changes nothing; add one, or leave this out"
        else:
            yield from _factor_faults(("scenarios", key), branches, known, what)


def _factor_faults(place: Place, branches: Sequence[Branch], known: set[str], what: str) -> Faults:
    """Yields a fault for each name in `factors`, here and below, that is not `known`. `what` describes those."""
    for index, branch in enumerate(branches):
        for name in branch.factors:
            if name not in known:
                yield (*place, index, "factors"), f"{show(name)} is no {what}; {suggest(name, known)}"
        yield from _factor_faults((*place, index, "branches"), branch.branches, known, what)
