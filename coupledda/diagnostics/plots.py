"""Maps of fields on any grid, and of observations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from coupledda.base.arrays import Array
from coupledda.diagnostics.tables import with_units
from coupledda.localization.geometry import Plane
from coupledda.state.grid import Grid

_MOST_POINTS = 20_000
_MOST_CELLS_ACROSS = 480
_VERTICAL_AXES = {
    "pressure": ("pressure (hPa)", 0.01),
    "height": ("height (m)", 1.0),
    "depth": ("depth (m)", 1.0),
    "level": ("level", 1.0),
}
_MASKED = "#e3e3e3"


def colour_scale(values: Array, signed: bool, clip: float = 99.5) -> dict[str, Any]:
    """Red and blue about 0, or a ramp from 0. The top `100 - clip` percent saturates."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    top = float(np.percentile(sizes, clip)) if len(sizes) else 1.0
    return (
        {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
        if signed
        else {"cmap": "viridis", "vmin": 0, "vmax": top}
    )


def unbroken(longitudes: Array) -> Array:
    """Longitudes in one run of 360°, cut at their widest gap so that no region is split."""
    known = np.unique(longitudes[np.isfinite(longitudes)] % 360)
    gaps = np.diff(known, append=known[:1] + 360)
    if not len(known) or gaps.max() < 30:
        return np.asarray(longitudes % 360)
    west = known[(gaps.argmax() + 1) % len(known)]
    return np.asarray((longitudes % 360 - west) % 360 + (west - 360 if west >= 180 else west))


def draw_field(axes: Axes, grid: Grid, values: Array, title: str, scale: dict[str, Any]) -> None:
    """`values` is (column,)."""
    planar = isinstance(grid.geometry, Plane)
    x, y = grid.x if planar else unbroken(grid.x), grid.y
    if np.nanmin(y) == np.nanmax(y):
        order = np.argsort(x)
        axes.plot(x[order], values[order])
        axes.set_title(title)
    elif mesh := _mesh(grid, x, values):
        _finish(axes, axes.pcolormesh(*mesh, shading="nearest", **scale), title, planar)
    else:
        draw_points(axes, x, y, values, title, scale, planar)


def _mesh(grid: Grid, x: Array, values: Array) -> tuple[Array, Array, Array] | None:
    """Positions and values as 2-D arrays, if the grid is rectilinear."""
    if len(grid.shape) != 2 or min(grid.shape) < 2:
        return None
    x, y, values = (each.reshape(grid.shape) for each in (x, grid.y, values))
    if (x == x[:, :1]).all():
        x, y, values = x.T, y.T, values.T
    if not ((x == x[:1]).all() and (y == y[:, :1]).all()):
        return None
    across, up = (
        np.unique(a, return_index=True)[1][:: -(-len(a) // _MOST_CELLS_ACROSS)] for a in (x[0], y[:, 0])
    )
    return x[0, across], y[up, 0], values[np.ix_(up, across)]


def draw_points(
    axes: Axes, x: Array, y: Array, values: Array, title: str, scale: dict[str, Any], planar: bool
) -> None:
    shown = np.flatnonzero(np.isfinite(values))
    if len(shown) > _MOST_POINTS:
        shown = np.sort(np.random.default_rng(0).choice(shown, _MOST_POINTS, replace=False))
    size = float(np.clip(25_000 / max(len(shown), 1), 2, 30))
    _finish(axes, axes.scatter(x[shown], y[shown], size, values[shown], linewidths=0, **scale), title, planar)


def draw_profile(axes: Axes, profile: Mapping[str, Any], name: str, **style: Any) -> None:
    """An increment against its vertical coordinate, as a single-observation summary holds it."""
    label, factor = _VERTICAL_AXES[profile["coordinate"]]
    position, increment = (np.array(profile[key], float) for key in ("position", "increment"))
    axes.axvline(0, color="#999999", linewidth=0.6)
    axes.plot(increment, position * factor, marker="o", markersize=3, **style)
    axes.set(xlabel=with_units(f"increment of {name}", profile["units"]), ylabel=label)
    axes.yaxis.set_inverted(profile["coordinate"] in ("pressure", "depth"))


def _finish(axes: Axes, drawn: Any, title: str, planar: bool) -> None:
    axes.set_title(title)
    axes.set_facecolor(_MASKED)
    if not planar:
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}°")
        axes.locator_params("x", nbins="auto")
        axes.locator_params("y", nbins=5)
    axes.figure.colorbar(drawn, ax=axes, pad=0.02)
