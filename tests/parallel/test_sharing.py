"""Halos, in one process."""

from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from coupledda.coupling.sharing import _halo
from coupledda.localization.geometry import Plane, Sphere
from coupledda.localization.search import Search
from support.grids import anywhere, regular

GEOMETRIES = [
    (Sphere(), 2e7),
    (Sphere(chord=True), 1.3e7),
    (Sphere(1.0), 3),
    (Plane(), 300),
    (Plane((360, 180)), 200),
]


@given(st.sampled_from(GEOMETRIES), st.floats(-4, 0), st.integers(0, 99))
def test_a_halo_has_every_observation_within_reach_and_none_beyond(where, exponent, seed):
    (geometry, widest), random = where, np.random.default_rng(seed)
    reach, spread = widest * 10**exponent, min(1, 20 * 10**exponent)
    # Around the meridian where longitudes wrap.
    points, columns = (
        geometry.points(random.uniform(-180, 180, n) * spread, random.uniform(-90, 90, n) * spread)
        for n in (2000, 90)
    )
    nearest = geometry.distance(points[:, None], columns).min(1)
    found = Search(geometry, columns).reaches(points, reach)
    assert found[nearest <= reach].all() and not found[nearest > 1.000001 * reach].any()


@given(st.booleans(), st.floats(5, 7.3), st.integers(0, 600), st.integers(1, 600))
def test_a_run_of_columns_gets_all_that_it_reaches_and_little_else(chord, exponent, first, count):
    geometry, reach, columns = Sphere(chord=chord), 10**exponent, slice(first, first + count)
    grid, (x, y) = regular(np.arange(0, 360, 10), np.arange(-85, 90, 10), geometry), anywhere(1000)
    found = _halo(SimpleNamespace(x=x, y=y, assimilated=np.ones(1000, bool)), grid, columns, reach)
    own = geometry.points(grid.x[columns], grid.y[columns])
    within = geometry.distance(geometry.points(x, y)[:, None], own).min(1) <= reach
    assert found[within].all() and np.count_nonzero(found & ~within) < 50
