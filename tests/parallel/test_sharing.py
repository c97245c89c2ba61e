"""Halos and the memory budget, in one process."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from coupledda.localization.geometry import Plane, Sphere
from coupledda.localization.search import Search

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
