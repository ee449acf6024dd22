"""A shop's config as far as the page draws it."""

from daemon.contract.api import Floor, Resource
from daemon.contract.assembly import AssemblySettings
from daemon.contract.flow import FlowSettings
from daemon.contract.lines import LinesSettings
from daemon.contract.settings import ShopSettings
from daemon.shops.calendar import Calendars


def resources_of(settings: ShopSettings) -> list[Resource]:
    usual = settings.calendar
    if isinstance(settings, AssemblySettings):
        return [Resource(name=n, group=m.group, calendar=settings.calendar_of(n)) for n, m in settings.machines.items()]
    if isinstance(settings, FlowSettings):
        return [Resource(name=n, machines=g.machines, calendar=g.calendar or usual) for n, g in settings.groups.items()]
    assert isinstance(settings, LinesSettings)
    return [Resource(name=n, lanes=own.lanes, calendar=own.calendar or usual) for n, own in settings.lines.items()]


def floor(settings: ShopSettings, start: float, end: float) -> Floor:
    resources, cycle, setup_time = resources_of(settings), None, None
    products: dict[str, dict[str, float]]
    if isinstance(settings, AssemblySettings):
        products = {name: {} for name in settings.products}
    elif isinstance(settings, FlowSettings):
        products = {name: {step.group: step.duration for step in own.route} for name, own in settings.products.items()}
        cycle = settings.cycle
    else:
        assert isinstance(settings, LinesSettings)
        products, setup_time = {name: {} for name in settings.families}, settings.setup_time
    calendars = Calendars(settings)
    worked = {
        name: [
            (int(opens), int(min(closes, end))) for opens, closes in calendars.windows(name, start, end) if opens < end
        ]
        for name in {resource.calendar for resource in resources}
        if name
    }
    return Floor(resources=resources, calendars=worked, products=products, cycle=cycle, setup_time=setup_time)
