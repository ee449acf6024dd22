"""The questions that an import asks about its tables, and the user's answers, which a mapping file keeps."""

import json
import re
import shlex
import tomllib
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from daemon.contract.faults import show, suggest
from daemon.tables.vocabulary import STATE_NAMES, UNITS, State, plain

Option = Literal["map", "ignore", "unit", "state"]


class Answer(NamedTuple):
    """One way to settle a question, as the command's option would say it."""

    option: Option
    key: str
    value: str = ""

    def __str__(self) -> str:
        key, value = (t if t.replace("_", "").isalnum() else _for_shell(t) for t in (self.key, self.value))
        return f"--{self.option} {self.key if self.option == 'map' else key}" + (f"={value}" if self.value else "")


class Question(NamedTuple):
    """Something about a column that only the user can settle."""

    table: str
    column: str
    text: str
    answers: tuple[Answer, ...]


@dataclass
class Answers:
    """All that the user has said about how to read the tables."""

    #: Headers, by `FIELD` or `TABLE.FIELD`.
    mapping: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    #: Time units, by header or field.
    units: dict[str, str] = field(default_factory=dict)
    #: The meaning of the plant's own words for states.
    states: dict[str, State] = field(default_factory=dict)

    def add(self, answer: Answer) -> None:
        """Takes an answer in. Raises ValueError if it names no unit or state."""
        option, key, value = answer
        if option == "map":
            self.mapping[key.strip().lower()] = value
        elif option == "ignore":
            self.ignored.append(key)
        elif option == "unit":
            if plain(value) not in UNITS:
                raise ValueError(f"--unit {key}: {show(value)} is not a time unit; write HEADER=s, min, h or d")
            self.units[key] = UNITS[plain(value)]
        elif state := next((state for state in STATE_NAMES if state == plain(value)), None):
            self.states[key] = state
        else:
            raise ValueError(
                f"--state {key}: no state {show(value)}; write WORD=STATE, and {suggest(value, STATE_NAMES)}"
            )

    def add_file(self, text: str) -> None:
        """Takes in the answers of a mapping file. Raises ValueError."""
        sections: dict[str, Option] = {"units": "unit", "states": "state"}
        for key, value in tomllib.loads(text).items():
            if key == "ignore":
                answers = [Answer("ignore", str(header)) for header in (value if isinstance(value, list) else [value])]
            elif not isinstance(value, dict):
                answers = [Answer("map", key, str(value))]
            elif key in sections:
                answers = [Answer(sections[key], name, str(said)) for name, said in value.items()]
            else:
                answers = [Answer("map", f"{key}.{name}", str(header)) for name, header in value.items()]
            for answer in answers:
                self.add(answer)

    def as_file(self) -> str:
        """Returns the text of a mapping file with these answers."""
        lines = [f"{quoted(key)} = {quoted(header)}" for key, header in self.mapping.items()]
        lines += [f"ignore = [{', '.join(map(quoted, self.ignored))}]"] if self.ignored else []
        for title, section in (("units", self.units), ("states", self.states)):
            if section:
                lines += ["", f"[{title}]", *(f"{quoted(key)} = {quoted(said)}" for key, said in section.items())]
        return "\n".join(lines).lstrip() + "\n"

    def unit_of(self, header: object, name: str) -> str | None:
        """Returns the unit that the user gave for a column, by its header or else by its field."""
        units = {plain(key): unit for key, unit in self.units.items()}
        return units.get(plain(header)) or units.get(plain(name))


def _for_shell(text: str) -> str:
    """Double quotes work in every shell, but do not keep all characters from being run."""
    return shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"'


def quoted(text: str) -> str:
    """Returns text as a TOML string."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
