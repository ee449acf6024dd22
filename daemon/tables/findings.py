"""What an import has to say about its tables."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from daemon.tables.answers import Question

T = TypeVar("T")


class Tracker(Protocol):
    """Passes items through, and shows how far that has come."""

    def __call__(self, items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]: ...


def untracked(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    return items


@dataclass
class Findings:
    #: The rows that have each fault, by its table, column and text.
    _faults: dict[tuple[str, str | None, str], list[int]] = field(default_factory=dict)
    #: What was assumed or passed over, but does not stop the import.
    notes: list[str] = field(default_factory=list)
    #: The faults that an answer from the user would settle.
    questions: list[Question] = field(default_factory=list)

    def ask(self, question: Question | None, rows: Sequence[int] = ()) -> None:
        """Stops the import with a fault that names the options which answer the question."""
        if question:
            self.questions.append(question)
            text = f"{question.text}; give {' or '.join(map(str, question.answers))}"
            self._faults.setdefault((question.table, question.column, text), []).extend(rows)

    def fault(self, table: str, text: str, row: int | None = None, column: str | None = None) -> None:
        self._faults.setdefault((table, column, text), []).extend([row] if row else [])

    def note_once(self, text: str) -> None:
        """Adds a note that many rows may give rise to."""
        if text not in self.notes:
            self.notes.append(text)

    def note_each(self, text: str, names: Sequence[str]) -> None:
        if names:
            self.notes.append(f"{text}: {', '.join(names[:10])}" + (", ..." if len(names) > 10 else ""))

    @property
    def faulty(self) -> bool:
        return bool(self._faults)

    def faults(self) -> Iterator[str]:
        """By table and row. Rows with the very same fault share a line."""
        tables = list(dict.fromkeys(table for table, _, _ in self._faults))
        found = sorted(self._faults.items(), key=lambda item: (tables.index(item[0][0]), min(item[1], default=0)))
        for (table, column, text), listed in found:
            rows = sorted(set(listed))
            more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
            where = f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:5]))}{more}" if rows else None
            yield f"{', '.join(filter(None, (table, where, column and f'column {column}')))}: {text}"
