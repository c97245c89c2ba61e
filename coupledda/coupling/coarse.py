"""The coarser grid on which the LETKF computes its weights, if it has a `weight_spacing`.

Its nodes are every n-th column along the grid's last two dimensions, and the last of each. They follow from
the grid alone, so a block also solves the nodes around it, and its result does not depend on where it ends.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.coupling.groups import Intake
from coupledda.coupling.inflating import prior_inflation
from coupledda.coupling.method import method_of
from coupledda.coupling.volumes import column_places
from coupledda.localization.base import Places
from coupledda.solvers.base import Rows, Volumes
from coupledda.solvers.inflation import relax
from coupledda.solvers.interpolated import update_between
from coupledda.solvers.letkf import Letkf
from coupledda.state.grid import Grid

# Nodes on the edge of a patch are solved twice, so it spans many cells: as many as keep its weights small.
_CELLS_DOWN, _CELLS_ACROSS, _WEIGHTS_AT_ONCE = 8, 32, 2**22


@dataclass(frozen=True, eq=False)
class Coarse:
    """The nodes around a block, in the grid's order, and how its columns lie between them."""

    intake: Intake
    spacing: int
    row_length: int
    first: int  # the block's first column
    places: Places
    mult: Array  # (node,)
    corners: Array  # int64 (column, 4): nodes
    shares: Array  # (column, 4), summing to 1
    covered: Array  # bool (column,): none of its nodes is masked, or lacks what the localization reads

    @property
    def batch_length(self) -> int:
        return _CELLS_DOWN * self.spacing * self.row_length

    def update(self, batch: Array, fields: Sequence[Rows], columns: Array) -> Array:
        """Analyse covered columns, which are `batch` in the block. Return their interpolated diagnostics."""
        intake, component = self.intake, self.intake.component
        letkf, precision = method_of(intake).update, component.precision(intake.config.precision)
        found = np.zeros((4, len(batch)))
        for patch in self._patches(batch, len(fields[0].background)):
            nodes, corners = np.unique(self.corners[batch[patch]], return_inverse=True)
            places, shares = self.places.take(nodes), self.shares[batch[patch]]
            corners = corners.reshape(shares.shape)
            volumes = Volumes(np.arange(len(nodes)), intake.selector.select(places), self.mult[nodes])
            freedom = update_between(letkf, volumes, corners, shares, columns[patch], fields, precision)
            counts = volumes.counts[corners].max(1)
            for rows in fields:
                relax(component.settings.inflation, rows, columns[patch][counts > 0])
            weights, freedom = (
                np.asarray(sum(shares[:, k] * each[corners[:, k]] for k in range(4)))
                for each in (volumes.weight_sums, freedom)
            )
            found[:, patch] = counts, weights, intake.selector.reach(places)[corners].max(1), freedom
        return found

    def _patches(self, batch: Array, members: int) -> Iterator[Array]:
        cells = np.clip(_WEIGHTS_AT_ONCE // (members**2 * _CELLS_DOWN), 1, _CELLS_ACROSS)
        patch = (self.first + batch) % self.row_length // (cells * self.spacing)
        return (np.flatnonzero(patch == each) for each in np.unique(patch))


def coarse_grid(intake: Intake, grid: Grid, columns: slice) -> Coarse | None:
    """None unless weights are to be interpolated."""
    component, solver = intake.component, intake.component.solver
    if not isinstance(solver, Letkf) or (spacing := solver.weight_spacing) == 1:
        return None
    key = f"{component.key}.solver.weight_spacing"
    if len(grid.shape) < 2:
        raise InputError(
            f'{key}: {spacing} needs a grid with rows and columns, and this one has only "{grid.dims[0]}". '
            "Remove it."
        )
    if intake.level_coordinates:
        raise InputError(
            f"{key}: {spacing} interpolates the weights of whole columns, and the localization by "
            f'"{intake.level_coordinates[0]}" gives each level its own. Remove one of the two.'
        )
    corners, shares = _bilinear(grid.shape[-2:], spacing, np.arange(columns.start, columns.stop))
    nodes, corners = np.unique(corners, return_inverse=True)
    corners, span = corners.reshape(shares.shape), slice(int(nodes[0]), int(nodes[-1]) + 1)
    places = column_places(component, intake.localization, grid, span).take(nodes - span.start)
    usable = grid.valid[nodes] & places.complete
    covered = usable[corners].all(1)
    _require_overlap(f"{key}: {spacing}", intake, grid, places, corners[covered])
    mult = prior_inflation(component, grid, span)[nodes - span.start]
    return Coarse(intake, spacing, grid.row_length, columns.start, places, mult, corners, shares, covered)


def _bilinear(shape: Sequence[int], spacing: int, columns: Array) -> tuple[Array, Array]:
    """The columns (column, 4) of the nodes around each, and their shares. A node with none is not named."""
    tile, within = np.divmod(columns, shape[0] * shape[1])
    ends, parts = [], []
    for index, size in zip(np.divmod(within, shape[1]), shape, strict=True):
        low = np.where(index == size - 1, index, index - index % spacing)
        high = np.where(index == low, low, np.minimum(low + spacing, size - 1))
        share = (index - low) / np.maximum(high - low, 1)
        ends.append(np.stack([low, high], 1))
        parts.append(np.stack([1 - share, share], 1))
    corners = (tile[:, None, None] * shape[0] + ends[0][:, :, None]) * shape[1] + ends[1][:, None]
    return corners.reshape(-1, 4), (parts[0][:, :, None] * parts[1][:, None]).reshape(-1, 4)


def _require_overlap(subject: str, intake: Intake, grid: Grid, nodes: Places, corners: Array) -> None:
    """Refuse nodes so far apart that an observation between them could reach none."""
    points, support = grid.geometry.points(nodes.x, nodes.y), intake.selector.reach(nodes)
    for side in (1, 2):
        one, other = np.divmod(np.unique(corners[:, 0] * len(nodes) + corners[:, side]), len(nodes))
        distance = grid.geometry.distance(points[one], points[other])
        for i in np.flatnonzero(distance > np.maximum(support[one], support[other]))[:1]:
            raise InputError(
                f"{subject} leaves {distance[i] / support[one[i]]:.2g} times the localization's support "
                f"between the weights near ({nodes.x[one[i]]:g}, {nodes.y[one[i]]:g}), so observations "
                "there would be lost. Lower it."
            )
