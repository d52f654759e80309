"""Run many small tasks on one large input, wherever joblib is told to run them.

joblib sends a task's arguments with every task. Here the large input is sent to each worker once
and kept there, and a task carries only a token for it. Local processes read it from a temporary
file. A Dask cluster gets it as a worker plugin, which also reaches a worker that joins late or
is restarted. The scheduling itself is joblib's.
"""

from __future__ import annotations

import math
import os
import pickle
import statistics
import tempfile
import time
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import takewhile
from typing import Any

import cloudpickle
import joblib
from joblib.parallel import LokyBackend, MultiprocessingBackend, get_active_backend
from tqdm.auto import tqdm

from .budget import Budget

Job = tuple[Callable[[Any, Any], Any], Any]

_LONG_SECONDS = 10
# A new process must import DoWhy before its first fit. joblib ends it after five idle minutes.
_START_SECONDS, _IDLE_SECONDS = 4.0, 300
_last_used = -math.inf

# What this process holds as a worker, by token. A local worker cannot be told when a job ends, so
# it keeps only the latest.
_FROM_CLUSTER: dict[str, Job] = {}
_FROM_FILE: dict[str, Job] = {}


class Workers:
    """Computes ``function(shared, item)`` for batch after batch of items, under one progress bar.

    ``n_jobs=None`` follows the enclosing ``joblib.parallel_config``, and is serial without one.
    ``show_progress_bar=None`` shows the bar once the work looks long. With ``try_alone``, local
    processes are started only when the first items have shown that they will pay.
    """

    def __init__(
        self,
        function: Callable[[Any, Any], Any],
        shared: Any,
        *,
        n_jobs: int | None = None,
        show_progress_bar: bool | None = False,
        description: str = "",
        try_alone: bool = False,
    ) -> None:
        self._job: Job = (function, shared)
        self._n_jobs = n_jobs
        self._show_progress_bar = show_progress_bar
        self._description = description
        self._try_alone, self._seconds = try_alone, list[float]()
        self._n_done, self._began = 0, 0.0
        self._bar: tqdm | None = None
        self._sent: dict[Any, tuple[Callable[[Any], Job], Any]] = {}
        self._cleanup = ExitStack()
        weakref.finalize(self, self._cleanup.close)

    def run(self, items: Sequence[Any], budget: Budget | None = None) -> Iterator[tuple[int, Any]]:
        """Yield (position, result) as each item finishes, in any order.

        No item is handed out once the budget's time has passed.
        """
        if not items:
            return
        self._began = self._began if self._n_done else time.monotonic()
        total = self._n_done + len(items)
        self._show(total, budget)
        for finished in self._results(items, budget):
            self._n_done += 1
            self._show(total, budget)
            yield finished

    def close(self) -> None:
        """End the progress bar and take back what the workers hold. `run` still works after."""
        if self._bar is not None:
            self._bar.close()
        self._bar, self._n_done = None, 0
        self._sent.clear()
        self._cleanup.close()

    def _show(self, total: int, budget: Budget | None) -> None:
        if self._bar is None and (self._show_progress_bar or self._looks_long(total, budget)):
            self._bar = tqdm(total=total, initial=self._n_done, desc=self._description)
        if self._bar is not None:
            self._bar.total = total
            self._bar.update(self._n_done - self._bar.n)

    def _looks_long(self, total: int, budget: Budget | None) -> bool:
        if self._show_progress_bar is not None or not 0 < self._n_done < total:
            return False
        spent = time.monotonic() - self._began
        allowed = math.inf if budget is None or budget.seconds is None else budget.seconds
        return spent > 1 and min(spent * total / self._n_done, allowed) > _LONG_SECONDS

    def _results(self, items: Sequence[Any], budget: Budget | None) -> Iterator[tuple[int, Any]]:
        global _last_used
        due = takewhile(lambda _: budget is None or not budget.passed, enumerate(items))
        backend, configured = get_active_backend()
        n_jobs = self._n_jobs or configured or backend.default_n_jobs
        n_workers = 1 if n_jobs == 1 else joblib.effective_n_jobs(n_jobs)
        on_cluster, local = (
            type(backend).__name__ == "DaskDistributedBackend",
            isinstance(backend, LokyBackend),
        )
        serial = n_workers == 1 or (len(items) == 1 and not on_cluster)
        unsure = self._try_alone and local and time.monotonic() > _last_used + _IDLE_SECONDS
        function, shared = self._job
        left = len(items)
        while serial or (unsure and not self._would_pay(left, n_workers)):
            if (task := next(due, None)) is None:
                return
            start, result = time.monotonic(), function(shared, task[1])
            self._seconds.append(time.monotonic() - start)
            left -= 1
            yield task[0], result
        fetch, token = self._send(backend, on_cluster)
        parallel = joblib.Parallel(
            n_jobs=n_jobs,
            batch_size=1,
            # A queue keeps the workers busy, but would run on past a deadline.
            pre_dispatch="2*n_jobs" if budget is None or budget.seconds is None else "n_jobs",
            return_as="generator_unordered" if backend.supports_return_generator else "list",
        )
        yield from parallel(joblib.delayed(_work)(fetch, token, *task) for task in due)
        _last_used = time.monotonic() if local else _last_used

    def _would_pay(self, n_left: int, n_workers: int) -> bool:
        """Whether new processes would save more than their start costs, at the pace so far."""
        times = self._seconds
        # The first item may have paid for an import, so it counts alone only if it was slow.
        pace = statistics.fmean(times[1:] or [sum(times) * (sum(times) > _START_SECONDS)])
        saving = pace * (n_left - math.ceil(n_left / n_workers))
        # A search hands over small batches, and one that has run this long is likely to go on.
        return saving >= _START_SECONDS or (saving > 0 and sum(times) > 5 * _START_SECONDS)

    def _send(self, backend: Any, on_cluster: bool) -> tuple[Callable[[Any], Job], Any]:
        """Put the job where the workers can fetch it. Returns how, and with which token."""
        place = backend.client.id if on_cluster else type(backend)
        if place in self._sent:
            return self._sent[place]
        if on_cluster:
            token = _send_to_cluster(backend.client, self._job, self._cleanup)
            self._sent[place] = (_from_cluster, token)
        elif isinstance(backend, LokyBackend | MultiprocessingBackend):
            folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="graphbounds-"))
            path = os.path.join(folder, uuid.uuid4().hex)
            with open(path, "wb") as file:
                cloudpickle.dump(self._job, file)
            self._sent[place] = (_from_file, path)
        else:
            # Threads share the job. An unknown backend may have no disk in common with us.
            self._sent[place] = (tuple, self._job)
        return self._sent[place]


def parallel_map(
    function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], **options: Any
) -> list[Any]:
    """Return ``[function(shared, item) for item in items]``, with the options of `Workers`."""
    with closing(Workers(function, shared, **options)) as workers:
        results = dict(workers.run(items))
    return [results[position] for position in range(len(items))]


def _work(fetch: Callable[[Any], Job], token: Any, position: int, item: Any) -> tuple[int, Any]:
    function, shared = fetch(token)
    return position, function(shared, item)


def _from_file(path: str) -> Job:
    if path not in _FROM_FILE:
        _FROM_FILE.clear()
        with open(path, "rb") as file:
            _FROM_FILE[path] = pickle.load(file)
    return _FROM_FILE[path]


def _from_cluster(token: str) -> Job:
    return _FROM_CLUSTER[token]


def _keep(token: str, payload: bytes) -> None:
    _FROM_CLUSTER[token] = pickle.loads(payload)


def _forget(token: str) -> None:
    _FROM_CLUSTER.pop(token, None)


def _send_to_cluster(client: Any, job: Job, cleanup: ExitStack) -> str:
    from distributed import WorkerPlugin

    token, payload = f"graphbounds-{uuid.uuid4().hex}", cloudpickle.dumps(job)

    class KeepJob(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            _keep(token, payload)

        def teardown(self, worker: Any) -> None:
            # Workers that are threads of one process share the job, so one that leaves keeps it.
            if worker.status.name == "running":
                _forget(token)

    def take_back() -> None:
        # A cluster that has gone holds nothing.
        if client.status == "running":
            with suppress(OSError):
                client.unregister_worker_plugin(token)

    client.register_plugin(KeepJob(), name=token)
    cleanup.callback(take_back)
    return token
