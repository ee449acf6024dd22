"""Defines `replan schema`, which prints the documents that describe the daemon's interface."""

import json
from pathlib import Path
from typing import Annotated

import typer

from daemon.contract.faults import show, suggest
from daemon.terminal.failures import BAD_INPUT, fail
from daemon.terminal.output import print_json, write_atomically


def schema(
    name: Annotated[str | None, typer.Argument(help="Such as asyncapi or assembly-event. Without one, a list.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FOLDER", help="Write files there.")] = None,
) -> None:
    """Print the JSON Schema of a message or the config, or the AsyncAPI or OpenAPI document."""
    from daemon.contract.asyncapi import asyncapi
    from daemon.contract.openapi import openapi
    from daemon.contract.schemas import schemas

    documents = {"asyncapi": asyncapi(), "openapi": openapi(), **schemas()}
    if name and name not in documents:
        fail(f"no schema {show(name)}; {suggest(name, documents)}", BAD_INPUT)
    if output:
        chosen = [name] if name else list(documents)
        for key in chosen:
            text = json.dumps(documents[key], indent=1) + "\n"
            write_atomically(output / f"{key}.json", [text.encode()])
    elif name:
        print_json(documents[name])
    else:
        typer.echo("\n".join(documents))
