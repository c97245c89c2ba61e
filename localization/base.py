"""What a localization is, and what it works on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator

from coupledda.base.arrays import Array
from coupledda.base.settings import Choice, Family, as_list


@dataclass(frozen=True, eq=False)
class Places:
    """Local volumes or observations: positions (n,) and attributes (n,), in SI units.

    The usual attributes are `elevation`, `pressure`, `height`, `depth` (positive down), `level` (an index
    from 0), `area`, `rossby_radius`, and `time` (seconds from the analysis time).
    """

    x: Array
    y: Array
    attributes: Mapping[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def complete(self) -> Array:
        """bool (n,): no attribute is missing."""
        return np.asarray(np.all([np.ones(len(self), bool), *map(np.isfinite, self.attributes.values())], 0))

    def take(self, index: Array | slice) -> "Places":
        return Places(self.x[index], self.y[index], {k: v[index] for k, v in self.attributes.items()})


@dataclass(frozen=True, eq=False)
class Pairs:
    """Pairs of a volume and an observation. `volume`, `observation` and `distance` have one entry a pair."""

    volumes: Places
    observations: Places
    volume: Array
    observation: Array
    distance: Array


@dataclass(frozen=True, eq=False)
class Selection:
    """The observations of some volumes. Volume v has entries offsets[v]:offsets[v + 1].

    Within a volume `index` ascends and every weight is positive, so that sums over it have the same bits
    however volumes and observations are shared out.
    """

    offsets: Array  # int64 (volume + 1,)
    index: Array  # int32 (entry,)
    weight: Array  # float64 (entry,); multiplies 1/σ² once


class Localization(Choice):
    """One factor of an observation's weight in a local volume."""

    family: ClassVar[Family] = Family("localizations", ("coupledda.localization",))

    def volume_attributes(self) -> tuple[str, ...]:
        """The attributes that volumes must have."""
        return ()

    def observation_attributes(self) -> tuple[str, ...]:
        """The attributes that observations must have."""
        return ()

    def derived_attributes(self, observations: Places) -> Mapping[str, Array]:
        """More attributes of the observations, which `weights` reads and which are computed only once."""
        return {}

    def level_coordinate(self) -> str | None:
        """The volume attribute that varies by level. With one, volumes are grid points and not columns."""
        return None

    def reach(self, volumes: Places) -> Array | float | None:
        """The horizontal distance beyond which the weight is 0; None where there is no such limit."""
        return None

    def limit(self) -> int | None:
        """The most observations of one stream that a volume takes."""
        return None

    def weights(self, pairs: Pairs) -> Array:
        """A weight in [0, 1] for each pair."""
        raise NotImplementedError


def joint_reach(entries: Iterable[Localization], volumes: Places) -> Array:
    """(volume,): the horizontal distance beyond which the entries' product is 0. It may be infinite."""
    reach = np.full(len(volumes), np.inf)
    for entry in entries:
        if (own := entry.reach(volumes)) is not None:
            np.minimum(reach, own, out=reach)
    return reach


def _entries(given: Any) -> Any:
    return () if isinstance(given, str) and given.lower() == "none" else as_list(given)


# Entries multiply. `none`, or an empty list, gives every observation weight 1 everywhere.
Localizations = Annotated[tuple[Localization, ...], BeforeValidator(_entries)]
