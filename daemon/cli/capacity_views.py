"""A capacity study, or advice for a shop, as text."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich.console import Group, RenderableType
from rich.table import Table

from daemon.cli.common import table

Json = Mapping[str, Any]
#: Of a front. `--json` has them all.
MOST_ROWS = 12
BAR = 24


def study(found: Json) -> Group:
    parts = [
        part for name, site in found["enterprises"].items() for part in (*_site(name, site, found["time_unit"]), "")
    ]
    return Group(*parts, *_chain(found["chain"])) if found["chain"] else Group(*parts[:-1])


def advice(found: Json) -> Group:
    unit, site = found["time_unit"], found["enterprises"][found["shop"]]
    rows = (
        (g["group"], str(g["machines"]), f"{g['utilization']:.0%}", f"{g['wait']:,.1f}", f"{g['one_more_saves']:,.1f}")
        for g in found["groups"]
    )
    has = {group["group"]: group["machines"] for group in found["groups"]}

    def added(point: Json) -> str:
        return ", ".join(f"{name} +{n - has[name]}" for name, n in point["machines"].items() if n > has[name])

    shown = _some(site["front"], [site["knee"]])
    return Group(
        f"{found['shop']}: from {found['orders']:,} orders, {found['since'][:10]} to {found['until'][:10]}",
        "",
        *found["advice"],
        "",
        table(("Group", "Machines", "Load", f"Wait ({unit})", f"One more saves ({unit})"), rows),
        "",
        _front(shown, site, f"Lead time ({unit})", ["Added"], [[added(point)] for point in shown]),
    )


def _site(name: str, site: Json, unit: str) -> Iterator[RenderableType]:
    front, efficiency, shown = site["front"], site["efficiency"], _some(site["front"], [site["knee"], site["plan"]])
    size = f"{len(front):,} plan{'s' * (len(front) > 1)}" + f", {len(shown)} shown" * (len(shown) < len(front))
    yield f"{name}: {site['throughput']:.3g} jobs/{unit}; {site['method']} front of {size}"
    cells = [[f"{n} {p['technologies'].get(w, '')}".strip() for w, n in p["machines"].items()] for p in shown]
    if len(site["workstations"]) > 6:
        yield _front(
            shown, site, f"Cycle time ({unit})", [", ".join(site["workstations"])], [[", ".join(c)] for c in cells]
        )
    else:
        yield _front(shown, site, f"Cycle time ({unit})", list(site["workstations"]), cells)
    yield "The plan's utilisation: " + ", ".join(
        f"{w} {own['utilization']:.0%}" for w, own in site["workstations"].items()
    )
    yield "Its efficiency: throughput {:.0%}, utilisation {:.0%}, cycle time {:.0%}".format(*efficiency.values())


def _some(front: Sequence[Json], marked: Sequence[Json]) -> list[Json]:
    """Closer together at the cheap end, where the front is steep."""
    steps = range(MOST_ROWS - 1)
    chosen = {max(n, round((len(front) - 1) * (n / steps[-1]) ** 2)) for n in steps}
    points = [point for n, point in enumerate(front) if n in chosen or len(front) <= MOST_ROWS]
    points += [point for n, point in enumerate(marked) if point not in (*points, *marked[:n])]
    return sorted(points, key=lambda point: (point["cost"], point["cycle_time"]))


def _front(
    points: Sequence[Json], site: Json, time: str, headers: Sequence[str], cells: Sequence[Sequence[str]]
) -> Table:
    longest = max(point["cycle_time"] for point in points) or 1
    rows = (
        (
            ", ".join(key for key in ("knee", "plan") if site.get(key) == point) or " ",
            f"{point['cost']:,.10g}",
            f"{point['cycle_time']:,.2f}" if point["cycle_time"] >= 1 else f"{point['cycle_time']:.3g}",
            "#" * round(BAR * point["cycle_time"] / longest) or " ",
            *own,
        )
        for point, own in zip(points, cells, strict=True)
    )
    return table(("", "Cost", time, "", *headers), rows)


def _chain(chain: Json) -> Iterator[RenderableType]:
    fit, rounds, planned_on = chain["surrogate"], chain["rounds"], chain["planned_on"]
    # Money may be counted in thousands or millions.
    size = max(abs(chain["profit"]["mean"]), chain["profit"]["margin"])
    money = f"z,.{sum(1e-6 < size < 10**n for n in range(-2, 4))}f"

    def interval(key: str) -> str:
        return f"{chain[key]['mean']:{money}} ± {chain[key]['margin']:{money}}"

    yield f"The chain, planned on {planned_on:,} scenario{'s' * (planned_on > 1)} and judged on {chain['judged_on']:,}"
    yield f"Profit in a period: {interval('profit')} (95% confidence)"
    yield f"Gain over the plan for mean values: {interval('advantage')}"
    yield f"Demand accepted: {chain['demand_accepted']:.1%}"
    yield f"The levels agreed after {rounds} round{'s' * (rounds > 1)}"
    if chain["gap"] > 0.01 * size:
        yield f"It is not proved best: another plan may earn up to {chain['gap']:{money}} more"
    yield ""
    flows = (row for row in chain["flows"] if row["units"] > 1e-6 or row["what"] == "sell")
    yield table(
        ("", "Item", "Where", "Expected units"),
        ((*map(r.get, ("what", "item", "place")), f"{r['units']:,.1f}") for r in flows),
    )
    yield ""
    yield f"Profit by regression on machine counts (R² {fit['r_squared']:.2f}, error {fit['error']:{money}})"
    terms = (
        (name, workstation, f"{term['coefficient']:+{money}}", f"{term['from']} to {term['to']}")
        for name, own in fit["terms"].items()
        for workstation, term in own.items()
        if term["from"] < term["to"]
    )
    yield table(("Enterprise", "Workstation", "For each machine", "Fitted on"), terms)
