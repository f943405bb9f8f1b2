"""Dask: a local cluster, or the user's own."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from importlib.metadata import version
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import dask
from distributed import Client, Future, KilledWorker, LocalCluster
from distributed.utils import get_mp_context

from lfpcore.batch.runners.process import WORKER_ENVIRONMENT
from lfpcore.batch.runners.workers import Item, Result
from lfpcore.errors import InputError, LfpcoreError

_CONNECT_TIMEOUT_S = 20
_WORKER_TIMEOUT_S = 120
_WATCH_EVERY_S = 10.0
_LOCAL_SETTINGS = {
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in WORKER_ENVIRONMENT.items()},
    "distributed.worker.multiprocessing-method": "forkserver",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


class _LocalCluster(LocalCluster):
    def close(self, timeout: float | None = None) -> None:
        """After Ctrl-C, Dask fails to close a worker that was still starting. That ends with this process."""
        self.shutdown_on_close = False  # or Dask would try again at exit
        with suppress(AssertionError, RuntimeError):
            super().close(timeout)


class Cluster:
    def __init__(self, local_count: int, scheduler: str | None, shared_folder: Path) -> None:
        self._local_count = local_count
        self._scheduler, self._shared_folder = scheduler, shared_folder
        self._client: Client | None = None
        self._cluster: LocalCluster | None = None
        self._cleanup = ExitStack()

    @property
    def are_local(self) -> bool:
        return self._scheduler is None

    @property
    def thread_count(self) -> int:
        return sum(self._connected(1).nthreads().values())

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[tuple[Item, Result | None]]:
        client = self._connected(len(items))
        # Wrapped, since Dask would search every field of an argument for keys of its own.
        futures: dict[Future, Item] = {
            client.submit(_Call(function, item), key=f"lfpcore-{os.urandom(8).hex()}", priority=-rank): item
            for rank, item in enumerate(items)
        }
        finished: SimpleQueue[Future] = SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        try:
            while futures:
                future = self._patiently(finished.get, client)
                try:
                    # A result that is lost with its worker before it is fetched is worked out again.
                    result = future.result() if future.status == "error" else self._patiently(future.result, client)
                except KilledWorker:
                    result = None
                future.release()  # or Dask would do the work again if its worker were lost
                yield futures.pop(future), result
        except CancelledError:
            self.close()  # so that a retry connects anew
            raise ConnectionError("The connection to the Dask scheduler was lost; nothing was published.") from None
        finally:
            for future in futures:
                future.release()

    def close(self) -> None:
        self._client = self._cluster = None
        with suppress(RuntimeError, OSError):  # a client that has lost its scheduler may fail to say goodbye
            self._cleanup.close()

    def _patiently(self, wait: Callable[..., Result], client: Client) -> Result:
        """Dask would wait for ever on a cluster that has lost all its workers, and the run would keep the lock."""
        while True:
            try:
                return wait(timeout=_WATCH_EVERY_S)
            except (Empty, TimeoutError):
                if client.status != "running":
                    raise CancelledError from None
                self._await_worker(client)

    def _await_worker(self, client: Client) -> None:
        try:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
        except TimeoutError:
            cluster = "The local Dask cluster" if self.are_local else f"The scheduler at {self._scheduler}"
            fix = "--workers 0 runs without it" if self.are_local else "start `dask worker`"
            raise LfpcoreError(f"{cluster} has no workers; {fix}.") from None

    def _connected(self, task_count: int) -> Client:
        wanted = min(self._local_count, task_count)
        if self._client is None:
            self._client = self._start_local(wanted) if self.are_local else self._join()
        elif self._cluster and wanted > len(self._cluster.worker_spec):
            self._cluster.scale(wanted)
        return self._client

    def _start_local(self, count: int) -> Client:
        self._cleanup.enter_context(dask.config.set(_LOCAL_SETTINGS))
        # One process does the imports, and the workers are forked from it. Nothing in them may start a thread pool.
        get_mp_context().set_forkserver_preload(["distributed", "lfpcore.batch.calculation.task"])
        # Left to its defaults, Dask listens on every interface and probes a public address to learn its own.
        cluster = _LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,  # results are counts and paths: there is nothing to spill, and pausing only stalls
            silence_logs=logging.CRITICAL,
        )
        self._cluster = self._cleanup.enter_context(cluster)
        return self._cleanup.enter_context(Client(cluster, set_as_default=False))

    def _join(self) -> Client:
        try:
            client = Client(self._scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"No Dask scheduler answers at {self._scheduler}; start one, or leave --scheduler out."
            ) from None
        self._cleanup.enter_context(client)
        self._await_worker(client)
        self._check_workers(client)
        return client

    def _check_workers(self, client: Client) -> None:
        """Only functions of the standard library are sent, so that a worker without lfpcore can still answer."""
        for worker, found in client.run(version, "lfpcore", on_error="return").items():
            if found != version("lfpcore"):
                raise LfpcoreError(f"The Dask worker {worker} lacks lfpcore {version('lfpcore')}; install it there.")
        for worker, writable in client.run(os.access, str(self._shared_folder), os.W_OK).items():
            if not writable:
                raise LfpcoreError(
                    f"The Dask worker {worker} cannot write to {self._shared_folder}; mount it there at the same path."
                )


class _Call:
    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self._function, self._item = function, item

    def __call__(self) -> Any:
        return self._function(self._item)
