"""Starts `replan` in a process of its own, by forking one that has imported it and loaded the assembly solver.

A fresh interpreter takes some seconds for that, and the tests start well over a hundred daemons.
"""

import multiprocessing
import os
import subprocess
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])
_STDERR = 2


class ForkedProcess:
    """A forked `replan` command, with as much of the interface of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, prelude, log):
        """Starts the command. It runs the Python code in `prelude` first, and appends its stderr to the file `log`."""
        log.touch()
        self._process = _CONTEXT.Process(target=_run, args=(list(arguments), prelude, str(log), dict(os.environ)))
        self._process.start()
        self.pid = self._process.pid

    def kill(self):
        """Sends SIGKILL, unless the process has ended."""
        self._process.kill()

    def terminate(self):
        """Sends SIGTERM, unless the process has ended."""
        self._process.terminate()

    def send_signal(self, number):
        """Sends a signal to the process, which must not have ended."""
        os.kill(self.pid, number)

    def poll(self):
        """Returns the exit code, or None while the process runs."""
        return self._process.exitcode

    def wait(self, timeout=None):
        """Returns the exit code once the process has ended, or raises TimeoutExpired after that many seconds."""
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("replan", timeout)
        return self.poll()


def _run(arguments, prelude, log, environment):
    """Runs in the forked process. It takes the test's environment, as it has inherited that of the fork server."""
    import daemon.cli

    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), _STDERR)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["replan", *arguments]
    if prelude:
        exec(prelude, {})
    daemon.cli.main()
