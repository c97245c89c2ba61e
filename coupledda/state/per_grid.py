"""A cache for what is costly to work out from a grid."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from coupledda.state.grid import Grid

T = TypeVar("T")


def once_per_grid(build: Callable[[Grid], T]) -> Callable[[Grid], T]:
    """Keep the result for as long as the grid lives. A result that held the grid would keep both for ever."""
    built: WeakKeyDictionary[Grid, T] = WeakKeyDictionary()
    lock = threading.Lock()

    @wraps(build)
    def cached(grid: Grid) -> T:
        with lock:
            if grid not in built:
                built[grid] = build(grid)
            return built[grid]

    return cached
