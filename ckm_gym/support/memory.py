"""A cache that is bounded in bytes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class Recent(Generic[_Value]):
    """Keeps the values that were used last, up to a size, and always the very last one. Threads may share it."""

    def __init__(self, max_bytes: int, size_of: Callable[[_Value], int]) -> None:
        self.max_bytes = max_bytes
        self.bytes = 0
        self._size_of = size_of
        self._values = OrderedDict[Hashable, _Value]()
        self._lock = threading.RLock()

    def get(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """The value of a key, which is made if it is not kept."""
        with self._lock:
            if key not in self._values:
                self._values[key] = make()
                self.bytes += self._size_of(self._values[key])
            self._values.move_to_end(key)
            while self.bytes > self.max_bytes and len(self._values) > 1:
                self.bytes -= self._size_of(self._values.popitem(last=False)[1])
            return self._values[key]
