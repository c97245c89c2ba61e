"""A stream: observations of one quantity, with all that is known of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.moments import member_mean, member_spread
from coupledda.parallel.share import WHOLE, Share

ACCEPTED = "accepted"


@dataclass(frozen=True, eq=False)
class Stream:
    """Arrays are (observation,) unless stated. Observations keep their order; none is ever dropped."""

    name: str
    x: Array  # float64: longitude in degrees, or x on a plane
    y: Array  # float64: latitude in degrees, or y
    value: Array  # float64; NaN where missing
    error: Array  # float64 standard deviation; NaN where not known
    status: Array  # uint8 index into `reasons`
    passive: Array  # bool: scored, but not assimilated
    reasons: tuple[str, ...] = (ACCEPTED,)
    time: Array | None = None  # datetime64[s], UTC
    metadata: Mapping[str, Array] = field(default_factory=dict)
    """`elevation`, `height`, `depth` (m), `pressure` (Pa), `level`, `station`, `preqc`, `channel`,
    `wavelength` (nm), and whatever else the file holds, under the file's names."""
    quantity: str | None = None  # the file's name for what is observed
    units: str | None = None
    planar: bool = False  # positions were given as x and y
    hofx: Array | None = None  # (member, observation)
    members: tuple[str, ...] | None = None  # the labels of the rows of `hofx`, where known
    modulated: Array | None = None
    """(vector, member, observation): H of the mean plus each modulated perturbation, less the mean of
    `hofx`. For a deterministic component, (1, 1, observation): the background error as observed."""
    merged_into: Array | None = None
    """For each observation the index of the superobservation that it is part of, or -1."""
    share: Share = WHOLE
    """Under MPI, `hofx` and `modulated` hold only this rank's observations. All else is whole."""
    moments: tuple[Array, Array | None] | None = None
    """The mean and spread of H(member), while they stand in for it in the checks under MPI."""

    @classmethod
    def of(cls, name: str, x: Array, y: Array, value: Array, error: Array | float, **rest: Any) -> "Stream":
        """A stream in which every observation is accepted so far."""
        x, y, value = (np.asarray(each, float) for each in (x, y, value))
        errors = np.broadcast_to(np.asarray(error, float), value.shape)
        return cls(name, x, y, value, errors, np.zeros(len(x), np.uint8), np.zeros(len(x), bool), **rest)

    def __len__(self) -> int:
        return len(self.value)

    @property
    def accepted(self) -> Array:
        return np.asarray(self.status == 0)

    @property
    def assimilated(self) -> Array:
        return np.asarray(self.accepted & ~self.passive)

    @property
    def hofx_bytes(self) -> int:
        """The memory that this rank's H(member) takes, modulated or not."""
        return sum(each.nbytes for each in (self.hofx, self.modulated) if each is not None)

    def spread(self) -> Array | None:
        """That of H(member), or a deterministic component's background error as observed; for this share."""
        if self.hofx is not None and len(self.hofx) > 1:
            return member_spread(self.hofx, member_mean(self.hofx))
        if self.modulated is None:
            return None
        return np.asarray(np.sqrt(sum(np.square(each, dtype=float) for each in self.modulated[:, 0])))

    def reject(self, which: Array, reason: str) -> "Stream":
        """Reject where `which` is true. An observation keeps its first reason."""
        which = which & self.accepted
        if not which.any():
            return self
        reasons = self.reasons if reason in self.reasons else (*self.reasons, reason)
        status = np.where(which, np.uint8(reasons.index(reason)), self.status)
        return replace(self, status=status, reasons=reasons)

    def subset(self, rows: Array | slice) -> "Stream":
        """Collective. Some observations, which may differ by rank, with all of their H(member)."""
        arrays = {
            name: self.share.fetch(each, rows) if name in ("hofx", "modulated") else each[rows]
            for name, each in vars(self).items()
            if isinstance(each, np.ndarray)
        }
        metadata = {name: each[rows] for name, each in self.metadata.items()}
        return Stream(**{**vars(self), **arrays, "metadata": metadata, "share": WHOLE})

    def held_as(self, share: Share) -> "Stream":
        """Collective. The same stream, with H(member) shared out in another way."""
        hofx, modulated = (
            None if each is None else self.share.fetch(each, share.own)
            for each in (self.hofx, self.modulated)
        )
        return replace(self, hofx=hofx, modulated=modulated, share=share)

    def rejections(self) -> dict[str, int]:
        """How many observations were rejected for each reason."""
        counts = np.bincount(self.status, minlength=len(self.reasons))
        return {reason: int(n) for reason, n in zip(self.reasons[1:], counts[1:], strict=True) if n}
