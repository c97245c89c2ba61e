from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coupledda.base.errors import InputError
from coupledda.localization.base import Localization, Places
from coupledda.localization.geometry import Plane, Sphere
from coupledda.localization.horizontal import Boxcar, Brasnett, GaspariCohn, Soar
from coupledda.localization.rossby import Rossby
from coupledda.localization.selection import Selector, Source
from coupledda.localization.vertical import Time, Vertical

GEOMETRIES = [Sphere(), Sphere(chord=True), Sphere(3e6), Plane(), Plane((1e7, 0)), Plane((1e7, 4e6))]


class Cone(Localization):
    """A plug-in in plain NumPy, which also shuts out observations of the other basin."""

    type: Literal["test_cone"] = "test_cone"
    peak: float = 1.0

    def volume_attributes(self):
        return ("basin",)

    def observation_attributes(self):
        return ("basin",)

    def reach(self, volumes):
        return 10.0

    def limit(self):
        return 2

    def weights(self, pairs):
        own, other = pairs.volumes.attributes["basin"], pairs.observations.attributes["basin"]
        return self.peak * (1 - pairs.distance / 10) * (own[pairs.volume] == other[pairs.observation])


def scattered(geometry, count, rng, clustered=False):
    u, v = rng.uniform(-1, 1, (2, count)) ** (5 if clustered else 1)
    attributes = {"elevation": rng.uniform(0, 2000, count)}
    if isinstance(geometry, Plane):
        return Places(6e6 * u, 3e6 * v, attributes)
    return Places(180 + 360 * u, np.degrees(np.arcsin(v)), attributes)


def track(geometry, count, rng):
    """Close neighbours in a row, as on a grid; on the sphere from pole to pole across the date line."""
    step, attributes = np.linspace(-1, 1, count), {"elevation": rng.uniform(0, 2000, count)}
    if isinstance(geometry, Plane):
        return Places(7e6 * step, 1e6 * step, attributes)
    return Places(180 + 20 * step, 90 * step, attributes)


def line(x, **attributes):
    return Places(np.array(x, float), np.zeros(len(x)), {k: np.array(v) for k, v in attributes.items()})


def by_volume(selection, values="index"):
    return [getattr(selection, values)[a:b].tolist() for a, b in pairwise(selection.offsets)]


def distances(geometry, volumes, observations):
    points = geometry.points(volumes.x, volumes.y)[:, None]
    return geometry.distance(points, geometry.points(observations.x, observations.y))


def brute_force(distance, support, limit):
    nearest = np.argsort(distance, 1, kind="stable")[:, :limit]
    support = np.broadcast_to(support, len(distance))
    return [sorted(n[d[n] <= s].tolist()) for n, d, s in zip(nearest, distance, support, strict=True)]


@pytest.mark.parametrize("geometry", GEOMETRIES, ids=str)
@given(
    count=st.sampled_from([1, 2, 30, 700, 3000]),
    support=st.sampled_from([3e4, 5e5, 3e6, 5e7]),
    limit=st.sampled_from([None, 1, 7, 100]),
    layout=st.sampled_from([track, scattered]),
    clustered=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_the_search_finds_what_brute_force_does(geometry, count, support, limit, layout, clustered, seed):
    rng = np.random.default_rng(seed)
    observations, volumes = scattered(geometry, count, rng, clustered), layout(geometry, 120, rng)
    entry = Soar(support=support, decay=1e-6, max_obs=limit)
    selection = Selector(geometry, [Source("a", observations, (entry,))]).select(volumes)
    distance = distances(geometry, volumes, observations)
    assert by_volume(selection) == brute_force(distance, support, limit)
    u = 1e-6 * distance[np.repeat(np.arange(120), np.diff(selection.offsets)), selection.index]
    np.testing.assert_allclose(selection.weight, (1 + u) * np.exp(-u), rtol=1e-11)


@pytest.mark.parametrize("limit", [None, 1, 3, 10, 40, 200])
@pytest.mark.parametrize("others", [(), (Time(function="boxcar", support="1h"),)])
def test_ties_go_to_the_earlier_observation_and_the_edge_is_inside(limit, others):
    rng, plane = np.random.default_rng(0), Plane((16, 0))
    observations = Places(*rng.integers(0, 16, (2, 900)).astype(float), {"time": np.zeros(900)})
    volumes = Places(*np.mgrid[:16:2, :16:0.5].reshape(2, -1))
    selector = Selector(plane, [Source("a", observations, (Boxcar(support=5, max_obs=limit), *others))])
    expected = brute_force(distances(plane, volumes, observations), 5, limit)
    assert by_volume(selector.select(volumes)) == expected


def test_indices_of_three_bytes_come_in_order():
    rng = np.random.default_rng(1)
    observations, volumes = scattered(Sphere(), 70_000, rng), track(Sphere(), 12, rng)
    selection = Selector(Sphere(), [Source("a", observations, (Boxcar(support=9e5),))]).select(volumes)
    assert by_volume(selection) == brute_force(distances(Sphere(), volumes, observations), 9e5, None)


def test_observations_all_in_one_place_are_taken_in_order():
    selector = Selector(Plane(), [Source("a", line([3] * 500), (Boxcar(support=5, max_obs=4),))])
    assert by_volume(selector.select(line([3, 4, 9, 3]))) == [[0, 1, 2, 3], [0, 1, 2, 3], [], [0, 1, 2, 3]]


@pytest.mark.parametrize("limit", [None, 5])
def test_the_support_may_vary_by_volume(limit):
    rng = np.random.default_rng(2)
    observations, volumes = scattered(Sphere(), 2000, rng), track(Sphere(), 200, rng)
    support = np.where(np.arange(200) < 100, np.linspace(0, 3e6, 200), 10 ** rng.uniform(4, 7.4, 200))
    volumes = Places(volumes.x, volumes.y, {"rossby_radius": support})
    entry = Rossby(grid_mult=0, length_is="support", max_obs=limit)
    selection = Selector(Sphere(), [Source("a", observations, (entry,))]).select(volumes)
    assert by_volume(selection) == brute_force(distances(Sphere(), volumes, observations), support, limit)


@pytest.mark.parametrize("entry", [GaspariCohn(support=4e6), Brasnett(support=2e6, max_obs=20)], ids=str)
def test_weights_have_the_same_bits_in_any_batch_order_thread_or_halo(entry):
    rng = np.random.default_rng(3)
    observations, volumes = scattered(Sphere(), 3000, rng), track(Sphere(), 300, rng)
    selector = Selector(Sphere(), [Source("a", observations, (entry,))])
    whole = selector.select(volumes)
    index, weight = by_volume(whole), by_volume(whole, "weight")
    batches = np.split(rng.permutation(300), [1, 4, 21, 100])
    with ThreadPoolExecutor(2) as pool:
        for batch, part in zip(batches, pool.map(selector.select, map(volumes.take, batches)), strict=True):
            assert by_volume(part, "weight") == [weight[v] for v in batch]

    own = volumes.take(slice(50, 90))
    halo = np.flatnonzero((distances(Sphere(), own, observations) <= selector.reach(own)[:, None]).any(0))
    part = Selector(Sphere(), [Source("a", observations.take(halo), (entry,))]).select(own)
    assert [halo[each].tolist() for each in by_volume(part)] == index[50:90]
    assert by_volume(part, "weight") == weight[50:90]


def test_sources_count_in_order_each_with_its_own_localization_limit_and_weight():
    sources = [
        Source("limited", line([2, 1, 0]), (Boxcar(support=5, max_obs=2),)),
        Source("empty", line([]), ()),
        Source("unlinked", line([0]), (), weight=0),
        Source("global", line([1e9, 50]), (), weight=0.5),
    ]
    selector = Selector(Plane(), sources)
    selection = selector.select(line([0, 20]))
    assert by_volume(selection) == [[1, 2, 4, 5], [4, 5]]
    assert by_volume(selection, "weight") == [[1, 1, 0.5, 0.5], [0.5, 0.5]]
    assert selector.reach(line([0])) == np.inf
    assert Selector(Plane(), sources[:3]).reach(line([0])) == 5


def test_no_observations_no_volumes_and_no_position_select_nothing():
    assert by_volume(Selector(Plane(), []).select(line([0, 1]))) == [[], []]
    selector = Selector(Plane(), [Source("a", line([0]), ())])
    assert by_volume(selector.select(line([]))) == []
    assert by_volume(selector.select(line([np.nan, 1, np.nan]))) == [[], [0], []]


def test_levels_take_the_nearest_of_the_observations_that_reach_them():
    profile = line([1, 1, 1, 2, 2], depth=[0, 100, 200, 200, 0])
    entries = (Vertical(coordinate="depth", function="boxcar", support=50), Boxcar(support=5, max_obs=1))
    selector = Selector(Plane(), [Source("profile", profile, entries), Source("flat", line([0]), ())])
    depth = np.array([[0, 0], [110, np.nan], [200, 190]])
    levels = [by_volume(each) for each in selector.select_levels(line([0, 3]), {"depth": depth})]
    assert levels == [[[0, 5], [4, 5]], [[1, 5], []], [[2, 5], [3, 5]]]


def test_a_plug_in_in_plain_numpy_is_searched_weighed_and_limited():
    observations = line([1, 2, 3, 4, 30], basin=["red", "dead", "dead", "dead", "red"])
    volumes = line([0, 0], basin=["dead", "red"])
    selection = Selector(Plane(), [Source("a", observations, (Cone(),))]).select(volumes)
    assert by_volume(selection) == [[1, 2], [0]]
    np.testing.assert_allclose(selection.weight, [0.8, 0.7, 0.9])
    for peak in (2, -1):
        with pytest.raises(InputError, match=r'"test_cone" of stream "a".*from 0 to 1'):
            Selector(Plane(), [Source("a", observations, (Cone(peak=peak),))]).select(volumes)


def test_the_correlation_of_observations_is_their_localization_made_symmetric():
    near = Source("near", line([0, 5], time=[0, 1800]), (GaspariCohn(support=10), Time(support="2h")))
    far = Source("far", line([5]), (GaspariCohn(support=20),))
    half, quarter = 5 / 24, 263 / 384
    mixed = np.sqrt(half * quarter)
    expected = [
        [1, half * quarter, mixed],
        [half * quarter, 1, np.sqrt(quarter)],
        [mixed, np.sqrt(quarter), 1],
    ]
    np.testing.assert_allclose(Selector(Plane(), [near, far]).correlation(*np.indices((3, 3))), expected)


def test_a_correlation_that_needs_a_missing_attribute_names_it():
    selector = Selector(Plane(), [Source("sst", line([0, 1]), (Rossby(grid_mult=0),))])
    with pytest.raises(InputError, match='rossby_radius at the observations of "sst"'):
        selector.correlation(np.array([0]), np.array([1]))
