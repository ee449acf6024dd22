"""Prepares the process from which `forked.py` forks. That must have no threads, so it runs no other solver."""

import daemon.cli
import daemon.service.daemon
import daemon.service.logs  # noqa: F401
from solvers.assembly import warm_up

warm_up()
