"""Runs `replan run` in a process of its own."""

import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

#: The command `replan`, on this interpreter.
REPLAN = [sys.executable, "-m", "daemon"]
LOG_FILE = "daemon.log"


class Process(Protocol):
    """The part of `subprocess.Popen` that the harness needs of a daemon's process."""

    pid: int

    def poll(self) -> int | None:
        """Returns the exit code, or None while the process runs."""

    def kill(self) -> None:
        """Sends SIGKILL."""

    def wait(self) -> int:
        """Waits for the process to end, and returns its exit code."""


#: A function that starts `replan`, with the parameters of `launch_interpreter`.
Launcher = Callable[[Sequence[str], str | None, Path], Process]


def launch_interpreter(arguments: Sequence[str], prelude: str | None, log: Path) -> Process:
    """Starts `replan` in a new interpreter, as a user does. It runs `prelude` first, and appends stderr to `log`."""
    command = [sys.executable, "-c", f"{prelude}\nimport daemon.cli\ndaemon.cli.main()"] if prelude else REPLAN
    with log.open("a") as stderr:
        return subprocess.Popen([*command, *arguments], stderr=stderr)


@contextmanager
def running_daemon(
    config: Path, prelude: str | None = None, flags: Sequence[object] = (), launch: Launcher = launch_interpreter
) -> Iterator[Process]:
    """Starts a daemon, gives its process without waiting for it to be ready, and kills it afterwards.

    Args:
        config: The config file. The daemon's log is appended to a file beside it, which `log_of` reads.
        prelude: Python code that the process runs first, for instance to set a limit or to plant a fault.
        flags: Further arguments for `replan run`.
        launch: Starts the process.
    """
    arguments = ["run", "--config", str(config), *map(str, flags)]
    process = launch(arguments, prelude, config.parent / LOG_FILE)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def log_of(folder: Path) -> str:
    """Returns all that the daemons whose config is in that folder have logged."""
    return (folder / LOG_FILE).read_text()
