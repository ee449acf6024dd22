"""A shop's config as far as the page draws it."""

from daemon.contract.api import Floor, Resource
from daemon.contract.assembly import AssemblySettings
from daemon.contract.flow import FlowSettings
from daemon.contract.lines import LinesSettings
from daemon.contract.settings import ShopSettings
from daemon.shops.calendar import Calendars


def floor(settings: ShopSettings, start: float, end: float) -> Floor:
    usual, cycle, setup_time = settings.calendar, None, None
    products: dict[str, dict[str, float]]
    if isinstance(settings, AssemblySettings):
        resources = [
            Resource(name=n, group=m.group, calendar=m.calendar or usual) for n, m in settings.machines.items()
        ]
        products = {name: {} for name in settings.products}
    elif isinstance(settings, FlowSettings):
        resources = [
            Resource(name=n, machines=g.machines, calendar=g.calendar or usual) for n, g in settings.groups.items()
        ]
        products = {name: {step.group: step.duration for step in own.route} for name, own in settings.products.items()}
        cycle = settings.cycle
    else:
        assert isinstance(settings, LinesSettings)
        resources = [
            Resource(name=n, lanes=own.lanes, calendar=own.calendar or usual) for n, own in settings.lines.items()
        ]
        products = {name: {} for name in settings.families}
        setup_time = settings.setup_time
    calendars = Calendars(settings)
    worked = {
        name: [
            (int(opens), int(min(closes, end))) for opens, closes in calendars.windows(name, start, end) if opens < end
        ]
        for name in {resource.calendar for resource in resources}
        if name
    }
    return Floor(resources=resources, calendars=worked, products=products, cycle=cycle, setup_time=setup_time)
