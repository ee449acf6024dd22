"""The models that each kind of shop brings."""

from collections.abc import Mapping
from typing import NamedTuple

from daemon.contract import assembly, flow, lines
from daemon.contract.events import Event
from daemon.contract.messages import Dispatch, Plan
from daemon.contract.settings import ShopSettings


class Kind(NamedTuple):
    settings: type[ShopSettings]
    events: Mapping[str, type[Event]]
    plan: type[Plan]
    dispatch: type[Dispatch]


KINDS = {
    "assembly": Kind(assembly.AssemblySettings, assembly.EVENTS, assembly.AssemblyPlan, assembly.AssemblyDispatch),
    "flow": Kind(flow.FlowSettings, flow.EVENTS, flow.FlowPlan, flow.FlowDispatch),
    "lines": Kind(lines.LinesSettings, lines.EVENTS, lines.LinesPlan, lines.LinesDispatch),
}
