"""Puts a study's result, or the reason why it has none, into the model's own names."""

from collections.abc import Mapping
from typing import Any

from daemon.capacity.problem_builder import Label
from daemon.contract.faults import format_place
from daemon.contract.study import Enterprise, Study
from daemon.contract.values import unit_name
from solvers.capacity import Chain, Point, Result, Site, Surrogate, Unservable

Json = dict[str, Any]


def report(study: Study, labels: Mapping[int, Label], result: Result) -> Json:
    """Returns the result as `--json` prints it. `labels` says what each activity of the solver's problem is."""
    sites = zip(study.enterprises.items(), result.sites, strict=True)
    return {
        "time_unit": unit_name(study.time_unit),
        "enterprises": {name: _site(enterprise, site) for (name, enterprise), site in sites},
        "chain": None if result.chain is None else _chain(study, labels, result.chain),
    }


def explain_unservable(study: Study, fault: Unservable) -> str:
    """Returns a message that names the workstation at fault in the model, says what it lacks, and gives the remedy."""
    name, enterprise = list(study.enterprises.items())[fault.enterprise]
    workstation = enterprise.workstations[fault.workstation]
    place = format_place(("enterprises", name, "workstations", fault.workstation))
    if fault.machines is None:
        unit = unit_name(study.time_unit)
        best = f"the shortest cycle time is {fault.cycle_time:.4g} {unit}, not {enterprise.max_cycle_time:g}"
        remedy = "raise max_cycle_time, or give that workstation a higher max_machines or a faster technology"
        return f"{place}: {best}, and jobs spend longest at {workstation.name}; {remedy}"
    most = workstation.max_machines
    limit = "more than can be planned" if most is None else f"and may have {most}"
    remedy = "raise its max_machines or max_utilization, or lower the throughput or its process_time"
    return f"{place}: {workstation.name} needs {fault.machines:,} machines, {limit}; {remedy}"


def _point(enterprise: Enterprise, point: Point) -> Json:
    """Returns a plan by the names of its workstations. Only those that list technologies have one named."""
    machines = {}
    technologies = {}
    for index, workstation in enumerate(enterprise.workstations):
        machines[workstation.name] = point.machines[index]
        if workstation.technologies:
            technologies[workstation.name] = workstation.technologies[point.technologies[index]].name
    return {"machines": machines, "technologies": technologies, "cost": point.cost, "cycle_time": point.cycle_time}


def _site(enterprise: Enterprise, site: Site) -> Json:
    performance = site.performance
    return {
        "throughput": site.line.throughput,
        "method": "exact" if site.front.is_exact else "genetic",
        "front": [_point(enterprise, point) for point in site.front.points],
        "knee": _point(enterprise, site.front.knee),
        "plan": _point(enterprise, site.plan),
        "workstations": {
            workstation.name: {"utilization": float(performance.utilization[w]), "wait": float(performance.wait[w])}
            for w, workstation in enumerate(enterprise.workstations)
        },
        "efficiency": {
            "throughput": site.throughput_efficiency,
            "utilization": site.utilization_efficiency,
            "cycle_time": site.cycle_time_efficiency,
        },
    }


def _chain(study: Study, labels: Mapping[int, Label], chain: Chain) -> Json:
    return {
        "profit": chain.profit._asdict(),
        "mean_value_profit": chain.mean_value_profit._asdict(),
        "advantage": chain.advantage._asdict(),
        "demand_accepted": chain.demand_accepted,
        "flows": [label._asdict() | {"units": max(0.0, float(chain.units[index]))} for index, label in labels.items()],
        "surrogate": _surrogate(study, chain.surrogate),
        "planned_on": chain.scenarios,
        "judged_on": chain.fresh_scenarios,
        "gap": chain.gap,
        "rounds": chain.rounds,
    }


def _surrogate(study: Study, surrogate: Surrogate) -> Json:
    """Returns the regression, with its terms by enterprise and then by workstation."""
    names = [
        (name, workstation.name)
        for name, enterprise in study.enterprises.items()
        for workstation in enterprise.workstations
    ]
    terms: dict[str, Json] = {name: {} for name in study.enterprises}
    for w, (enterprise_name, workstation_name) in enumerate(names):
        terms[enterprise_name][workstation_name] = {
            "coefficient": float(surrogate.coefficients[w]),
            "from": int(surrogate.least[w]),
            "to": int(surrogate.most[w]),
        }
    return {
        "intercept": surrogate.intercept,
        "terms": terms,
        "r_squared": surrogate.r_squared,
        "error": surrogate.error,
    }
