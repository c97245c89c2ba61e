"""Statistics of one control variable from samples of its error, each (sample, level, column)."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from coupledda.base.arrays import Array
from coupledda.localization.tapers import gaspari_cohn
from coupledda.state.area import cell_area
from coupledda.state.grid import Grid
from coupledda.variational.balance import Regression, band_shares
from coupledda.variational.correlation import root_of
from coupledda.variational.statistics import Fitted
from coupledda.variational.winds import POTENTIALS, WindTransform, differences

_ANCHORS, _PARTNERS = 200, 30  # columns, and for each the others that it is correlated with
_CUTOFF = 1e-3  # predictors' modes with a smaller share of the leading one's variance would fit noise
_ROUGHNESS = 0.1  # centred differences cannot see a chequerboard, so a penalty keeps it out of ψ and χ


def fit(
    samples: Array, predictors: Mapping[str, Array], grid: Grid, bands: Array, units: str
) -> tuple[Fitted, Array]:
    """The statistics, and the samples' unbalanced part. Samples are NaN where masked, and have no mean."""
    shares, wet = band_shares(bands, grid), np.asarray(np.isfinite(samples).all(0))
    samples, area = np.where(wet, samples, 0), _area(grid)
    # A band that has no values at some level takes those of the whole domain.
    weights = (shares + 1e-9) * area
    balance = _regressions(samples, wet, predictors, weights)
    for name, coefficients in balance.items():
        samples -= wet * Regression(coefficients, shares).apply(predictors[name])
    deviation = np.sqrt(_ratio(weights @ np.square(samples).mean(0).T, weights @ wet.T))
    scaled = _ratio(samples, deviation.T @ shares)
    vertical = _vertical(scaled, wet, area)
    return Fitted(deviation, _support(scaled, wet, grid), vertical, balance, units), samples


def _area(grid: Grid) -> Array:
    area = np.nan_to_num(cell_area(grid))
    return area / area.mean() if area.any() else np.ones(grid.size)


def _ratio(above: Array, below: Array) -> Array:
    return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 0))


def _regressions(
    samples: Array, wet: Array, predictors: Mapping[str, Array], weights: Array
) -> dict[str, Array]:
    """Least squares on all predictors at once, for each band, and for each level over its own columns."""
    if not predictors:
        return {}
    stacked = np.concatenate(list(predictors.values()), 1)
    masks, which = np.unique(wet, axis=0, return_inverse=True)
    matrices = np.zeros((len(weights), len(wet), stacked.shape[1]))
    for index, mask in enumerate(masks):
        levels = which.ravel() == index
        for matrix, weight in zip(matrices, weights * mask, strict=True):
            own = np.sum([(x * weight) @ x.T for x in stacked], 0)
            cross = np.sum([(y[levels] * weight) @ x.T for y, x in zip(samples, stacked, strict=True)], 0)
            scale = _ratio(np.ones(len(own)), np.sqrt(own.diagonal()))
            inverse = np.linalg.pinv(own * np.outer(scale, scale), _CUTOFF, hermitian=True)
            matrix[levels] = (cross * scale) @ inverse * scale
    ends = np.cumsum([each.shape[1] for each in predictors.values()])[:-1]
    return dict(zip(predictors, np.split(matrices, ends, 2), strict=True))


def _vertical(scaled: Array, wet: Array, area: Array) -> Array:
    """Each pair of levels over the columns that have both, and then made positive."""
    products = np.sum([(each * area) @ each.T for each in scaled], 0)
    squares = (np.square(scaled).sum(0) * area) @ wet.T
    pairs = _ratio(products, np.sqrt(squares * squares.T))
    np.fill_diagonal(pairs, 1)
    root = root_of(pairs)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return np.asarray(root @ root.T)


def _support(scaled: Array, wet: Array, grid: Grid) -> float:
    """The Gaspari-Cohn support nearest, by least squares, to the correlations of pairs of columns.

    Partners are spread geometrically over the order of distance, so that each scale counts alike.
    """
    varies = np.flatnonzero(scaled.any((0, 1)))
    points = grid.geometry.points(grid.x[varies], grid.y[varies])
    area = _area(grid)[varies] + 1e-9
    ranks = np.unique(np.geomspace(1, max(len(varies) - 1, 1), _PARTNERS).astype(int)) % len(varies)
    distances, correlations = [], []
    for anchor in np.random.default_rng(0).choice(len(varies), _ANCHORS, p=area / area.sum()):
        distance = grid.geometry.distance(points, points[anchor])
        partners = np.argsort(distance, kind="stable")[ranks]
        here, there = varies[[anchor]], varies[partners]
        a, b = scaled[..., here] * wet[:, there], scaled[..., there] * wet[:, here]
        norms = np.sqrt(np.square(a).sum((0, 1)) * np.square(b).sum((0, 1)))
        distances.append(distance[partners][norms > 0])
        correlations.append(_ratio((a * b).sum((0, 1)), norms)[norms > 0])
    distance, correlation = np.concatenate(distances), np.concatenate(correlations)
    if not distance.any():
        return 1.0  # With one column, any support will do.
    candidates = np.geomspace(distance[distance > 0].min(), 10 * distance.max(), 800)
    return float(
        min(candidates, key=lambda each: np.square(gaspari_cohn(distance, each) - correlation).sum())
    )


def potentials(winds: WindTransform, u: Array, v: Array) -> dict[str, Array]:
    """The smoothest ψ and χ whose winds fit these, by least squares over the area. Masked winds are 0."""
    grid, area = winds.grid, _area(winds.grid)
    weight = sparse.diags_array(np.concatenate([_area(winds.u.grid), _area(winds.v.grid)]))
    bends = [differences(grid, grid, axis)[1] for axis in (0, 1)]
    roughness = sum(_ROUGHNESS**2 * each.T @ sparse.diags_array(area) @ each for each in bends)
    normal = winds.matrix.T @ weight @ winds.matrix + sparse.block_diag([roughness] * 2)
    # This settles what the winds leave open, such as the mean, and costs the largest scale next to nothing.
    ridge = sparse.diags_array(np.tile(1e-4 * (area + 1e-3) / np.nansum(cell_area(grid)), 2))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    solve = splu(sparse.csc_array(normal + ridge), **options).solve
    found = np.array(
        [solve(winds.matrix.T @ (weight @ each.T)).T for each in np.nan_to_num(np.dstack([u, v]))]
    )
    return dict(zip(POTENTIALS, np.split(found, 2, -1), strict=True))
