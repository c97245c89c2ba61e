"""What a run asks of its processes. This class is one process alone; `mpi` has the one for several."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, TypeVar, cast

T = TypeVar("T")


def own_cores() -> set[int]:
    """The cores that this process may use."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


class Ranks:
    """Every rank makes the collective calls in the same order, and never while an error unwinds."""

    rank = 0
    size = 1

    @property
    def first(self) -> bool:
        return self.rank == 0

    @property
    def cores(self) -> int:
        """This rank's share of the cores."""
        return len(own_cores())

    def gather(self, value: T) -> list[T]:
        """Collective. Each rank's value on the first rank, and nothing on the others."""
        return [value]

    def broadcast(self, value: T) -> T:
        """Collective. The first rank's value."""
        return value

    def allgather(self, value: T) -> list[T]:
        """Collective. Each rank's value."""
        return self.broadcast(self.gather(value))

    def barrier(self) -> None:
        """Collective."""
        self.allgather(None)

    def once(self, function: Callable[[], T]) -> T:
        """Collective. The first rank calls the function, and all get its result."""
        return cast(T, self.broadcast(function() if self.first else None))

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """Collective. Each rank calls the function on its even part of the items, and all get all results."""
        own = [function(item) for item in items[even_part(len(items), range(self.size), self.rank)]]
        return [result for part in self.allgather(own) for result in part]

    @contextmanager
    def entered(self, make: Callable[[], AbstractContextManager[T]]) -> Iterator[T]:
        """Collective. The first rank enters a context for all, and leaves it when all are done or stopped."""
        with ExitStack() as stack:
            value = self.once(lambda: stack.enter_context(make()))
            with self.guarded():
                yield value
                self.barrier()
        self.barrier()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """An error that leaves this block on one rank stops all ranks, and is then raised on each."""
        yield

    def check(self) -> None:
        """Give up long work here if another rank has failed."""

    def offer(self, objects: Any, handle: object) -> int:
        """Collective. Let other ranks `ask` for these objects while any rank's `handle` lives."""
        return 0

    def withdraw(self, key: int) -> None:
        """Collective. End an offer."""

    def ask(self, rank: int, key: int, method: str, calls: Sequence[Any]) -> Callable[[], list[Any]]:
        """Have another rank make calls (index, arguments) on its offer. The result waits for the answers."""
        raise NotImplementedError


SERIAL = Ranks()


def even_part(count: int, team: range, rank: int) -> slice:
    """A rank's run of `count` things that a team shares equally. Empty for a rank outside the team."""
    if rank not in team:
        return slice(0, 0)
    place = team.index(rank)
    return slice(count * place // len(team), count * (place + 1) // len(team))


def dealt(count: int, team: Sequence[int]) -> list[int]:
    """A rank for each of `count` things, spread evenly over the team."""
    return [team[index * len(team) // count] for index in range(count)]
