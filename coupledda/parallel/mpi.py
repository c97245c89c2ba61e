"""Several ranks: collectives, calls on each other's objects, and one verdict if any fails."""

import itertools
import pickle
import socket
import threading
import traceback
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, TypeVar, cast

from mpi4py import MPI

from coupledda.base.errors import InputError
from coupledda.parallel.logs import JointLog
from coupledda.parallel.post import Post, await_request
from coupledda.parallel.ranks import Ranks, own_cores

T = TypeVar("T")
_TAGS = 32767  # as many as every MPI has


class _StoppedError(Exception):
    """Unwinds a rank because another has failed."""


class Channel:
    """A communicator of our own, on which the same ranks can meet again and again."""

    def __init__(self, communicator: MPI.Intracomm) -> None:
        if MPI.Query_thread() < MPI.THREAD_SERIALIZED:
            raise InputError(
                "MPI was started without support for threads. Start it with MPI_THREAD_SERIALIZED or "
                "MPI_THREAD_MULTIPLE, as mpi4py does by default."
            )
        self._communicator, request = communicator.Idup()
        await_request(request)
        self._meetings = itertools.count()

    @contextmanager
    def meeting(self) -> Iterator["MpiRanks"]:
        """Collective. No thread runs, and no MPI call is made, outside the block."""
        ranks = MpiRanks(self._communicator, next(self._meetings) % _TAGS)
        with ranks.guarded(), ranks.log.joined():
            ranks.share_cores()
            yield ranks
            ranks.barrier()
        ranks.close()


@cache
def world_channel() -> Channel:
    return Channel(MPI.COMM_WORLD)


class MpiRanks(Ranks):
    """A rank answers others from a thread of its own, whatever its other threads are doing."""

    def __init__(self, communicator: MPI.Intracomm, tag: int) -> None:
        self.rank, self.size = communicator.rank, communicator.size
        self._cores, self._closed, self._alone = 1, False, False
        self._mail: dict[Any, Any] = {}
        self._arrival = threading.Condition()
        self._verdict: tuple[int, BaseException] | None = None
        self._collectives, self._letters, self._keys = itertools.count(), itertools.count(), itertools.count()
        self._offers: dict[int, tuple[Any, weakref.ref[object]]] = {}
        self._clerk = ThreadPoolExecutor(1, "coupledda clerk")
        self._post = Post(communicator, tag, lambda letter: getattr(self, f"_on_{letter[0]}")(*letter[1:]))
        self.log = JointLog(self.first, lambda record: self._post.send(0, ("log", self.rank, record)))
        self._post.open()

    @property
    def cores(self) -> int:
        return self._cores

    def share_cores(self) -> None:
        """Collective. Ranks that may use the same cores divide them."""
        host, cores = socket.gethostname(), own_cores()
        rivals = sum(name == host and bool(theirs & cores) for name, theirs in self.allgather((host, cores)))
        self._cores = max(1, len(cores) // rivals)

    def gather(self, value: T) -> list[T]:
        number = self._next_collective()
        if self.first:
            return [value, *(self._collect((number, rank)) for rank in range(1, self.size))]
        self._hand_over([0], (number, self.rank), value)
        return []

    def broadcast(self, value: T) -> T:
        number = self._next_collective()
        if not self.first:
            value = cast(T, self._collect(number))
        below = range(4 * self.rank + 1, min(4 * self.rank + 5, self.size))
        self._hand_over(below, number, value)
        return value

    def once(self, function: Callable[[], T]) -> T:
        def alone() -> T:
            self._alone = True
            try:
                return function()
            finally:
                self._alone = False

        return super().once(alone)

    def offer(self, objects: Any, handle: object) -> int:
        key = next(self._keys)
        self._offers[key] = objects, weakref.ref(handle)
        in_use = self.allgather({each for each, (_, held) in self._offers.items() if held() is not None})
        for unused in self._offers.keys() - set().union(*in_use):
            del self._offers[unused]
        return key

    def withdraw(self, key: int) -> None:
        self.barrier()
        del self._offers[key]

    def ask(self, rank: int, key: int, method: str, calls: Sequence[Any]) -> Callable[[], list[Any]]:
        self.check()
        label = "answer", self.rank, next(self._letters)
        self._post.send(rank, ("question", label, key, method, calls))

        def answers() -> list[Any]:
            if isinstance(answer := self._collect(label), BaseException):
                raise answer
            return cast(list[Any], answer)

        return answers

    def check(self) -> None:
        if self._verdict or self._closed:
            raise _StoppedError

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self._closed:
                raise
            rank, verdict = self._agree_on(error)
            if rank == self.rank and not isinstance(error, _StoppedError):
                raise
            raise verdict from None

    def close(self) -> None:
        """Collective."""
        self._closed = True
        self._clerk.shutdown(cancel_futures=True)
        self._post.close()
        self._offers.clear()
        self._mail.clear()

    def _next_collective(self) -> int:
        if self._alone:
            raise RuntimeError("a collective call was made by the first rank alone, and would never end.")
        return next(self._collectives)

    def _agree_on(self, error: BaseException) -> tuple[int, BaseException]:
        """The first error to reach the first rank is everyone's."""
        if not self._verdict:
            self._post.send(0, ("failure", self.rank, _portable(error, self.rank)))
        with self._arrival:
            self._arrival.wait_for(lambda: self._verdict)
        assert self._verdict is not None
        self.close()
        return self._verdict

    def _hand_over(self, ranks: Sequence[int], label: Any, value: Any) -> None:
        """Send, and wait until the value may change again."""
        receipts = [("receipt", next(self._letters)) for _ in ranks]
        for rank, receipt in zip(ranks, receipts, strict=True):
            self._post.send(rank, ("mail", label, value), partial(self._on_mail, receipt, None))
        for receipt in receipts:
            self._collect(receipt)

    def _collect(self, label: Any) -> Any:
        self._post.expect()
        with self._arrival:
            self._arrival.wait_for(lambda: label in self._mail or self._verdict)
            self.check()
            return self._mail.pop(label)

    def _answer(self, label: tuple[str, int, int], key: int, method: str, calls: Sequence[Any]) -> None:
        answer: Any
        try:
            objects = self._offers[key][0]
            answer = [getattr(objects[index], method)(*arguments) for index, arguments in calls]
        except BaseException as error:
            answer = _portable(error, self.rank)
        # One answer at a time, so that a rank that many ask holds no more than one.
        with suppress(_StoppedError):
            self._hand_over([label[1]], label, answer)

    def _on_mail(self, label: Any, value: Any) -> None:
        with self._arrival:
            self._mail[label] = value
            self._arrival.notify_all()

    def _on_question(self, *question: Any) -> None:
        # After a failure the clerk may be gone, and whoever asked is about to hear the verdict.
        with suppress(RuntimeError):
            self._clerk.submit(self._answer, *question)

    def _on_log(self, rank: int, record: Any) -> None:
        self.log.receive(rank, record)

    def _on_failure(self, rank: int, error: BaseException) -> None:
        if not self._verdict:
            for other in range(1, self.size):
                self._post.send(other, ("verdict", rank, error))
            self._on_verdict(rank, error)

    def _on_verdict(self, rank: int, error: BaseException) -> None:
        with self._arrival:
            self._verdict = rank, error
            self._arrival.notify_all()


def _portable(error: BaseException, rank: int) -> BaseException:
    """A copy of an error that can travel, with its traceback as a note."""
    try:
        copy: BaseException = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, InputError):
        copy.add_note(f"On rank {rank}:\n{''.join(traceback.format_tb(error.__traceback__))}")
    return copy
