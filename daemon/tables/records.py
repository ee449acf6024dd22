"""The rows of a table after they have been read, each of which knows where it came from."""

from typing import Any, NamedTuple

from daemon.tables.findings import Findings


class Table(NamedTuple):
    """One CSV file or sheet, and how its columns were read."""

    name: str
    kind: str
    #: By field: its column's letter and header.
    columns: dict[str, str]
    findings: Findings
    #: By field of durations: the unit of its numbers, in words.
    units: dict[str, str]
    #: The headers of the columns that are not used.
    unused: list[str]
    #: The ERP system that the table was recognised as coming from.
    system: str | None
    #: The fields whose headers are only synonyms, which a table may mean in another way.
    guessed: frozenset[str]


class Record(NamedTuple):
    """One row of a table."""

    table: Table
    row: int
    #: Of the cells that are filled in and sound.
    values: dict[str, Any]
    #: The fields whose cells are not, which need no second fault for being missing.
    spoilt: tuple[str, ...] = ()

    def fault(self, name: str | None, text: str) -> None:
        """Reports a fault in the cell of that field, or in the whole row."""
        if name not in self.spoilt:
            column = self.table.columns.get(name or "")
            self.table.findings.fault(self.table.name, text, self.row, column)

    def has(self, *names: str) -> bool:
        """Returns whether the row has all these fields. Each that it lacks is a fault."""
        for name in names:
            if name not in self.values:
                only_numbers = self.values and not self.pick("order", "product", "operation", "machine", "due", "part")
                mend = "fill it in, or delete the row if it holds totals" if only_numbers else "fill it in"
                self.fault(name, f"is empty; {mend}" if name in self.table.columns else f"needs a column `{name}`")
        return all(name in self.values for name in names)

    def pick(self, *names: str) -> dict[str, Any]:
        """Returns those of these fields that the row has."""
        return {name: self.values[name] for name in names if name in self.values}
