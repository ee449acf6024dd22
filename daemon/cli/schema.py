"""replan schema"""

import json
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.common import BAD_INPUT, fail, print_json, write_whole
from daemon.contract.faults import show, suggest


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
        for key in [name] if name else documents:
            write_whole(output / f"{key}.json", [f"{json.dumps(documents[key], indent=1)}\n".encode()])
    elif name:
        print_json(documents[name])
    else:
        typer.echo("\n".join(documents))
