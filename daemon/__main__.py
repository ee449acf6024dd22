"""Runs the `replan` command as `python -m daemon`."""

from daemon.cli import main

main()
