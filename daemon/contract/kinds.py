"""Lists the kinds of shop, each with its models."""

from collections.abc import Mapping
from typing import NamedTuple

from daemon.contract import assembly, flow, lines
from daemon.contract.events import Event
from daemon.contract.messages import Dispatch, Plan
from daemon.contract.settings import ShopSettings


class KindModels(NamedTuple):
    """The models of one kind of shop: its settings, its events by `type`, its plan and its dispatch list."""

    settings: type[ShopSettings]
    events: Mapping[str, type[Event]]
    plan: type[Plan]
    dispatch: type[Dispatch]


#: The models of each kind of shop, by the `kind` that a config gives it.
KINDS = {
    "assembly": KindModels(
        assembly.AssemblySettings, assembly.EVENTS, assembly.AssemblyPlan, assembly.AssemblyDispatch
    ),
    "flow": KindModels(flow.FlowSettings, flow.EVENTS, flow.FlowPlan, flow.FlowDispatch),
    "lines": KindModels(lines.LinesSettings, lines.EVENTS, lines.LinesPlan, lines.LinesDispatch),
}
