"""What the demo plays for each kind of shop."""

from collections.abc import Callable
from typing import Any, Protocol

from daemon.contract.events import Event
from daemon.contract.messages import Plan
from daemon.simulation.computers import ComputerStory
from daemon.simulation.factory import Json
from daemon.simulation.gearboxes import GearboxStory
from daemon.simulation.pumps import PumpStory


class Story(Protocol):
    #: The place, and the time that one beat stands for.
    setting: str
    #: How many tell the whole story. It goes on after them.
    beats: int
    #: A machine for a visitor to break.
    mishap: str

    @property
    def now(self) -> int: ...

    def opening(self) -> list[Json]: ...

    def next_beat(self) -> list[Json]: ...

    def follow(self, plan: Plan) -> None: ...

    def hear(self, item: object) -> Event | None:
        """A visitor's event, if it makes sense."""


STORIES: dict[str, Callable[[str, Any], Story]] = {"assembly": GearboxStory, "flow": PumpStory, "lines": ComputerStory}
