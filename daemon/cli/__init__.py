"""Defines the command line, with a module for each command.

A command's docstring is its `--help`. Every module here is imported at start-up, so a command imports the engine, the
solvers and the table reader only when it runs. That lets the light commands start quickly.
"""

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
#: The commands under each heading of `replan --help`.
PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Starting": (demo.demo, init.init, check.check, run.run),
    "Planning": (send.send, status.status, plan.plan, quote.quote, import_.import_, export.export),
    "Studying": (replay.replay, simulate.simulate, capacity.capacity),
    "Operating": (reload.reload, backup.backup, restore.restore, journal.journal, rejected.rejected, schema.schema),
}
for panel, commands in PANELS.items():
    for command in commands:
        name = command.__name__.rstrip("_")  # `import` is a keyword
        app.command(name, rich_help_panel=panel)(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"replan {version('replan')}")
        raise typer.Exit


@app.callback()
def _global_options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass  # the option's own callback does the work


def main() -> None:
    """Runs the command that `sys.argv` names, and exits. It is the entry point of the `replan` script."""
    app(prog_name="replan")
