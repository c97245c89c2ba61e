"""Messages between ranks, carried by one thread that sleeps while there are none.

MPI's own waits spin, which would take a core from the solver's threads or from another rank.
"""

import os
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

# Seconds. A large message may move only while its sender looks in, so naps are short while one is under way.
_SHORTEST_NAP, _SENDING_NAP, _LONGEST_NAP = 5e-5, 3e-4, 4e-3


def _nap(idle: float, longest: float = _LONGEST_NAP) -> float:
    """Adds at most a quarter to the time that has been waited."""
    return min(max(idle / 4, _SHORTEST_NAP), longest)


def await_request(request: MPI.Request) -> None:
    start = time.monotonic()
    while not request.Test():
        time.sleep(_nap(time.monotonic() - start))


class Post:
    """Sends any object, of any size: arrays travel uncopied, and pkl5 lifts MPI's limit of 2 GiB."""

    def __init__(self, communicator: MPI.Intracomm, tag: int, deliver: Callable[[Any], None]) -> None:
        self._communicator, self._tag, self._deliver = pkl5.Intracomm(communicator), tag, deliver
        self._outbox: deque[tuple[int, Any, Callable[[], None] | None]] = deque()
        self._wake, self._closing, self._last = threading.Event(), False, time.monotonic()
        self._thread = threading.Thread(target=self._run, name="coupledda post", daemon=True)

    def open(self) -> None:
        """Collective."""
        await_request(self._communicator.Ibarrier())
        self._thread.start()

    def send(self, rank: int, message: Any, taken: Callable[[], None] | None = None) -> None:
        """Returns at once. The message must not change until `taken` is called."""
        self._outbox.append((rank, message, taken))
        self._wake.set()

    def expect(self) -> None:
        """Someone now waits for a message, so look in often again."""
        self._last = time.monotonic()
        self._wake.set()

    def close(self) -> None:
        """Collective. Returns when no message is under way anywhere. Later ones are not sent."""
        self._closing = True
        self._wake.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            self._carry()
        except BaseException:
            # With no post, the other ranks can be told in no other way.
            traceback.print_exc()
            MPI.COMM_WORLD.Abort(1)
            os._exit(1)

    def _carry(self) -> None:
        under_way: list[tuple[Any, Callable[[], None] | None]] = []
        # Sends are synchronous, so once all ranks have seen theirs complete, all have been received.
        farewell = None
        while farewell is None or not farewell.Test():
            self._wake.clear()
            closing, fresh = self._closing, farewell is None and bool(self._outbox)
            if farewell is None and (fresh or under_way):
                under_way = [each for each in (*under_way, *self._started()) if not _is_taken(*each)]
            if farewell is None and closing and not under_way:
                farewell, fresh = self._communicator.Ibarrier(), True
            if self._received() or fresh:
                self._last = time.monotonic()
            idle = time.monotonic() - self._last
            self._wake.wait(_nap(idle, _SENDING_NAP if under_way else _LONGEST_NAP))

    def _started(self) -> list[tuple[Any, Callable[[], None] | None]]:
        letters = [self._outbox.popleft() for _ in range(len(self._outbox))]
        return [(self._communicator.issend(each, rank, self._tag), taken) for rank, each, taken in letters]

    def _received(self) -> bool:
        count = 0
        # A probe that finds nothing may have been the one that fetched a message, hence the second.
        while self._communicator.Iprobe(tag=self._tag) or self._communicator.Iprobe(tag=self._tag):
            self._deliver(self._communicator.recv(tag=self._tag))
            count += 1
        return count > 0


def _is_taken(request: Any, taken: Callable[[], None] | None) -> bool:
    done: bool = request.test()[0]
    if done and taken:
        taken()
    return done
