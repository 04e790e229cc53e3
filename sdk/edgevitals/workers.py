"""Many independent jobs, on this machine or a Dask cluster. One that fails stops no other."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Generic, TypeVar, cast

import cv2

from edgevitals.errors import EdgeVitalsError, UsageError

T = TypeVar("T")

CONNECT_S = 10
WORKERS_WAIT_S = 60
_DIED = "its worker process died. It may have run out of memory: try fewer at once."


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """A job's value, or else why it has none."""

    value: T | None = None
    error: str | None = None
    warnings: tuple[str, ...] = ()


Job = Callable[[], T]
# Each job's place in the list and its outcome, as they finish.
Outcomes = Generator[tuple[int, Outcome[T]], None, None]


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:  # a Dask worker runs jobs on several
            self.messages.append(record.getMessage())


def attempt(job: Job[T]) -> Outcome[T]:
    logger, collector = logging.getLogger("edgevitals"), _Collector()
    logger.addHandler(collector)
    try:
        return Outcome(job(), warnings=tuple(collector.messages))
    except EdgeVitalsError as error:
        return Outcome(error=str(error))
    except Exception as error:
        return Outcome(error=f"unexpected {type(error).__name__}: {error}")
    finally:
        logger.removeHandler(collector)


def _serve(connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C ends
    # Exiting by an exception removes a half-written file.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    cv2.setNumThreads(1)
    try:
        while True:
            connection.send(attempt(connection.recv()))
    finally:
        os._exit(0)  # the parent has gone, or has asked us to


def run_locally(jobs: Sequence[Job[T]], count: int) -> Outcomes[T]:
    """Not a ProcessPoolExecutor, in which one crash fails every job and names none."""
    # The jobs are what runs in parallel; a pool of threads in each would only fight.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    context = multiprocessing.get_context("spawn")
    waiting = list(enumerate(jobs))[::-1]
    processes: dict[Any, BaseProcess] = {}
    busy: dict[Any, int] = {}

    def retire(connection: Any) -> None:
        process = processes.pop(connection)
        connection.close()
        process.terminate()
        process.join(5)
        process.kill()

    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                ours = next((c for c in processes if c not in busy), None)
                if ours is None:
                    ours, theirs = context.Pipe()
                    process = context.Process(target=_serve, args=(theirs,), daemon=True)
                    process.start()
                    processes[ours] = process
                    theirs.close()
                busy[ours], job = waiting.pop()
                with suppress(OSError):  # a dead worker shows below
                    ours.send(job)
            for ready in cast(list[Connection], wait(list(busy))):
                try:
                    outcome = ready.recv()
                except (EOFError, OSError):
                    outcome = Outcome(error=_DIED)
                    retire(ready)
                yield busy.pop(ready), outcome
    finally:
        for connection in list(processes):
            retire(connection)


def run_on_cluster(jobs: Sequence[Job[T]], address: str) -> Outcomes[T]:
    import distributed

    dask: Any = distributed  # only partly typed
    try:
        client = dask.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError):
        client = None
    if client is None:
        raise UsageError(
            f"--cluster {address.rpartition('@')[2]}: no Dask scheduler answers there. Give the "
            "address that `dask scheduler` prints, such as tcp://HOST:8786."
        )
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKERS_WAIT_S)
        except (TimeoutError, dask.TimeoutError):
            raise UsageError(
                "--cluster: the scheduler has no workers. Start `dask worker`."
            ) from None
        places = {client.submit(attempt, job, pure=False): i for i, job in enumerate(jobs)}
        for future in dask.as_completed(places, loop=client.loop):
            try:
                outcome = future.result()
            except dask.KilledWorker:
                outcome = Outcome(error=_DIED)
            except Exception as error:
                outcome = Outcome(
                    error=f"the cluster could not run it ({type(error).__name__}: {error})"
                )
            yield places.pop(future), outcome
