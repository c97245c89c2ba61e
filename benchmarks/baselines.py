"""Analyses in careful NumPy: a k-d tree, then one eigendecomposition a volume, in float64."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from benchmarks.globe import EARTH_RADIUS, SUPPORT, Globe, directions
from coupledda.base.arrays import Array

# It changes a column (member, row) in place, given its observations' indices and the roots of their weights.
ColumnUpdate = Callable[[Array, Array, Array], None]


def taper(separation: Array, support: float) -> Array:
    """Gaspari and Cohn (1999), equation 4.10, with its outer piece factorised."""
    z = np.minimum(separation * (2 / support), 2.0)
    inside = (((0.5 - 0.25 * z) * z + 0.625) * z - 5 / 3) * z * z + 1
    outside = np.square(np.square(2 - z)) * ((z + 2) * z - 0.5) / (12 * np.maximum(z, 1))
    return np.where(z <= 1, inside, outside)


def by_columns(globe: Globe, update: ColumnUpdate) -> Array:
    """Search and transpose a whole latitude at a time, and update each of its columns."""
    observations = KDTree(directions(globe.obs_lon, globe.obs_lat))
    chord = 2 * np.sin(SUPPORT / (2 * EARTH_RADIUS))
    analysis = np.empty_like(globe.background)
    for j, lat in enumerate(globe.lat):
        found = KDTree(directions(globe.lon, lat)).sparse_distance_matrix(
            observations, chord, output_type="ndarray"
        )
        # Sixteen-bit keys get a radix sort.
        by_column = found["i"].astype(np.int16).argsort(kind="stable")
        index = found["j"].take(by_column)
        roots = np.sqrt(taper(np.arcsin(found["v"].take(by_column) / 2) * (2 * EARTH_RADIUS), SUPPORT))
        ends = np.bincount(found["i"], minlength=len(globe.lon)).cumsum().tolist()
        columns = np.ascontiguousarray(np.moveaxis(globe.background[:, :, j], -1, 0))
        for column, begin, end in zip(columns, [0, *ends[:-1]], ends, strict=True):
            if begin < end:
                update(column, index[begin:end], roots[begin:end])
        analysis[:, :, j] = np.moveaxis(columns, 0, -1)
    return analysis


def _normalised(globe: Globe) -> tuple[Array, Array]:
    """Perturbations (observation, member) and innovations, divided by √(N − 1)."""
    mean, divisor = globe.hofx.mean(axis=0), np.sqrt(len(globe.hofx) - 1)
    return np.ascontiguousarray((globe.hofx - mean).T / divisor), (globe.value - mean) / divisor


def _etkf(globe: Globe) -> ColumnUpdate:
    """Hunt et al. (2007)."""
    perturbations, innovation = _normalised(globe)
    to_mean = np.ones(len(globe.hofx)) / len(globe.hofx)

    def update(column: Array, index: Array, roots: Array) -> None:
        S = perturbations.take(index, axis=0)
        S *= roots[:, None]
        spectrum, basis = np.linalg.eigh(S.T @ S)
        spectrum += 1
        transform = (basis / np.sqrt(spectrum)) @ basis.T
        transform += basis @ ((innovation.take(index) * roots) @ S @ basis / spectrum)
        mean = to_mean @ column
        np.add(transform @ (column - mean), mean, out=column)

    return update


def letkf(globe: Globe) -> Array:
    return by_columns(globe, _etkf(globe))


def letkf_by_levels(globe: Globe, support: float) -> Array:
    """One search a column, and one solve for all the variables of each level. `support` counts levels."""
    etkf, levels = _etkf(globe), np.arange(globe.levels)
    vertical = np.sqrt(taper(np.abs(levels[:, None] - levels), support))

    def update(column: Array, index: Array, roots: Array) -> None:
        for level, all_roots in enumerate(vertical[:, globe.obs_level[index]] * roots):
            if len(kept := all_roots.nonzero()[0]):
                etkf(column[:, level :: globe.levels], index[kept], all_roots[kept])

    return by_columns(globe, update)


def modulation(levels: int, support: float, retained_variance: float) -> Array:
    """The leading vectors (vector, level) of the taper's square root, scaled to keep its trace."""
    separation = np.abs(np.subtract.outer(np.arange(levels), np.arange(levels)))
    _, variance, basis = np.linalg.svd(taper(separation, support))
    kept = variance[: 1 + np.count_nonzero(variance.cumsum() < retained_variance * levels)]
    return np.asarray(np.sqrt(kept * levels / kept.sum())[:, None] * basis[: len(kept)])


def getkf(globe: Globe, vectors: Array) -> Array:
    """Bishop et al. (2017), with the eigendecomposition in the space of the modulated members."""
    perturbations, innovation = _normalised(globe)
    modulated = np.einsum("ok,om->okm", vectors.T[globe.obs_level], perturbations, order="C")
    modulated = modulated.reshape(len(innovation), -1)
    by_row = np.tile(vectors, globe.background.shape[1] // globe.levels)[:, None]

    def update(column: Array, index: Array, roots: Array) -> None:
        Sz = modulated.take(index, axis=0)
        Sz *= roots[:, None]
        spectrum, basis = np.linalg.eigh(Sz.T @ Sz)
        spectrum += 1
        shift = (innovation[index] * roots) @ Sz @ basis / spectrum
        shrink = (perturbations[index].T * roots) @ Sz @ basis / (spectrum + np.sqrt(spectrum))
        Z = (by_row * (column - column.mean(axis=0))).reshape(len(basis), -1)
        column += (shift - shrink) @ basis.T @ Z

    return by_columns(globe, update)
