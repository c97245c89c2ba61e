"""One log for all ranks, kept by the first. What several ranks say alike is said once."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOGGERS = ("coupledda", "coupledda.compiling")


class JointLog:
    def __init__(self, first: bool, forward: Callable[[logging.LogRecord], None]) -> None:
        self._first, self._forward = first, forward
        self._said: Counter[tuple[int, str]] = Counter()
        self._shown: Counter[str] = Counter()
        self._lock = threading.Lock()

    @contextmanager
    def joined(self) -> Iterator[None]:
        for name in _LOGGERS:
            logging.getLogger(name).filters.insert(0, self._admit)
        try:
            yield
        finally:
            for name in _LOGGERS:
                logging.getLogger(name).removeFilter(self._admit)

    def receive(self, rank: int, record: logging.LogRecord) -> None:
        record.from_rank = rank
        logging.getLogger(record.name).handle(record)

    def _admit(self, record: logging.LogRecord) -> bool:
        if not self._first:
            record.exc_info = None
            self._forward(record)
            return False
        message = record.getMessage()
        speaker = getattr(record, "from_rank", 0), message
        with self._lock:
            self._said[speaker] += 1
            fresh = self._said[speaker] > self._shown[message]
            self._shown[message] += fresh
        return fresh
