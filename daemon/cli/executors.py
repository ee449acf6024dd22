"""Where a study's independent tasks run: in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Annotated

import typer

from daemon.cli.common import BAD_INPUT, fail
from daemon.contract.faults import show

WorkersOption = Annotated[
    int | None, typer.Option(min=1, max=256, help="Local processes that share the work; one for each core.")
]
ClusterOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use instead, like tcp://10.0.0.5:8786.")
]
#: Seconds in which a scheduler must answer, and have a worker.
PATIENCE = 10


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def executor_for(workers: int | None, cluster: str | None) -> Iterator[Executor | None]:
    """None for a single worker, which is this process."""
    if workers and cluster:
        fail("--workers is for local processes, and --cluster has its own; leave one out", BAD_INPUT)
    if cluster is None and (workers or cores()) == 1:
        yield None
        return
    with _processes(workers or cores()) if cluster is None else _cluster(cluster) as executor:
        yield executor


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    """They are spawned, as a fork would copy the locks of HiGHS's threads without the threads."""
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _tie_to_parent)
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
    """Ctrl-C is the parent's to handle, and a worker must not outlive one that is killed."""

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ModuleNotFoundError:
        fail("--cluster needs Dask; install replan with its extra, as in pip install '.[cluster]'")
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        fail(f"--cluster: no Dask scheduler answers at {show(address)} ({error}); check the address")
    with client:
        try:
            client.wait_for_workers(1, PATIENCE)
        except TimeoutError:
            fail(f"--cluster: {show(address)} has no worker; start one with `dask worker`, where replan is installed")
        yield client.get_executor(pure=False)
