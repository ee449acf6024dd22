"""Defines parsed rows and the events made of them. Both know where they came from, so a fault can name its cell."""

from typing import Any, NamedTuple

from daemon.tables.findings import Findings

Json = dict[str, Any]

#: A row that has values, but none of these, is probably a row of totals without a label.
_IDENTIFYING_FIELDS = "order", "product", "operation", "machine", "due", "part"


class SourceTable(NamedTuple):
    """One CSV file or sheet, and how its columns were read."""

    name: str
    #: The kind of table, such as "orders".
    kind: str
    #: The letter and header of each field's column, such as "B (Due date)".
    columns: dict[str, str]
    findings: Findings
    #: The unit of each field of durations, in words.
    units: dict[str, str]
    #: The headers of the columns that are not used.
    unused: list[str]
    #: The ERP system that the table was recognised as coming from.
    system: str | None
    #: The fields whose headers are only synonyms, which a table may mean in another way.
    guessed: frozenset[str]


class ParsedRow(NamedTuple):
    """One row of a table, with its cells parsed."""

    table: SourceTable
    #: The row's number, as a spreadsheet shows it.
    number: int
    #: The value of each field whose cell is filled in and valid.
    values: dict[str, Any]
    #: The fields whose cells are not valid. They have a fault already, and get no second one for being missing.
    faulty_fields: tuple[str, ...] = ()

    @property
    def machines(self) -> list[str]:
        """Returns the machines or groups in the row's `machine` cell, in which bars separate alternatives."""
        return [name.strip() for name in self.values.get("machine", "").split("|") if name.strip()]

    def add_fault(self, field: str | None, text: str) -> None:
        """Reports a fault in the cell of that field, or in the whole row if the field is None or has no column."""
        if field not in self.faulty_fields:
            column = self.table.columns.get(field or "")
            self.table.findings.add_fault(self.table.name, text, self.number, column)

    def require(self, *fields: str) -> bool:
        """Reports a fault for each of these fields that the row lacks, and returns whether it has them all."""
        missing = [field for field in fields if field not in self.values]
        for field in missing:
            if field not in self.table.columns:
                self.add_fault(field, f"needs a column `{field}`")
            elif self.values and not self.pick(*_IDENTIFYING_FIELDS):
                self.add_fault(field, "is empty; fill it in, or delete the row if it holds totals")
            else:
                self.add_fault(field, "is empty; fill it in")
        return not missing

    def pick(self, *fields: str) -> dict[str, Any]:
        """Returns the values of those of these fields that the row has."""
        return {field: self.values[field] for field in fields if field in self.values}


class DraftEvent(NamedTuple):
    """An event that has no id yet, with the row at which its faults are reported."""

    event: Json
    row: ParsedRow
