"""Describes a shop's config as far as the page draws it: its resources, working time and products."""

from daemon.contract.api import Floor, Resource
from daemon.contract.assembly import AssemblySettings
from daemon.contract.flow import FlowSettings
from daemon.contract.lines import LinesSettings
from daemon.contract.settings import ShopSettings
from daemon.shops.calendar import Calendars


def resources_of(settings: ShopSettings) -> list[Resource]:
    """Returns an assembly shop's machines, a flow shop's groups, or the lines, in the order of the config."""
    if isinstance(settings, AssemblySettings):
        return [
            Resource(name=name, group=machine.group, calendar=settings.calendar_of(name))
            for name, machine in settings.machines.items()
        ]
    if isinstance(settings, FlowSettings):
        return [
            Resource(name=name, machines=group.machines, calendar=group.calendar or settings.calendar)
            for name, group in settings.groups.items()
        ]
    assert isinstance(settings, LinesSettings)
    return [
        Resource(name=name, lanes=line.lanes, calendar=line.calendar or settings.calendar)
        for name, line in settings.lines.items()
    ]


def describe_floor(settings: ShopSettings, start: float, end: float) -> Floor:
    """Returns the shop's resources and products, with each calendar's working time between two epoch times."""
    resources = resources_of(settings)
    calendars = Calendars(settings)
    calendar_names = {resource.calendar for resource in resources if resource.calendar}
    return Floor(
        resources=resources,
        calendars={name: _working_time(calendars, name, start, end) for name in calendar_names},
        products=_products_of(settings),
        cycle=settings.cycle if isinstance(settings, FlowSettings) else None,
        setup_time=settings.setup_time if isinstance(settings, LinesSettings) else None,
    )


def _products_of(settings: ShopSettings) -> dict[str, dict[str, float]]:
    """Returns what can be ordered by name. In a flow shop, each product has the seconds of a unit by group."""
    if isinstance(settings, AssemblySettings):
        return {name: {} for name in settings.products}
    if isinstance(settings, FlowSettings):
        return {
            name: {step.group: step.duration for step in product.route} for name, product in settings.products.items()
        }
    assert isinstance(settings, LinesSettings)
    return {name: {} for name in settings.families}


def _working_time(calendars: Calendars, name: str, start: float, end: float) -> list[tuple[int, int]]:
    windows = calendars.windows(name, start, end)
    return [(int(opens), int(min(closes, end))) for opens, closes in windows if opens < end]
