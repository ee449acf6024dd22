"""Collects the faults, notes and questions that an import has about its tables."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeVar

from daemon.tables.answers import ImportQuestion

T = TypeVar("T")

_MAX_NAMES_IN_NOTE = 10
_MAX_ROWS_IN_FAULT = 5


class ProgressTracker(Protocol):
    """A function that shows the progress of a loop."""

    def __call__(self, items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
        """Passes the items through, and shows how many of `total` have been taken."""


def untracked(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Returns the items as they are. It is the `ProgressTracker` that shows nothing."""
    return items


class _Fault(NamedTuple):
    table: str
    column: str | None
    text: str


@dataclass
class Findings:
    """The faults, notes and questions of one import. Any fault stops the import."""

    #: The numbers of the rows that have each fault. A fault of a whole table or column has none.
    _faults: dict[_Fault, list[int]] = field(default_factory=dict)
    #: What was assumed or passed over, but does not stop the import.
    notes: list[str] = field(default_factory=list)
    #: The faults that an answer from the user would settle.
    questions: list[ImportQuestion] = field(default_factory=list)

    def add_question(self, question: ImportQuestion, rows: Sequence[int] = ()) -> None:
        """Adds a question, and a fault that names the options which answer it."""
        self.questions.append(question)
        text = f"{question.text}; give {' or '.join(map(str, question.answers))}"
        self._faults.setdefault(_Fault(question.table, question.column, text), []).extend(rows)

    def add_fault(self, table: str, text: str, row: int | None = None, column: str | None = None) -> None:
        """Adds a fault of a table, or of one of its rows, columns or cells."""
        rows = self._faults.setdefault(_Fault(table, column, text), [])
        if row:
            rows.append(row)

    def note_once(self, text: str) -> None:
        """Adds a note unless it is there already, for one that many rows may give rise to."""
        if text not in self.notes:
            self.notes.append(text)

    def note_list(self, text: str, names: Sequence[str]) -> None:
        """Adds a note that ends with the first few names. Adds nothing if there are no names."""
        if names:
            more = ", ..." if len(names) > _MAX_NAMES_IN_NOTE else ""
            self.notes.append(f"{text}: {', '.join(names[:_MAX_NAMES_IN_NOTE])}{more}")

    @property
    def has_faults(self) -> bool:
        """Returns whether there is any fault, which an unanswered question is too."""
        return bool(self._faults)

    def fault_lines(self) -> Iterator[str]:
        """Yields a line for each fault, in order of table and row. Rows with the very same fault share a line."""
        tables = list(dict.fromkeys(fault.table for fault in self._faults))

        def position(fault: _Fault) -> tuple[int, int]:
            return tables.index(fault.table), min(self._faults[fault], default=0)

        for fault in sorted(self._faults, key=position):
            rows = _describe_rows(self._faults[fault])
            column = f"column {fault.column}" if fault.column else None
            place = ", ".join(part for part in (fault.table, rows, column) if part)
            yield f"{place}: {fault.text}"


def _describe_rows(numbers: Iterable[int]) -> str | None:
    """Returns words such as "row 3" or "rows 2, 3, 4, 5, 6 and 7 more", or None if there are no rows."""
    rows = sorted(set(numbers))
    if not rows:
        return None
    word = "rows" if len(rows) > 1 else "row"
    more = f" and {len(rows) - _MAX_ROWS_IN_FAULT:,} more" if len(rows) > _MAX_ROWS_IN_FAULT else ""
    return f"{word} {', '.join(map(str, rows[:_MAX_ROWS_IN_FAULT]))}{more}"
