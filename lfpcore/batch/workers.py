"""Where the work runs: a local Dask cluster, the user's own, or this process."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, as_completed

from lfpcore.errors import InputError, LfpcoreError

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_TIMEOUT_S = 20
_WORKER_TIMEOUT_S = 120
_LOCAL_SETTINGS = {
    # One thread a worker: the workers already fill the cores.
    "distributed.nanny.pre-spawn-environ.POLARS_MAX_THREADS": 1,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


class Workers:
    """Nothing starts until there is work, so a night with nothing new needs no cluster."""

    def __init__(self, local_count: int | None, scheduler: str | None, shared_folder: Path) -> None:
        self._local_count = CPU_COUNT if local_count is None else local_count
        self._scheduler, self._shared_folder = scheduler, shared_folder
        self._client: Client | None = None
        self._cluster: LocalCluster | None = None
        self._cleanup = ExitStack()

    @property
    def are_local(self) -> bool:
        return self._scheduler is None

    @property
    def count(self) -> int:
        return max(1, self._local_count if self.are_local else sum(self._connected(1).nthreads().values()))

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[tuple[Item, Result | None]]:
        """Each item with its result, as they finish. None stands for an item that killed every worker it went to."""
        items = list(items)
        if not items or (self.are_local and self._local_count == 0):
            yield from ((item, function(item)) for item in items)
            return
        client = self._connected(len(items))
        # Wrapped, since Dask would search every field of an argument for keys of its own.
        futures: dict[Future, Item] = {
            client.submit(_Call(function, item), key=f"{function.__name__}-{os.urandom(8).hex()}", priority=-rank): item
            for rank, item in enumerate(items)
        }
        try:
            for future in as_completed(list(futures), loop=client.loop):
                try:
                    result = future.result()
                except KilledWorker:
                    result = None
                future.release()  # or Dask would do the work again if its worker were lost
                yield futures.pop(future), result
        finally:
            for future in futures:
                future.release()

    def close(self) -> None:
        self._cleanup.close()
        self._client = self._cluster = None

    def _connected(self, task_count: int) -> Client:
        wanted = min(self._local_count, task_count)
        if self._client is None:
            self._client = self._start_local(wanted) if self.are_local else self._join()
        elif self._cluster and wanted > len(self._cluster.worker_spec):
            self._cluster.scale(wanted)
        return self._client

    def _start_local(self, count: int) -> Client:
        self._cleanup.enter_context(dask.config.set(_LOCAL_SETTINGS))
        # Left to its defaults, Dask listens on every interface and probes a public address to learn its own.
        cluster = LocalCluster(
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
        try:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
        except TimeoutError:
            raise LfpcoreError(f"The scheduler at {self._scheduler} has no workers; start `dask worker`.") from None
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
