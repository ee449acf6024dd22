"""Gets the answers to an import's questions, from the options or from the user at a terminal, and saves them."""

import sys
from collections.abc import Sequence
from pathlib import Path

import typer

from daemon.contract.text import decode_saved
from daemon.tables.answers import ImportAnswer, ImportAnswers, ImportQuestion, OptionName
from daemon.terminal.event_files import read_source
from daemon.terminal.output import write_atomically


def answers_from_options(
    mappings: Sequence[str], ignored: Sequence[str] = (), units: Sequence[str] = (), states: Sequence[str] = ()
) -> ImportAnswers:
    """Returns what the values of `--map`, `--ignore`, `--unit` and `--state` say. Raises ValueError for a bad one.

    A value of `--map` without an equals sign is the path of a mapping file.
    """
    answers = ImportAnswers(ignored=list(ignored))
    for mapping in mappings:
        if "=" in mapping:
            field, header = mapping.split("=", 1)
            answers.add(ImportAnswer("map", field, header))
        else:
            _add_mapping_file(answers, mapping)
    for text in units:
        answers.add(_parse_answer("unit", text))
    for text in states:
        answers.add(_parse_answer("state", text))
    return answers


def _add_mapping_file(answers: ImportAnswers, source: str) -> None:
    try:
        text, _ = decode_saved(read_source(source, "--map FIELD=HEADER"), "save it as UTF-8")
        answers.add_file(text)
    except ValueError as error:
        raise ValueError(f'{source}: {error}; write lines like order = "Job no"') from None


def _parse_answer(option: OptionName, text: str) -> ImportAnswer:
    """Splits KEY=VALUE at its last equals sign, since a header may have one too."""
    key, equals_sign, value = text.rpartition("=")
    return ImportAnswer(option, key, value) if equals_sign else ImportAnswer(option, text)


def is_at_terminal() -> bool:
    """Returns whether somebody is there to see a question and to answer it."""
    return sys.stdin.isatty() and sys.stderr.isatty()


def ask(question: ImportQuestion) -> ImportAnswer:
    """Shows a question with its answers, and returns the one that the user picks."""
    typer.echo(f"\n{question.table}, column {question.column}: {question.text}.", err=True)
    choices = {str(number): answer for number, answer in enumerate(question.answers, 1)}
    for number, answer in choices.items():
        typer.echo(f"  {number}. {_describe(answer)}", err=True)
    while True:
        picked = typer.prompt(f"Which, from 1 to {len(choices)}", err=True).strip()
        if picked in choices:
            return choices[picked]


def _describe(answer: ImportAnswer) -> str:
    match answer.option:
        case "map":
            field = answer.key.rpartition(".")[2]
            return f"Read it as `{field}`"
        case "ignore":
            return "Leave the column out"
        case "unit":
            return f"Its unit is {answer.value}"
        case "state":
            return f"It means {answer.value}"


def save_answers(answers: ImportAnswers) -> None:
    """Writes the answers to a new mapping file in the current folder, and says how to use it."""
    path = Path("mapping.toml")
    number = 1
    while path.exists():
        number += 1
        path = Path(f"mapping-{number}.toml")
    write_atomically(path, [answers.as_file().encode()])
    typer.echo(f"Your answers are saved. Next time, give --map {path}", err=True)
