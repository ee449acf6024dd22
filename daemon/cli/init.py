"""replan init"""

from typing import Annotated

import typer

from daemon.cli.common import BAD_INPUT, fail
from daemon.cli.examples import example_config
from daemon.contract.faults import show, suggest
from daemon.contract.kinds import KINDS


def known_kind(kind: str) -> str:
    if kind not in KINDS:
        fail(f"no kind of shop {show(kind)}; {suggest(kind, KINDS)}", BAD_INPUT)
    return kind


def init(
    kind: Annotated[str, typer.Argument(help=f"The kind of shop: {', '.join(KINDS)}. Or capacity, for a study.")],
) -> None:
    """Print a commented config that works as it is."""
    typer.echo(example_config(kind if kind == "capacity" else known_kind(kind)), nl=False)
