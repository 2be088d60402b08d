"""A cache of results that take long to compute, each computed once."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Event, Lock
from typing import Generic, TypeVar

_Key = TypeVar("_Key", bound=Hashable)
_Value = TypeVar("_Value")


class LruCache(Generic[_Key, _Value]):
    """Holds the most recently used values, up to `budget` bytes. Safe across threads."""

    def __init__(self, budget: int, size_of: Callable[[_Value], int]) -> None:
        self.budget, self.used, self._size_of = budget, 0, size_of
        self._values: OrderedDict[_Key, _Value] = OrderedDict()
        self._under_way: dict[_Key, Event] = {}
        self._lock = Lock()

    def __contains__(self, key: _Key) -> bool:
        return key in self._values

    def is_under_way(self, key: _Key) -> bool:
        """Tell whether some thread is computing a value."""
        return key in self._under_way

    def peek(self, key: _Key) -> _Value | None:
        """Give a value if it is there, without waiting for it."""
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
            return self._values.get(key)

    def get(
        self, key: _Key, compute: Callable[[], _Value], checkpoint: Callable[[], None]
    ) -> _Value:
        """Give a value: from the cache, from a thread that is computing it, or from `compute`."""
        while True:
            with self._lock:
                if key in self._values:
                    self._values.move_to_end(key)
                    return self._values[key]
                other = self._under_way.get(key)
                if other is None:
                    self._under_way[key] = Event()
                    break
            other.wait(0.1)
            checkpoint()
        try:
            value = compute()
            with self._lock:
                self._values[key] = value
                self.used += self._size_of(value)
                while self.used > self.budget and len(self._values) > 1:
                    self.used -= self._size_of(self._values.popitem(last=False)[1])
            return value
        finally:
            with self._lock:
                self._under_way.pop(key).set()

    def forget(self, is_stale: Callable[[_Key], bool]) -> None:
        """Drop the values whose key passes a test."""
        with self._lock:
            for key in list(filter(is_stale, self._values)):
                self.used -= self._size_of(self._values.pop(key))
