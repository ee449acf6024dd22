"""A study's result under the model's names, as `--json` prints it."""

from collections.abc import Mapping
from typing import Any

from daemon.capacity.problem_builder import Label
from daemon.contract.faults import spell
from daemon.contract.study import Enterprise, Study
from daemon.contract.values import unit_name
from solvers.capacity import Chain, Point, Result, Site, Unservable

Json = dict[str, Any]


def report(study: Study, labels: Mapping[int, Label], result: Result) -> Json:
    sites = zip(study.enterprises.items(), result.sites, strict=True)
    return {
        "time_unit": unit_name(study.time_unit),
        "enterprises": {name: _site(enterprise, site) for (name, enterprise), site in sites},
        "chain": result.chain and _chain(study, labels, result.chain),
    }


def unservable(study: Study, fault: Unservable) -> str:
    name, enterprise = list(study.enterprises.items())[fault.enterprise]
    workstation, unit = enterprise.workstations[fault.workstation], unit_name(study.time_unit)
    place = spell(("enterprises", name, "workstations", fault.workstation))
    if fault.machines is None:
        best = f"the shortest cycle time is {fault.cycle_time:.4g} {unit}, not {enterprise.max_cycle_time:g}"
        mend = "raise max_cycle_time, or give that workstation a higher max_machines or a faster technology"
        return f"{place}: {best}, and jobs spend longest at {workstation.name}; {mend}"
    most = (
        "more than can be planned" if workstation.max_machines is None else f"and may have {workstation.max_machines}"
    )
    mend = "raise its max_machines or max_utilization, or lower the throughput or its process_time"
    return f"{place}: {workstation.name} needs {fault.machines:,} machines, {most}; {mend}"


def _point(enterprise: Enterprise, point: Point) -> Json:
    workstations = enterprise.workstations
    chosen = {
        w.name: w.technologies[k].name for w, k in zip(workstations, point.technologies, strict=True) if w.technologies
    }
    machines = {w.name: count for w, count in zip(workstations, point.machines, strict=True)}
    return {"machines": machines, "technologies": chosen, "cost": point.cost, "cycle_time": point.cycle_time}


def _site(enterprise: Enterprise, site: Site) -> Json:
    figures = zip(
        enterprise.workstations, site.performance.utilization.tolist(), site.performance.wait.tolist(), strict=True
    )
    return {
        "throughput": site.line.throughput,
        "method": "exact" if site.front.is_exact else "genetic",
        "front": [_point(enterprise, point) for point in site.front.points],
        "knee": _point(enterprise, site.front.knee),
        "plan": _point(enterprise, site.plan),
        "workstations": {own.name: {"utilization": used, "wait": wait} for own, used, wait in figures},
        "efficiency": {
            "throughput": site.throughput_efficiency,
            "utilization": site.utilization_efficiency,
            "cycle_time": site.cycle_time_efficiency,
        },
    }


def _chain(study: Study, labels: Mapping[int, Label], chain: Chain) -> Json:
    fit, terms = chain.surrogate, dict[str, Json]()
    places = ((name, own.name) for name, enterprise in study.enterprises.items() for own in enterprise.workstations)
    for w, (name, workstation) in enumerate(places):
        term = {"coefficient": float(fit.coefficients[w]), "from": int(fit.least[w]), "to": int(fit.most[w])}
        terms.setdefault(name, {})[workstation] = term
    return {
        "profit": chain.profit._asdict(),
        "mean_value_profit": chain.mean_value_profit._asdict(),
        "advantage": chain.advantage._asdict(),
        "demand_accepted": chain.demand_accepted,
        "flows": [label._asdict() | {"units": max(0.0, float(chain.units[a]))} for a, label in labels.items()],
        "surrogate": {"intercept": fit.intercept, "terms": terms, "r_squared": fit.r_squared, "error": fit.error},
        "planned_on": chain.scenarios,
        "judged_on": chain.fresh_scenarios,
        "gap": chain.gap,
        "rounds": chain.rounds,
    }
