"""A cache of results that take long to compute, each computed once."""

from collections.abc import Callable, Hashable
from threading import Condition
from typing import Generic, TypeVar

from cachetools import LRUCache

_Key = TypeVar("_Key", bound=Hashable)
_Value = TypeVar("_Value")


class LruCache(Generic[_Key, _Value]):
    """Holds the most recently used values, up to `budget` bytes or one value. Safe across threads.

    Unlike cachetools' own decorator, it lets a thread that waits for another be cancelled.
    """

    def __init__(self, budget: int, size_of: Callable[[_Value], int]) -> None:
        self.budget, self.under_way, self._changed = budget, set[_Key](), Condition()
        self._values: LRUCache[_Key, _Value] = LRUCache(budget, lambda v: min(size_of(v), budget))

    def __contains__(self, key: _Key) -> bool:
        return key in self._values

    def peek(self, key: _Key) -> _Value | None:
        """Return a value if it is there, without waiting for it."""
        with self._changed:
            return self._values.get(key)

    def get(
        self, key: _Key, compute: Callable[[], _Value], checkpoint: Callable[[], None]
    ) -> _Value:
        """Return a value: from the cache, from a thread that is computing it, or from `compute`."""
        with self._changed:
            while key in self.under_way:
                self._changed.wait(0.1)
                checkpoint()
            if key in self._values:
                return self._values[key]
            self.under_way.add(key)
        try:
            value = compute()
            with self._changed:
                self._values[key] = value
            return value
        finally:
            with self._changed:
                self.under_way.remove(key)
                self._changed.notify_all()

    def forget(self, is_stale: Callable[[_Key], bool]) -> None:
        """Drop the values whose key passes a test."""
        with self._changed:
            for key in list(filter(is_stale, self._values)):
                del self._values[key]
