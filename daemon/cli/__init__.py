"""The command line. A command imports the engine only when it runs, so the light ones start quickly."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from daemon.cli import (
    backup,
    capacity,
    check,
    demo,
    export,
    import_,
    init,
    journal,
    plan,
    quote,
    rejected,
    reload,
    replay,
    restore,
    run,
    schema,
    send,
    simulate,
    status,
)

app = typer.Typer(
    help="Keeps a make-to-order factory's plan and delivery promises true. New here? Try `replan demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Starting": (demo.demo, init.init, check.check, run.run),
    "Planning": (send.send, status.status, plan.plan, quote.quote, import_.import_, export.export),
    "Studying": (replay.replay, simulate.simulate, capacity.capacity),
    "Operating": (reload.reload, backup.backup, restore.restore, journal.journal, rejected.rejected, schema.schema),
}
for panel, commands in PANELS.items():
    for command in commands:
        app.command(command.__name__.rstrip("_"), rich_help_panel=panel)(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"replan {version('replan')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    app(prog_name="replan")
