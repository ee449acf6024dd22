"""Holds the questions that an import asks about its tables, and the user's answers, which a mapping file keeps."""

import json
import re
import shlex
import tomllib
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from daemon.contract.faults import show, suggest
from daemon.tables.vocabulary import STATE_NAMES, UNITS, State, normalize

#: The options of `replan import` that answer a question.
OptionName = Literal["map", "ignore", "unit", "state"]

#: The option that each of these sections of a mapping file stands for. Any other section names a kind of table.
_SECTIONS: dict[str, OptionName] = {"units": "unit", "states": "state"}


class ImportAnswer(NamedTuple):
    """One answer to a question, in the form of an option: `--OPTION KEY=VALUE`, or `--ignore KEY`."""

    option: OptionName
    key: str
    value: str = ""

    def __str__(self) -> str:
        """Returns the option as the user would type it in a shell."""
        key = self.key if self.option == "map" else _quote_for_shell(self.key)
        if not self.value:
            return f"--{self.option} {key}"
        return f"--{self.option} {key}={_quote_for_shell(self.value)}"


class ImportQuestion(NamedTuple):
    """A question about a column that only the user can answer."""

    table: str
    #: The column's letter and header.
    column: str
    text: str
    answers: tuple[ImportAnswer, ...]


@dataclass
class ImportAnswers:
    """Everything that the user has said about how to read the tables."""

    #: The header that means each field, by `FIELD` or `TABLE.FIELD`.
    mapping: dict[str, str] = field(default_factory=dict)
    #: The headers of the columns to leave out.
    ignored: list[str] = field(default_factory=list)
    #: The time unit of a column, by its header or field.
    units: dict[str, str] = field(default_factory=dict)
    #: The meaning of the plant's own words for states.
    states: dict[str, State] = field(default_factory=dict)

    def add(self, answer: ImportAnswer) -> None:
        """Stores an answer. Raises ValueError if it names a unit or a state that does not exist."""
        key = answer.key
        value = answer.value
        if answer.option == "map":
            self.mapping[key.strip().lower()] = value
        elif answer.option == "ignore":
            self.ignored.append(key)
        elif answer.option == "unit":
            if normalize(value) not in UNITS:
                raise ValueError(f"--unit {key}: {show(value)} is not a time unit; write HEADER=s, min, h or d")
            self.units[key] = UNITS[normalize(value)]
        else:
            state = next((name for name in STATE_NAMES if name == normalize(value)), None)
            if state is None:
                remedy = f"write WORD=STATE, and {suggest(value, STATE_NAMES)}"
                raise ValueError(f"--state {key}: no state {show(value)}; {remedy}")
            self.states[key] = state

    def add_file(self, text: str) -> None:
        """Stores the answers in the text of a mapping file. Raises ValueError if it is not TOML or has a bad answer."""
        for key, value in tomllib.loads(text).items():
            for answer in _answers_in_entry(key, value):
                self.add(answer)

    def as_file(self) -> str:
        """Returns the text of a mapping file with these answers, which `add_file` reads back."""
        lines = [f"{toml_string(key)} = {toml_string(header)}" for key, header in self.mapping.items()]
        if self.ignored:
            lines.append(f"ignore = [{', '.join(map(toml_string, self.ignored))}]")
        for title, section in (("units", self.units), ("states", self.states)):
            if section:
                lines += ["", f"[{title}]"]
                lines += [f"{toml_string(key)} = {toml_string(value)}" for key, value in section.items()]
        return "\n".join(lines).lstrip() + "\n"

    def unit_of(self, header: object, field_name: str) -> str | None:
        """Returns the unit that the user gave for a column, by its header or else by its field."""
        units = {normalize(key): unit for key, unit in self.units.items()}
        return units.get(normalize(header)) or units.get(normalize(field_name))


def toml_string(text: str) -> str:
    """Returns text as a quoted TOML string."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _answers_in_entry(key: str, value: Any) -> list[ImportAnswer]:
    """Returns the answers in one top-level entry or section of a mapping file."""
    if key == "ignore":
        headers = value if isinstance(value, list) else [value]
        return [ImportAnswer("ignore", str(header)) for header in headers]
    if not isinstance(value, dict):
        return [ImportAnswer("map", key, str(value))]
    if key in _SECTIONS:
        return [ImportAnswer(_SECTIONS[key], name, str(meaning)) for name, meaning in value.items()]
    return [ImportAnswer("map", f"{key}.{name}", str(header)) for name, header in value.items()]


def _quote_for_shell(text: str) -> str:
    """Returns text as one word of a shell command.

    Double quotes are preferred, as they work in every shell. They do not keep all characters from being run, though.
    """
    if text.replace("_", "").isalnum():
        return text
    return shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"'
