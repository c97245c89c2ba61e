"""Correlations with a unit diagonal that are never formed: sparse across the grid, a root in the vertical."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coupledda.base.arrays import Array
from coupledda.localization.geometry import Geometry, Plane
from coupledda.localization.search import Search
from coupledda.localization.tapers import gaspari_cohn

_FEWEST_TO_THIN = 1000
_NEIGHBOURS = 10  # nodes that a column is interpolated from
_BATCH = 4096
_NUGGET = 1e-8  # keeps the interpolation well posed between nodes that all but coincide


@dataclass(frozen=True, eq=False)
class Horizontal:
    """C = N S Cˢ Sᵀ N, as in NICAS: Cˢ correlates the nodes of a subgrid, S interpolates, N normalizes.

    Several grids share the subgrid, which correlates them with each other too.
    """

    interpolations: tuple[sparse.csr_array, ...]  # N S (column, node), for each grid
    core: sparse.csr_array  # Cˢ (node, node)

    def apply(self, values: Sequence[Array]) -> list[Array]:
        """Each grid's values are (column, any)."""
        gathered = sum(each.T @ own for each, own in zip(self.interpolations, values, strict=True))
        correlated = self.core @ gathered
        return [each @ correlated for each in self.interpolations]


def horizontal_correlation(
    geometry: Geometry, points: Sequence[Array], supports: Sequence[Array], resolution: float
) -> Horizontal:
    """Gaspari-Cohn between the `Geometry.points` of some grids, with `resolution` nodes across a support.

    A column whose support is NaN correlates with nothing. Infinite supports correlate all columns fully.
    """
    support, ends = np.concatenate(supports), np.cumsum([0, *map(len, supports)])
    used = np.flatnonzero(~np.isnan(support))
    placing = sparse.eye_array(len(support), format="csc")[:, used]
    everywhere, support = np.concatenate(points)[used], support[used]
    if np.isinf(support).all():
        interpolation, core = sparse.csr_array(np.ones((len(used), 1))), sparse.eye_array(1, format="csr")
    else:
        nodes = _subgrid(everywhere, support / resolution / geometry.unit)
        search = Search(geometry, everywhere[nodes])
        core = _core(geometry, search, everywhere[nodes], support[nodes])
        interpolation = _interpolation(geometry, search, everywhere, support, nodes, core)
    whole = sparse.csr_array(placing @ interpolation)
    return Horizontal(tuple(whole[rows] for rows in map(slice, ends, ends[1:])), core)


def _subgrid(points: Array, spacing: Array) -> Array:
    """Of the points in each cube about `spacing` wide, the one nearest its centre."""
    if len(points) < _FEWEST_TO_THIN:
        return np.arange(len(points))
    rung = np.floor(2 * np.log2(spacing / spacing.min()))
    scaled = points / (spacing.min() * 2 ** (rung / 2))[:, None]
    cubes = np.column_stack([rung, np.floor(scaled)])
    order = np.lexsort([np.square(scaled % 1 - 0.5).sum(1), *cubes.T])
    return np.sort(order[np.diff(cubes[order], axis=0, prepend=np.inf).any(1)])


def _core(geometry: Geometry, search: Search, nodes: Array, support: Array) -> sparse.csr_array:
    """Gaspari-Cohn itself where that is positive definite: with one support that does not meet itself.

    Otherwise W Wᵀ, where each row of W is a cone half as wide. That is how the function arises in three
    dimensions, and it is positive definite whatever the supports.
    """
    shape = (len(nodes), len(nodes))
    if isinstance(geometry, Plane):
        longest = min((period / 2 for period in geometry.period if period), default=np.inf)
    else:
        longest = np.inf if geometry.chord else np.pi * geometry.radius
    if support.min() == support.max() <= longest:
        offsets, _, other, distance = search.near(nodes, support, None)
        return sparse.csr_array((gaspari_cohn(distance, float(support[0])), other, offsets), shape)
    offsets, own, other, distance = search.near(nodes, support / 2, None)
    cone = np.maximum(1 - 2 * distance / support[own], 0)
    area = support**2 / np.bincount(own, cone)
    root = cone * np.sqrt(area[other])
    root /= np.sqrt(np.bincount(own, root**2))[own]
    half = sparse.csr_array((root, other, offsets), shape)
    return half @ half.T


def _interpolation(
    geometry: Geometry, search: Search, points: Array, support: Array, nodes: Array, core: sparse.csr_array
) -> sparse.csr_array:
    """N S. Simple kriging from the nearest nodes needs no cells, so it suits any grid and any coast."""
    others, count = np.setdiff1d(np.arange(len(points)), nodes), min(_NEIGHBOURS, len(nodes))
    parts = [sparse.eye_array(len(nodes), format="csr")]
    for start in range(0, len(others), _BATCH):
        rows = others[start : start + _BATCH]
        offsets, _, near, distance = search.near(points[rows], np.full(len(rows), np.inf), count)
        around = points[nodes[near]].reshape(-1, count, 3)
        between = geometry.distance(around[:, :, None], around[:, None]) / support[rows, None, None]
        system = _taper(between) + _NUGGET * np.eye(count)
        weights = np.linalg.solve(system, _taper(distance.reshape(-1, count, 1) / support[rows, None, None]))
        part = sparse.csr_array((weights.ravel(), near, offsets), (len(rows), len(nodes)))
        variance = (part @ core).multiply(part).sum(1)
        parts.append(sparse.diags_array(variance**-0.5) @ part)
    return sparse.vstack(parts, "csr")[np.argsort(np.concatenate([nodes, others]))]


def _taper(ratio: Array) -> Array:
    return gaspari_cohn(ratio.ravel(), 1.0).reshape(ratio.shape)


def level_correlation(positions: Array) -> Array:
    """Gaspari-Cohn between levels at `positions` (level, coordinate), in units of each one's support."""
    return np.asarray(_taper(np.abs(positions[:, None] - positions)).prod(-1))


def root_of(correlation: Array) -> Array:
    """V (level, mode), with V Vᵀ = `correlation`."""
    values, vectors = np.linalg.eigh(correlation)
    kept = values > 1e-13 * values[-1]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))
