"""Objects that each live on one rank, and whose methods any rank may call."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from coupledda.parallel.ranks import Ranks


class Dispersed:
    """Making one is collective. `objects` need hold, by index, only those that this rank keeps."""

    def __init__(
        self, ranks: Ranks, keepers: Sequence[int], objects: Sequence[Any] | Mapping[int, Any]
    ) -> None:
        self._ranks, self._keepers, self._objects = ranks, keepers, objects
        self._key = ranks.offer(objects, self)

    def is_own(self, index: int) -> bool:
        return self._keepers[index] == self._ranks.rank

    def call(self, method: str, calls: Sequence[tuple[int, tuple[Any, ...]]]) -> Iterator[tuple[int, Any]]:
        """Make calls (index, arguments). Yields each one's place in `calls` with its result, in any order.

        The other ranks get one message each, and work while this one does its own.
        """
        by_keeper: dict[int, list[int]] = {}
        for place, (index, _) in enumerate(calls):
            by_keeper.setdefault(self._keepers[index], []).append(place)
        own = by_keeper.pop(self._ranks.rank, [])
        asked = [
            (places, self._ranks.ask(keeper, self._key, method, [calls[place] for place in places]))
            for keeper, places in by_keeper.items()
        ]
        for place in own:
            index, arguments = calls[place]
            yield place, getattr(self._objects[index], method)(*arguments)
        for places, answers in asked:
            yield from zip(places, answers(), strict=True)

    def close(self) -> None:
        """Collective. Returns when all ranks' calls are done."""
        self._ranks.withdraw(self._key)
