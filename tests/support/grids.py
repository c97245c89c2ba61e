"""Grids made from positions, and smooth fields to interpolate on them."""

import numpy as np

from coupledda.localization.geometry import Sphere
from coupledda.state.grid import Grid


def grid_of(x, y, geometry=None, valid=True):
    x, y = (np.array(each, float) for each in np.broadcast_arrays(x, y))
    dims = tuple(f"d{n}" for n in range(x.ndim))
    return Grid(
        dims, x.shape, x.ravel(), y.ravel(), geometry or Sphere(), (np.isfinite(x + y) & valid).ravel()
    )


def regular(lon, lat, geometry=None):
    return grid_of(*np.meshgrid(lon, lat), geometry)


def lon_lat(x, y, z):
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def cubed_sphere(n):
    """The centres (6, n, n) of an equiangular cube's cells."""
    a, b = np.meshgrid(*[np.tan(((np.arange(n) + 0.5) / n - 0.5) * np.pi / 2)] * 2)
    one = np.ones_like(a)
    faces = [(one, a, b), (-a, one, b), (-a, -b, one), (-one, -b, -a), (b, -one, -a), (b, a, -one)]
    return lon_lat(*np.stack(faces, 1))


def rotated_pole(lon, lat, tilt=40):
    east, north, tilt = *np.radians(np.meshgrid(lon, lat)), np.radians(tilt)
    x, y, z = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return lon_lat(x * np.cos(tilt) - z * np.sin(tilt), y, x * np.sin(tilt) + z * np.cos(tilt))


def tripolar(columns=72):
    """Circles of latitude that turn into ellipses, which close on a line between two poles, as in MOM6."""
    angle = np.radians((np.arange(columns) + 0.5) * 360 / columns)
    w = np.exp((np.arange(columns * 2 // 3)[::-1, None] + 0.5) * 2 * np.pi / columns + 1j * angle)
    z = 0.1 * (w + 1 / w)
    return np.degrees(np.angle(z)), 90 - 2 * np.degrees(np.arctan(np.abs(z)))


def fibonacci(count):
    k = np.arange(count)
    return k * 137.50776405 % 360, np.degrees(np.arcsin((2 * k + 1) / count - 1))


def anywhere(count, seed=0):
    random = np.random.default_rng(seed)
    return random.uniform(-360, 720, count), np.degrees(np.arcsin(random.uniform(-1, 1, count)))


def smooth(lon, lat):
    """The component along one direction. Across cells of h radians, interpolation errs by less than h²."""
    lon, lat = np.radians(lon), np.radians(lat)
    return 0.6 * np.cos(lat) * np.cos(lon - 1) + 0.8 * np.sin(lat)


def applied(where, values):
    return np.where(where.inside, (where.weight * np.nan_to_num(values)[where.index]).sum(1), np.nan)
