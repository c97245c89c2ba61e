"""Arrays (..., entry) of which each rank holds some entries."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.parallel.dispersed import Dispersed
from coupledda.parallel.ranks import SERIAL, Ranks, even_part


@dataclass(frozen=True, eq=False)
class Share:
    """Who holds which entry. A rank's part of an array has its entries in order."""

    ranks: Ranks = SERIAL
    holder: Array | None = None  # int32 (entry,); None where each rank holds all

    @classmethod
    def even(cls, ranks: Ranks, count: int) -> "Share":
        """The runs of `even_part`."""
        lengths = np.diff(count * np.arange(ranks.size + 1) // ranks.size)
        return (
            cls(ranks, np.repeat(np.arange(ranks.size, dtype=np.int32), lengths)) if ranks.size > 1 else WHOLE
        )

    @classmethod
    def on_first(cls, ranks: Ranks, count: int) -> "Share":
        return cls(ranks, np.zeros(count, np.int32)) if ranks.size > 1 else WHOLE

    @classmethod
    def by_order(cls, ranks: Ranks, keys: Array) -> "Share":
        """Equal numbers of entries, each rank's with neighbouring keys. Entries with a negative key cost
        nothing, and are dealt out in turn."""
        holder = np.arange(len(keys), dtype=np.int32) % ranks.size
        if len(costly := np.flatnonzero(keys >= 0)):
            cuts = np.sort(keys[costly])[len(costly) * np.arange(1, ranks.size) // ranks.size]
            holder[costly] = np.searchsorted(cuts, keys[costly], "right")
        return cls(ranks, holder)

    @property
    def is_whole(self) -> bool:
        return self.holder is None

    @property
    def is_spread(self) -> bool:
        """Whether any rank but the first has entries of its own."""
        return self.holder is not None and bool(self.holder.any())

    @cached_property
    def own(self) -> Array | slice:
        """This rank's entries."""
        return slice(None) if self.holder is None else np.flatnonzero(self.holder == self.ranks.rank)

    @cached_property
    def _order(self) -> Array:
        """The entries of each rank in turn."""
        assert self.holder is not None
        return np.argsort(self.holder, kind="stable")

    def among(self, entries: Array) -> "Share":
        """Who holds which of some entries."""
        return self if self.holder is None else Share(self.ranks, self.holder[entries])

    def joined(self, part: Array) -> Array:
        """Collective. The whole array, on every rank: for what has a number or two for each entry."""
        if self.holder is None:
            return part
        whole = np.empty((*part.shape[:-1], len(self.holder)), part.dtype)
        whole[..., self._order] = np.concatenate(self.ranks.allgather(part), -1)
        return whole

    def fetch(self, part: Array, entries: Array | slice) -> Array:
        """Collective. The entries that this rank wants, whoever holds them."""
        if self.holder is None:
            return part[..., entries]
        with self.lent(part) as whole:
            found: Array = whole.take(entries)
        return found

    def by_rows(self, function: Callable[[Array], Array], part: Array) -> Array:
        """Collective. Apply a function that needs whole rows, and takes each row by itself."""
        if self.holder is None:
            return function(part)
        rows, ranks = part.reshape(int(np.prod(part.shape[:-1])), part.shape[-1]), self.ranks
        with self.lent(rows) as whole:
            own = whole[even_part(len(rows), range(ranks.size), ranks.rank)]
        done = Dispersed(ranks, range(ranks.size), {ranks.rank: function(own) if len(own) else own})
        takers = np.unique(np.asarray(Share.even(ranks, len(rows)).holder)).tolist()
        pieces = dict(done.call("take", [(rank, (self.own, -1)) for rank in takers]))
        done.close()
        return np.concatenate([pieces[place] for place in sorted(pieces)]).reshape(part.shape)

    @contextmanager
    def lent(self, part: Any) -> Iterator[Any]:
        """Collective. Inside, any rank can index the whole array by its leading axes. None stays None."""
        if self.holder is None or part is None:
            yield part
            return
        parts = Dispersed(self.ranks, range(self.ranks.size), {self.ranks.rank: part})
        yield _Lent(self, parts, (*part.shape[:-1], len(self.holder)), part.dtype)
        parts.close()


WHOLE = Share()


@dataclass(frozen=True, eq=False)
class _Lent:
    share: Share
    parts: Dispersed
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, leading: Any) -> Array:
        shape = np.broadcast_to(0, self.shape)[leading].shape
        whole = np.empty(shape, self.dtype)
        calls = [(rank, (leading,)) for rank, held in enumerate(self._held) if len(held) and whole.size]
        for place, piece in self.parts.call("__getitem__", calls):
            whole[..., self._places[calls[place][0]]] = piece
        return whole

    def take(self, entries: Array | slice) -> Array:
        assert self.share.holder is not None
        wanted = np.arange(self.shape[-1])[entries]
        asked = _by_rank(self.share.holder[wanted], self.share.ranks.size)
        calls = [
            (rank, (np.searchsorted(self._held[rank], wanted[places]), -1))
            for rank, places in enumerate(asked)
            if len(places)
        ]
        found = np.empty((*self.shape[:-1], len(wanted)), self.dtype)
        for place, piece in self.parts.call("take", calls):
            found[..., _as_run(asked[calls[place][0]])] = piece
        return found

    @cached_property
    def _places(self) -> list[Array | slice]:
        return [_as_run(each) if len(each) else each for each in self._held]

    @cached_property
    def _held(self) -> list[Array]:
        assert self.share.holder is not None
        return _by_rank(self.share.holder, self.share.ranks.size)


def _by_rank(holder: Array, size: int) -> list[Array]:
    return np.split(np.argsort(holder, kind="stable"), np.cumsum(np.bincount(holder, minlength=size))[:-1])


def _as_run(places: Array) -> Array | slice:
    """Ascending places as a slice if they are unbroken, which is copied several times as fast."""
    return slice(places[0], places[-1] + 1) if places[-1] - places[0] + 1 == len(places) else places
