"""Where tasks run: in processes on this machine, or on a Dask cluster. A task carries all its data with it."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from fitting.batch.saved import code_version
from fitting.derive.tasks import Executor, Tasks, alone, in_this_process
from fitting.documents import quoted
from fitting.errors import InputError

_PATIENCE = 5  # seconds


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _in_processes(count: int | None, function: Callable[..., Any], tasks: Tasks) -> Iterator[tuple[int, Any]]:
    if count == 1 or len(tasks) == 1:
        yield from in_this_process(function, tasks)
        return
    parallel = Parallel(
        n_jobs=count or -1,
        return_as="generator_unordered",
        batch_size=1,
        max_nbytes=None,
        initializer=_serve,
        initargs=(os.getpid(),),
    )
    yield from parallel(delayed(alone)(function, *task) for task in tasks.items())


def local(count: int | None) -> Executor:
    """On `count` cores, or on all."""
    return partial(_in_processes, count)


def _remotely(expected: str, message: bytes) -> bytes:
    if code_version() != expected:
        raise InputError("--cluster: a worker has another steadyfit, NumPy, SciPy, Numba or CoolProp; install the same")
    # For good: a worker's other threads may still be running a task when this one ends.
    threadpool_limits(1)
    return pickle.dumps(alone(*pickle.loads(message)))


def _on_cluster(client: Any, function: Callable[..., Any], tasks: Tasks) -> Iterator[tuple[int, Any]]:
    from distributed import as_completed

    # As bytes, which Dask does not search for tasks of its own. The scheduler keeps them, so a lost task is run again.
    messages = (pickle.dumps((function, *task)) for task in tasks.items())
    futures = [client.submit(_remotely, code_version(), message, pure=False) for message in messages]
    for future in as_completed(futures, loop=client.loop):
        yield pickle.loads(future.result())
        future.release()


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise InputError('--cluster: it needs Dask; install the extra, as in pip install ".[cluster]"') from None
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}))
        try:
            client = stack.enter_context(Client(address, timeout=_PATIENCE, set_as_default=False))
        except (OSError, ValueError, TimeoutError):
            raise InputError(
                f"--cluster: no Dask scheduler answers at {quoted(address)}; start one with `dask scheduler`, "
                "and give its address, like tcp://127.0.0.1:8786"
            ) from None
        try:
            client.wait_for_workers(1, timeout=6 * _PATIENCE)
        except TimeoutError:
            raise InputError(f"--cluster: {quoted(address)} has no workers; start some with `dask worker`") from None
        yield partial(_on_cluster, client)
