"""Writes a first config for an assembly shop, with the machines that its tables name."""

from collections import Counter
from collections.abc import Mapping, Sequence

from daemon.tables.answers import toml_string
from daemon.tables.rows import ParsedRow

#: Nearly every report starts a search, so a log with more rows than this is given short searches.
_LONG_LOG = 500
_SHORT_BUDGET = (
    'solve_budget = "20ms"                   # short, to replay a long log; take this line out for daily use\n'
)

_TEMPLATE = """\
# A replan config with the machines that your tables name. `replan init assembly` shows the other settings.

[mqtt]
url = "embedded://127.0.0.1:1883"       # starts a broker here; in production, "mqtt://HOST:1883"

[store]
path = "replan.db"                      # relative to this file

[shops.plant]
kind = "assembly"
timezone = "UTC"                        # put your own here, such as "Europe/Berlin"
{budget}
# The tables do not say when the machines work, so they work round the clock. For shifts, fill in these lines:
# calendar = "weekdays"
# calendars.weekdays.shifts = [{{ name = "day", days = "mon-fri", start = "07:00", end = "15:30" }}]

# If a name stands for several machines, list each of them with that name as its `group`.
[shops.plant.machines]
{machines}
"""


def machines_in(rows_by_kind: Mapping[str, Sequence[ParsedRow]]) -> list[str]:
    """Returns the machines that the tables name, sorted, each in its most frequent letter case."""
    uses = Counter(name for rows in rows_by_kind.values() for row in rows for name in row.machines)
    spellings: dict[str, str] = {}
    for name, _ in uses.most_common():
        spellings.setdefault(name.casefold(), name)
    return sorted(spellings.values())


def first_config(rows_by_kind: Mapping[str, Sequence[ParsedRow]]) -> str:
    """Returns the text of a config for a shop that has the tables' machines and works round the clock."""
    budget = _SHORT_BUDGET if len(rows_by_kind["reports"]) > _LONG_LOG else ""
    machines = "\n".join(f"{toml_string(name)} = {{}}" for name in machines_in(rows_by_kind))
    return _TEMPLATE.format(budget=budget, machines=machines)
