"""Starts `replan` in a process of its own, by forking one that has imported it and loaded the assembly solver.

A fresh interpreter takes some seconds for that, and the tests start well over a hundred daemons.
"""

import multiprocessing
import os
import subprocess
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])


class Forked:
    """It has as much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, prelude, log):
        given = list(map(str, arguments)), prelude or "", str(log), dict(os.environ)
        self._process = _CONTEXT.Process(target=_run, args=given)
        self._process.start()
        self.pid, self.kill, self.terminate = self._process.pid, self._process.kill, self._process.terminate

    def send_signal(self, number):
        os.kill(self.pid, number)

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("replan", timeout)
        return self.poll()


def _run(arguments, prelude, log, environment):
    import daemon.cli

    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["replan", *arguments]
    exec(prelude, {})
    daemon.cli.main()
