"""Defines the conventions by which the values in tables are written.

The command line needs these types to declare its options, so this module imports nothing that is slow to load.
"""

from collections.abc import Collection
from typing import Literal, NamedTuple

DecimalMark = Literal["point", "comma"]
#: The order of day, month and year in a date that is written with numbers.
DateOrder = Literal["dmy", "mdy", "ymd"]

#: The seconds in an hour, which is the time unit where no config gives another.
HOUR = 3600


class Conventions(NamedTuple):
    """What the command's options and the shop's config say about the values in all tables."""

    #: The value of `--decimal`. If it is None, each table's own numbers decide.
    decimal_mark: DecimalMark | None = None
    #: The value of `--dates`. If it is None, each table's own dates decide.
    date_order: DateOrder | None = None
    #: The unit that the shop takes a bare number to have, in seconds.
    time_unit: float = HOUR
    #: The names of the shop's machines and groups.
    machines: Collection[str] = ()
