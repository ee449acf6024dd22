"""What the process has done from which `forked.py` forks. It must start no thread, so it runs no other solver."""

import daemon.cli
import daemon.service.daemon
import daemon.service.logs  # noqa: F401
from solvers.assembly import warm_up

warm_up()
