"""Which rank holds which part of which member."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.state.memory import DatasetStore
from coupledda.state.store import MEMBER, Index, Variable

Subdomain: TypeAlias = Mapping[str, slice | Sequence[int] | Array]
Box: TypeAlias = tuple[Any, ...]  # indexes an array


@dataclass(frozen=True, eq=False)
class Piece:
    """What one rank has of one component."""

    rank: int
    member: int  # from 0
    positions: Mapping[str, Array]  # by divided dimension, where its points lie in the whole grid
    variables: Mapping[str, Variable]
    coordinates: Mapping[str, Array]  # their values, of the first member only

    @classmethod
    def of(cls, rank: int, member: int, state: xr.Dataset, subdomain: Subdomain) -> "Piece":
        if "member" in state.dims:
            raise InputError(
                'state: it has a dimension "member". Hand over this rank\'s one member without it.'
            )
        store = DatasetStore(state)
        variables = {name: each for name, each in store.variables.items() if each.packing}
        positions = {
            dim: _positions(dim, subdomain[dim], state.sizes[dim]) for dim in subdomain if dim in state.dims
        }
        coordinates = {
            name: store.raw(name) for name, each in variables.items() if each.auxiliary and not member
        }
        return cls(rank, member, positions, variables, coordinates)

    def matches(self, other: "Piece") -> bool:
        """Whether both are the same part of the same variables."""
        return (
            self.outline == other.outline
            and all(each.shape == other.variables[name].shape for name, each in self.variables.items())
            and all(np.array_equal(each, other.positions[dim]) for dim, each in self.positions.items())
        )

    @property
    def outline(self) -> dict[str, str]:
        """What all pieces of a component must have in common."""
        return {name: self._outline(each) for name, each in self.variables.items()}

    def _outline(self, variable: Variable) -> str:
        assert variable.packing is not None
        dims = (f"{dim}: {'divided' if dim in self.positions else n}" for dim, n in variable.sizes.items())
        return f"{variable.packing.stored} ({', '.join(dims)})"


def _positions(dim: str, given: slice | Sequence[int] | Array, size: int) -> Array:
    if isinstance(given, slice):
        start, step = given.start or 0, given.step or 1
        positions = np.arange(start, start + size * step if given.stop is None else given.stop, step)
    else:
        positions = np.array(given)
    if positions.shape != (size,) or (size and (positions.dtype.kind not in "iu" or positions.min() < 0)):
        raise InputError(
            f'subdomain.{dim}: the state has {size} points along "{dim}". Give a slice or an array of as '
            "many indices into the whole grid, counted from 0, and leave out any ghost points."
        )
    return positions.astype(np.int64)


@dataclass(frozen=True, eq=False)
class _Tile:
    """A part of the grid, and by member the ranks that have it. Several do if a variable is not divided."""

    positions: Mapping[str, Array]
    ranks: dict[int, list[int]]


class Decomposition:
    """The pieces of one component, seen as whole variables."""

    def __init__(self, pieces: Sequence[Piece], members: int) -> None:
        self.members, self._pieces, first = members, pieces, pieces[0]
        for piece in pieces:
            ours, theirs = first.outline, piece.outline
            for name in (name for name in ours | theirs if ours.get(name) != theirs.get(name)):
                raise InputError(
                    f'"{name}" is {ours.get(name, "absent")} on rank {first.rank}, but '
                    f"{theirs.get(name, 'absent')} on rank {piece.rank}. Give all ranks the same variables, "
                    "and name each divided dimension in `subdomain`."
                )
        self._sizes = {
            dim: 1 + max(int(p.positions[dim].max(initial=0)) for p in pieces) for dim in first.positions
        }
        self._tiles: dict[tuple[str, ...], list[_Tile]] = {}
        self.variables = {name: self._whole(each) for name, each in first.variables.items()}

    @cached_property
    def coordinates(self) -> dict[str, Array]:
        """Whole, as every rank needs the grid."""
        wholes: dict[str, Array] = {}
        for piece in self._pieces:
            for name, values in piece.coordinates.items():
                variable = self.variables[name]
                whole = wholes.setdefault(name, np.empty(variable.shape, values.dtype))
                if boxes := _overlap(variable, piece.positions, {}):
                    whole[boxes[1]] = values
        return wholes

    def check(self) -> None:
        """Refuse subdomains that leave a gap or overlap."""
        for dims in {self._divided(each) for each in self.variables.values()} - {()}:
            for member in range(self.members):
                count = np.zeros([self._sizes[dim] for dim in dims], np.int32)
                for tile in (each for each in self._tiles_of(dims) if member in each.ranks):
                    np.add.at(count, np.ix_(*(tile.positions[dim] for dim in dims)), 1)
                if len(wrong := np.argwhere(count != 1)):
                    place = ", ".join(f"{dim} {index}" for dim, index in zip(dims, wrong[0], strict=True))
                    raise InputError(
                        f"subdomain: in member {member + 1}, {count[tuple(wrong[0])]} subdomains hold "
                        f"({place}). Each point belongs to one: cover the grid, and leave out ghost points."
                    )

    def parts(self, variable: Variable, index: Index) -> Iterator[tuple[list[int], Box, Box]]:
        """For each part of a box: the ranks that have it, and where it lies in their array and in the box."""
        members = range(self.members)[index.get(MEMBER, slice(None))]
        for tile in self._tiles_of(self._divided(variable)):
            if boxes := _overlap(variable, tile.positions, index):
                for place, member in enumerate(members):
                    if member in tile.ranks:
                        yield tile.ranks[member], boxes[0], (place, boxes[1])

    def _whole(self, own: Variable) -> Variable:
        shape = tuple(self._sizes.get(dim, size) for dim, size in own.sizes.items())
        if own.auxiliary or self.members == 1:
            return replace(own, shape=shape)
        return replace(own, dims=(MEMBER, *own.dims), shape=(self.members, *shape))

    def _divided(self, variable: Variable) -> tuple[str, ...]:
        return tuple(dim for dim in variable.dims if dim in self._sizes)

    def _tiles_of(self, dims: tuple[str, ...]) -> list[_Tile]:
        if dims not in self._tiles:
            tiles: dict[tuple[bytes, ...], _Tile] = {}
            for piece in self._pieces:
                key = tuple(piece.positions[dim].tobytes() for dim in dims)
                tile = tiles.setdefault(key, _Tile(piece.positions, {}))
                tile.ranks.setdefault(piece.member, []).append(piece.rank)
            self._tiles[dims] = list(tiles.values())
        return self._tiles[dims]


def _overlap(variable: Variable, positions: Mapping[str, Array], index: Index) -> tuple[Box, Box] | None:
    """Where one member's part of a box lies in a piece, and in the box."""
    inner, outer = [], []
    for dim, size in variable.sizes.items():
        if dim != MEMBER:
            wanted, own = range(size)[index.get(dim, slice(None))], positions.get(dim, np.arange(size))
            place, rest = np.divmod(own - wanted.start, wanted.step)
            inner.append(np.flatnonzero((rest == 0) & (place >= 0) & (place < len(wanted))))
            outer.append(place[inner[-1]])
    return (_box(inner), _box(outer)) if all(map(len, inner)) else None


def _box(axes: Sequence[Array]) -> Box:
    """Slices where they will do, as they are copied faster."""
    runs = [slice(each[0], each[-1] + 1) if (np.diff(each) == 1).all() else each for each in axes]
    scattered = sum(not isinstance(each, slice) for each in runs)
    return (*runs, ...) if scattered <= 1 else np.ix_(*axes)
