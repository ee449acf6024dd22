"""Lists the story that the demo plays for each kind of shop."""

from collections.abc import Callable
from typing import Any, Protocol

from daemon.contract.events import Event
from daemon.contract.messages import Plan
from daemon.simulation.computers import ComputerStory
from daemon.simulation.factory import Json
from daemon.simulation.gearboxes import GearboxStory
from daemon.simulation.pumps import PumpStory


class Story(Protocol):
    """A simulated plant with a script of orders and breakdowns, which follows the plans that it is given.

    Its time moves on in steps called beats, such as an hour or a day. The caller sends the events of `opening`, and
    then of each `next_beat`, to the daemon, and passes every new plan to `follow`.
    """

    #: This names the plant and the length of a beat, in words that the demo goes on with " every 1 s".
    setting: str
    #: This many beats show the whole script. The plant goes on after them.
    beats: int
    #: The demo suggests that its user report this machine down.
    machine_to_break: str

    @property
    def now(self) -> int:
        """The plant's simulated time, in seconds since the epoch."""

    def opening(self) -> list[Json]:
        """Returns the events that create the first orders."""

    def next_beat(self) -> list[Json]:
        """Works to the latest plan for one beat, and returns the events of that time."""

    def follow(self, plan: Plan) -> None:
        """Makes this the plan that the plant works to."""

    def take_event(self, item: object) -> Event | None:
        """Takes in an event that the demo's user has sent, and returns it parsed, or None if it is not valid."""


#: By kind of shop, this makes the story from the shop's name and settings.
STORIES: dict[str, Callable[[str, Any], Story]] = {"assembly": GearboxStory, "flow": PumpStory, "lines": ComputerStory}
