"""Puts an import's questions to the user at a terminal, and keeps the answers."""

import sys
from collections.abc import Sequence
from itertools import count
from pathlib import Path

import typer

from daemon.cli.common import write_whole
from daemon.cli.event_files import read_source
from daemon.contract.text import decode_saved
from daemon.tables.answers import Answer, Answers, Option, Question


def given_answers(
    columns: Sequence[str], ignored: Sequence[str] = (), units: Sequence[str] = (), states: Sequence[str] = ()
) -> Answers:
    """Returns what the options and their mapping files say. Raises ValueError."""
    answers = Answers(ignored=list(ignored))
    for option in columns:
        if "=" in option:
            answers.add(Answer("map", *option.split("=", 1)))
            continue
        try:
            answers.add_file(decode_saved(read_source(option, "--map FIELD=HEADER"), "save it as UTF-8")[0])
        except ValueError as error:
            raise ValueError(f'{option}: {error}; write lines like order = "Job no"') from None
    others: dict[Option, Sequence[str]] = {"unit": units, "state": states}
    for name, options in others.items():
        for option in options:
            key, equals, value = option.rpartition("=")
            answers.add(Answer(name, key, value) if equals else Answer(name, option))
    return answers


def is_at_terminal() -> bool:
    """Returns whether somebody is there to see a question and to answer it."""
    return sys.stdin.isatty() and sys.stderr.isatty()


def ask(question: Question) -> Answer:
    """Shows a question with its answers, and returns the one that the user picks."""
    typer.echo(f"\n{question.table}, column {question.column}: {question.text}.", err=True)
    choices = {str(n): answer for n, answer in enumerate(question.answers, 1)}
    for n, answer in choices.items():
        meaning = {
            "map": f"Read it as `{answer.key.rpartition('.')[2]}`",
            "ignore": "Leave the column out",
            "unit": f"Its unit is {answer.value}",
            "state": f"It means {answer.value}",
        }
        typer.echo(f"  {n}. {meaning[answer.option]}", err=True)
    while (picked := typer.prompt(f"Which, from 1 to {len(choices)}", err=True).strip()) not in choices:
        pass
    return choices[picked]


def save(answers: Answers) -> None:
    """Writes the answers to a new mapping file in the current folder, and says how to use it."""
    paths = (Path(f"mapping{f'-{n}' if n > 1 else ''}.toml") for n in count(1))
    path = next(path for path in paths if not path.exists())
    write_whole(path, [answers.as_file().encode()])
    typer.echo(f"Your answers are saved. Next time, give --map {path}", err=True)
