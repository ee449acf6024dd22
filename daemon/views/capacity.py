"""Formats a capacity study, or advice for a shop, as text. Both are taken as `replan capacity --json` prints them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from rich.console import Group, RenderableType
from rich.table import Table

from daemon.views.formatting import plural, text_table

Json = Mapping[str, Any]

#: A front of up to this many points is shown whole, and a longer one is sampled. `--json` has all points.
_MAX_FRONT_ROWS = 12
#: The length of the bar for the longest cycle time, in characters.
_BAR_WIDTH = 24
#: With more workstations than this, they share one column.
_MAX_WORKSTATION_COLUMNS = 6
#: An amount up to this is a solver's rounding error.
_NEGLIGIBLE = 1e-6
#: The gap to the best possible plan is mentioned if it is more than this share of the profit.
_NOTABLE_GAP = 0.01


def study_report(study: Json) -> Group:
    """Returns each enterprise's front, and the plan of the supply chain if the study has one."""
    parts: list[RenderableType] = []
    for name, enterprise in study["enterprises"].items():
        parts += [*_enterprise_section(name, enterprise, study["time_unit"]), ""]
    if study["chain"]:
        return Group(*parts, *_chain_section(study["chain"]))
    return Group(*parts[:-1])  # without the last empty line


def advice_report(advice: Json) -> Group:
    """Returns the advice for a shop, the load of its groups, and the front of the machines that it could add."""
    unit = advice["time_unit"]
    shop = advice["enterprises"][advice["shop"]]
    group_rows = (
        (
            group["group"],
            str(group["machines"]),
            f"{group['utilization']:.0%}",
            f"{group['wait']:,.1f}",
            f"{group['one_more_saves']:,.1f}",
        )
        for group in advice["groups"]
    )
    owned = {group["group"]: group["machines"] for group in advice["groups"]}

    def added_machines(point: Json) -> list[str]:
        added = {name: count - owned[name] for name, count in point["machines"].items()}
        return [", ".join(f"{name} +{count}" for name, count in added.items() if count > 0)]

    points = _sample_front(shop["front"], [shop["knee"]])
    since, until = (advice[key].partition("T")[0] for key in ("since", "until"))
    return Group(
        f"{advice['shop']}: from {advice['orders']:,} orders, {since} to {until}",
        "",
        *advice["advice"],
        "",
        text_table(("Group", "Machines", "Load", f"Wait ({unit})", f"One more saves ({unit})"), group_rows),
        "",
        _front_table(points, shop, f"Lead time ({unit})", ["Added"], added_machines),
    )


def _enterprise_section(name: str, enterprise: Json, unit: str) -> Iterator[RenderableType]:
    front = enterprise["front"]
    workstations = enterprise["workstations"]
    points = _sample_front(front, [enterprise["knee"], enterprise["plan"]])
    size = f"{len(front):,} {plural('plan', len(front))}"
    if len(points) < len(front):
        size += f", {len(points)} shown"
    yield f"{name}: {enterprise['throughput']:.3g} jobs/{unit}; {enterprise['method']} front of {size}"

    def columns(texts: list[str]) -> list[str]:
        return [", ".join(texts)] if len(workstations) > _MAX_WORKSTATION_COLUMNS else texts

    def machines(point: Json) -> list[str]:
        technologies = point["technologies"]
        return columns([f"{count} {technologies.get(key, '')}".strip() for key, count in point["machines"].items()])

    yield _front_table(points, enterprise, f"Cycle time ({unit})", columns(list(workstations)), machines)
    loads = ", ".join(f"{key} {workstation['utilization']:.0%}" for key, workstation in workstations.items())
    yield f"The plan's utilisation: {loads}"
    efficiency = enterprise["efficiency"]
    yield (
        f"Its efficiency: throughput {efficiency['throughput']:.0%}, utilisation {efficiency['utilization']:.0%}, "
        f"cycle time {efficiency['cycle_time']:.0%}"
    )


def _sample_front(front: Sequence[Json], marked: Sequence[Json]) -> list[Json]:
    """Returns the points to show, by cost: a sample of the front, and the marked points.

    The sample is spaced quadratically, and so is closer together at the cheap end, where the front is steep.
    """
    if len(front) <= _MAX_FRONT_ROWS:
        points = list(front)
    else:
        steps = range(_MAX_FRONT_ROWS - 1)
        chosen = {max(step, round((len(front) - 1) * (step / steps[-1]) ** 2)) for step in steps}
        points = [point for index, point in enumerate(front) if index in chosen]
    for point in marked:
        if point not in points:
            points.append(point)
    return sorted(points, key=lambda point: (point["cost"], point["cycle_time"]))


def _front_table(
    points: Sequence[Json],
    enterprise: Json,
    time_header: str,
    machine_headers: Sequence[str],
    machine_cells: Callable[[Json], Sequence[str]],
) -> Table:
    """Returns a row for each point, with its marks, cost, cycle time as a number and as a bar, and machines."""
    longest = max(point["cycle_time"] for point in points) or 1
    rows = []
    for point in points:
        marks = ", ".join(key for key in ("knee", "plan") if enterprise.get(key) == point)
        cycle_time = point["cycle_time"]
        time_text = f"{cycle_time:,.2f}" if cycle_time >= 1 else f"{cycle_time:.3g}"
        bar = "#" * round(_BAR_WIDTH * cycle_time / longest)
        # A space keeps an empty cell from being shown as a dash.
        rows.append((marks or " ", f"{point['cost']:,.10g}", time_text, bar or " ", *machine_cells(point)))
    return text_table(("", "Cost", time_header, "", *machine_headers), rows)


def _chain_section(chain: Json) -> Iterator[RenderableType]:
    magnitude = max(abs(chain["profit"]["mean"]), chain["profit"]["margin"])
    money = _money_format(magnitude)

    def interval(key: str) -> str:
        return f"{chain[key]['mean']:{money}} ± {chain[key]['margin']:{money}}"

    scenarios = f"{chain['planned_on']:,} {plural('scenario', chain['planned_on'])}"
    yield f"The chain, planned on {scenarios} and judged on {chain['judged_on']:,}"
    yield f"Profit in a period: {interval('profit')} (95% confidence)"
    yield f"Gain over the plan for mean values: {interval('advantage')}"
    yield f"Demand accepted: {chain['demand_accepted']:.1%}"
    yield f"The levels agreed after {chain['rounds']} {plural('round', chain['rounds'])}"
    if chain["gap"] > _NOTABLE_GAP * magnitude:
        yield f"It is not proved best: another plan may earn up to {chain['gap']:{money}} more"
    yield ""
    flows = (
        (flow["what"], flow["item"], flow["place"], f"{flow['units']:,.1f}")
        for flow in chain["flows"]
        if flow["units"] > _NEGLIGIBLE or flow["what"] == "sell"
    )
    yield text_table(("", "Item", "Where", "Expected units"), flows)
    yield ""
    fit = chain["surrogate"]
    yield f"Profit by regression on machine counts (R² {fit['r_squared']:.2f}, error {fit['error']:{money}})"
    terms = (
        (enterprise, workstation, f"{term['coefficient']:+{money}}", f"{term['from']} to {term['to']}")
        for enterprise, terms_by_workstation in fit["terms"].items()
        for workstation, term in terms_by_workstation.items()
        if term["from"] < term["to"]
    )
    yield text_table(("Enterprise", "Workstation", "For each machine", "Fitted on"), terms)


def _money_format(magnitude: float) -> str:
    """Returns a format that gives such an amount four digits, with at most six decimals.

    Money may be counted in thousands or millions, so a small amount needs its decimals.
    """
    decimals = sum(_NEGLIGIBLE < magnitude < 10**exponent for exponent in range(-2, 4))
    return f"z,.{decimals}f"
