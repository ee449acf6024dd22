"""Declares the options that several commands have, and checks their values."""

from pathlib import Path
from typing import Annotated

import typer

from daemon.contract.faults import show, suggest
from daemon.contract.kinds import KINDS
from daemon.terminal.failures import BAD_INPUT, fail

DEFAULT_CONFIG = Path("replan.toml")

ConfigOption = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The config.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
ShopOption = Annotated[str | None, typer.Option("--shop", help="Needed where there are several.")]

# These are for commands that talk to a running daemon.
OptionalConfigOption = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="The daemon's config; replan.toml if there is one."),
]
UrlOption = Annotated[
    str | None, typer.Option("--url", help="The broker, like mqtt://127.0.0.1:1883, instead of a config.")
]
PrefixOption = Annotated[str | None, typer.Option("--prefix", help="The topics' prefix, if it is not the config's.")]

# These are for commands that open a store's file.
StoreOption = Annotated[
    Path | None, typer.Option("--store", metavar="FILE", help="A store or backup, instead of a config.")
]
ShopFilterOption = Annotated[str | None, typer.Option("--shop", help="Only this shop's.")]

# These are for studies.
WorkersOption = Annotated[
    int | None, typer.Option(min=1, max=256, help="Local processes that share the work; one for each core.")
]
ClusterOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use instead, like tcp://10.0.0.5:8786.")
]


def choose_shop(name: str | None, known: tuple[str, ...]) -> str:
    """Returns the shop that `--shop` names, or the only one there is. Ends the command if that settles none.

    If no shops are known, any name is taken.
    """
    if name is None and len(known) == 1:
        return known[0]
    if name is None:
        choices = f"; {suggest('', known)}" if known else ""
        fail(f"which shop? Give --shop{choices}", BAD_INPUT)
    if known and name not in known:
        fail(f"no shop {show(name)}; {suggest(name, known)}", BAD_INPUT)
    return name


def check_shop_kind(kind: str) -> None:
    """Ends the command if there is no such kind of shop."""
    if kind not in KINDS:
        fail(f"no kind of shop {show(kind)}; {suggest(kind, KINDS)}", BAD_INPUT)


def parse_delimiter(text: str) -> str:
    """Returns the character that `--delimiter` means. Ends the command if it cannot part the cells of a CSV file."""
    delimiter = "\t" if text in ("tab", "\\t") else text
    if len(delimiter) != 1 or delimiter in '"\r\n':
        fail(f"--delimiter: {show(delimiter)} will not do; give one character, like ';', or tab", BAD_INPUT)
    return delimiter
