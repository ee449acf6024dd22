"""Provides the executor on which a study's independent tasks run: local processes, or a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager

from daemon.contract.faults import show
from daemon.terminal.failures import BAD_INPUT, fail

#: The seconds in which a Dask scheduler must answer, and then in which it must have a worker.
CLUSTER_TIMEOUT = 10


@contextmanager
def executor_for(workers: int | None, cluster: str | None) -> Iterator[Executor | None]:
    """Yields the executor that `--workers` or `--cluster` asks for. With neither, it has a process for each core.

    For a single worker it yields None, and the caller runs the tasks itself. It ends the command if both options are
    given, or if the cluster cannot be used.
    """
    if workers and cluster:
        fail("--workers is for local processes, and --cluster has its own; leave one out", BAD_INPUT)
    processes = workers or _usable_cores()
    if cluster is not None:
        with _dask_executor(cluster) as executor:
            yield executor
    elif processes > 1:
        with _process_pool(processes) as executor:
            yield executor
    else:
        yield None


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _process_pool(count: int) -> Iterator[Executor]:
    """Yields a pool of spawned processes. A fork would copy the locks of HiGHS's threads without the threads."""
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), initializer=_tie_to_parent)
    try:
        yield pool
    except BrokenExecutor:
        fail("a worker process was ended, perhaps for lack of memory; try fewer --workers")
    except BaseException:
        for child in multiprocessing.active_children():
            child.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _tie_to_parent() -> None:
    """Makes a worker leave Ctrl-C to its parent, and exit if the parent is killed."""

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


@contextmanager
def _dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ModuleNotFoundError:
        fail("--cluster needs Dask; install replan with its extra, as in pip install '.[cluster]'")
    try:
        client = Client(address, timeout=CLUSTER_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        fail(f"--cluster: no Dask scheduler answers at {show(address)} ({error}); check the address")
    with client:
        try:
            client.wait_for_workers(1, CLUSTER_TIMEOUT)
        except TimeoutError:
            fail(f"--cluster: {show(address)} has no worker; start one with `dask worker`, where replan is installed")
        yield client.get_executor(pure=False)
