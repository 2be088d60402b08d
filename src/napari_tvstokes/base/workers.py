"""Run many tasks on threads or a cluster, with only a few under way at once."""

import signal
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from threading import Event, current_thread, main_thread
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from distributed import Client

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class CancelledError(Exception):
    """The work was stopped on request."""


class Stop:
    """A request to stop, which running work sees by calling `checkpoint` often.

    It is also set once its `parent` is, but leaves the parent alone.
    """

    def __init__(self, parent: "Stop | None" = None) -> None:
        self._event, self._parent = Event(), parent

    def set(self) -> None:
        """Ask the work to stop."""
        self._event.set()

    def is_set(self) -> bool:
        """Tell whether the work should stop."""
        return self._event.is_set() or (self._parent is not None and self._parent.is_set())

    def checkpoint(self) -> None:
        """Raise `CancelledError` if the work should stop."""
        if self.is_set():
            raise CancelledError


def default_workers() -> int:
    """Return the number of threads that dask is set to use: by default, one for each core."""
    import dask.config
    import dask.system

    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


def active_client() -> "Client | None":
    """Return the dask.distributed client in use, or None."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


@contextmanager
def _ctrl_c_put_off() -> Iterator[None]:
    """Delay an interrupt: in a pool's own code, it can leave a lock held that its threads need."""
    if current_thread() is not main_thread() or not callable(signal.getsignal(signal.SIGINT)):
        yield
        return
    pressed = []
    usual = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            signal.raise_signal(signal.SIGINT)


def run_tasks(
    function: Callable[[_Item], _Result],
    items: Iterable[_Item],
    workers: int,
    stop: Stop,
    client: "Client | None" = None,
) -> Generator[tuple[_Item, _Result], None, None]:
    """Yield each item with its result, as they finish. Leaving early sets `stop`."""
    if client is None:
        executor = ThreadPoolExecutor(workers, "tvstokes")
    else:
        executor = client.get_executor(pure=False)
    remaining, running = iter(items), dict[Future[_Result], _Item]()
    try:
        while True:
            if client is not None:  # a cluster can grow while it works
                workers = max(workers, sum(client.nthreads().values()))
            if not (more := list(islice(remaining, 3 * workers - len(running)))) and not running:
                return
            with _ctrl_c_put_off():
                running |= {executor.submit(function, item): item for item in more}
                finished, _ = wait(running, 0.2, FIRST_COMPLETED)
            stop.checkpoint()
            for future in finished:
                yield running.pop(future), future.result()
    except BaseException:
        stop.set()
        for future in running:
            future.cancel()
        raise
    finally:
        executor.shutdown(wait=client is None)
