"""Checks that relate observations to each other."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coupledda.base.errors import InputError
from coupledda.base.settings import parse, plain
from coupledda.localization.geometry import Plane, Sphere
from coupledda.observations.checks.base import Check
from coupledda.observations.checks.superob import average_merged
from coupledda.observations.window import Window
from support.streams import NOON, checked, stream_of, verdicts

nan = np.nan
WINDOW = parse(Window, {"begin": "2020-03-01T09:00Z", "length": "6h"})
RELATING = [
    {"type": "thinning", "spacing": "150 km", "interval": "3h"},
    {"type": "temporal_thinning", "spacing": "1h"},
    {"type": "superob", "spacing": "150 km"},
    {"type": "buddy", "radius": "300 km", "threshold": 2, "time_scale": "6h"},
]


def scattered(seed, keep=slice(None), n=150):
    random = np.random.default_rng(seed)
    columns = {
        "value": random.normal(0, 2, n),
        "x": random.uniform(-5, 5, n),
        "y": random.uniform(40, 48, n),
        "error": random.uniform(0.5, 1.5, n),
        "minutes": random.permutation(179)[:n],
        "station": random.integers(0, 20, n),
    }
    return stream_of(**{name: each[keep] for name, each in columns.items()})


@pytest.mark.parametrize("check", RELATING, ids=lambda check: check["type"])
class TestEveryRelatingCheck:
    @given(seed=st.integers(0, 10**6))
    def test_the_order_of_observations_changes_nothing(self, check, seed):
        order = np.random.default_rng(seed + 1).permutation(150)
        first, second = checked(scattered(seed), check), checked(scattered(seed, order), check)
        assert first.rejections().keys() == {check["type"]}
        np.testing.assert_array_equal(first.status[order], second.status)
        np.testing.assert_allclose(first.value[order], second.value, atol=1e-12)

    @given(seed=st.integers(0, 10**6))
    def test_passive_and_rejected_observations_influence_nothing(self, check, seed):
        role = np.arange(150) % 4
        stream = replace(scattered(seed), passive=role == 0).reject(role == 1, "preqc")
        together, alone = checked(stream, check), checked(scattered(seed, role > 1), check)
        for name in ("accepted", "value", "error", "x", "y", "time"):
            np.testing.assert_array_equal(getattr(together, name)[role > 1], getattr(alone, name))

    def test_it_warns_before_it_mixes_the_levels_of_a_profile(self, check, caplog):
        profile = stream_of([1, 2], minutes=[0, 0], station=["A", "A"], depth=[5, 500])
        assert checked(profile, {**check, "vertical": {"coordinate": "depth", "spacing": 10}}).accepted.all()
        assert "holds profiles" not in caplog.text
        checked(profile, check)
        assert "vertical: {coordinate: depth" in caplog.text

    def test_it_may_choose_nothing(self, check):
        assert checked(scattered(0), {**check, "where": {"variable": "lat", "max": 0}}).accepted.all()

    def test_channels_never_meet(self, check):
        stream = scattered(0)
        assert checked(
            replace(stream, metadata={**stream.metadata, "channel": np.arange(150)}), check
        ).accepted.all()

    def test_its_settings_can_be_written_out_and_read_again(self, check):
        settings = parse(Check, {**check, "where": {"variable": "station", "in": [1, "01"]}})
        assert parse(Check, plain(settings)) == settings


def test_thinning_prefers_a_known_error_then_priority_then_the_centre_then_the_first():
    x, y = [1, 4, 9, 14, 16, 25, 21], 5
    stream = stream_of([0] * 7, x, y, error=[1, 1, 1, 1, 1, nan, 1], rank=[1, nan, 2, 0, 0, 9, 0])
    check = {"type": "thinning", "spacing": 10}
    assert np.flatnonzero(checked(stream, check, geometry=Plane()).accepted).tolist() == [1, 3, 6]
    ranked = checked(stream, {**check, "priority": "rank"}, geometry=Plane())
    assert np.flatnonzero(ranked.accepted).tolist() == [2, 3, 6]


def test_thinning_leaves_an_even_density_from_pole_to_pole_in_any_longitude_convention():
    random = np.random.default_rng(0)
    x, y = random.integers(0, 36000, 50000) / 100, np.degrees(np.arcsin(random.uniform(-1, 1, 50000)))
    y[:2] = 90, -90
    check = {"type": "thinning", "spacing": "1000 km"}
    kept = checked(stream_of(0 * x, x, y), check).accepted
    assert kept.sum() == pytest.approx(4 * np.pi * 6.371**2, rel=0.02)
    assert (np.abs(y[kept]) > 63).mean() == pytest.approx(1 - np.sin(np.radians(63)), rel=0.05)
    np.testing.assert_array_equal(checked(stream_of(0 * x, x - 360, y), check).accepted, kept)


def test_cells_have_layers_and_intervals_that_end_with_the_window():
    stream = stream_of([0] * 6, minutes=[-179, 0, 1, 180, 180, 0], depth=[1, 9, 1, 1, 10, nan])
    check = {
        "type": "thinning",
        "spacing": 1e5,
        "interval": "3h",
        "vertical": {"coordinate": "depth", "spacing": 10},
    }
    assert verdicts(checked(stream, check, window=WINDOW)) == ". thinning . thinning . missing_metadata"


@pytest.mark.parametrize(
    ("settings", "window", "kept"),
    [
        ({}, WINDOW, [4, 7]),
        ({"spacing": "1h"}, WINDOW, [1, 4, 6, 7]),
        ({"spacing": "1h"}, None, [0, 3, 6, 7]),
        ({"seed_time": "2020-03-01T13:00Z"}, WINDOW, [5, 7]),
    ],
)
def test_temporal_thinning_works_outwards_from_the_seed(settings, window, kept):
    stream = stream_of([0] * 8, minutes=[-100, -50, -50, -20, 10, 35, 90, 170], station=[*"AAAAAAAB"])
    result = checked(stream, {"type": "temporal_thinning", **settings}, window=window)
    assert np.flatnonzero(result.accepted).tolist() == kept


@pytest.mark.parametrize(("correlation", "error"), [(1, 2), (0, 14**0.5 / 3), (0.5, 5 / 3)])
def test_a_superobservation_is_the_mean_of_its_cell(correlation, error):
    hofx = np.array([[1, 2, 6, 7], [4, 5, 9, 8]])
    stream = stream_of(
        [1, 2, 6, 7.1], [1, 4, 7, 15], [2, 5, 2, 5], [1, 2, 3, 4], [0, 3, 9, 1], hofx, 2.0 * hofx[None],
        elevation=[10, nan, 30, 5],
    )  # fmt: skip
    result = checked(stream, {"type": "superob", "spacing": 10, "correlation": correlation}, geometry=Plane())
    assert verdicts(result) == "superob . superob ."
    assert result.merged_into.tolist() == [1, 1, 1, -1]
    assert (result.x[1], result.y[1], result.metadata["elevation"][1]) == pytest.approx((4, 3, 20), rel=1e-15)
    assert result.time[1] == NOON + np.timedelta64(4, "m")
    assert result.value.tolist() == [1, 3, 6, 7.1]
    np.testing.assert_allclose(result.error, [1, error, 3, 4])
    assert result.hofx.tolist() == [[1, 3, 6, 7], [4, 6, 9, 8]]
    np.testing.assert_array_equal(result.modulated[0], 2 * result.hofx)
    np.testing.assert_array_equal(average_merged(result, stream.hofx), result.hofx)
    with pytest.raises(InputError, match="one `superob`"):
        checked(result, {"type": "superob", "spacing": 20}, geometry=Plane())


def test_superobbing_mixes_longitude_conventions_but_not_bad_errors_with_good():
    stream = stream_of([1, 3, 50, 60], x=[-1, 357, 358, 358], y=0.1, error=[1, 1, nan, -1])
    result = checked(stream, {"type": "superob", "spacing": "1000 km"})
    assert verdicts(result) == "superob . . ."
    assert (result.x[1], result.value[1]) == pytest.approx((358, 2))
    np.testing.assert_array_equal(result.error, [1, 1, nan, -1])


def test_the_buddy_score_of_a_pair_is_the_conditional_normal():
    # With σ_b = 2 and σ_o = 1, one scale apart: covariance 4 · 2/e, and variances 5.
    covariance = 8 / np.e
    score = (9 - covariance / 5 * 1) / np.sqrt(5 - covariance**2 / 5)
    stream = stream_of([9, 1, 99], x=[95, 5, 50])
    for factor, expected in ((0.999, "buddy . ."), (1.001, ". . .")):
        check = {
            "type": "buddy",
            "radius": 20,
            "scale": 10,
            "background_error": 2,
            "threshold": score * factor,
        }
        assert verdicts(checked(stream, check, geometry=Plane((100.0, 0.0)))) == expected


def test_buddies_keep_a_real_extreme_and_reject_a_lone_one_without_its_neighbours():
    x = np.array([179.8, 179.9, 180, -179.9, -179.8, 0, 0.1, 0.2, 0.3, 0.4])
    stream = stream_of([20, 21, 20, 19, 20, 0, 1, 60, 0, -1], x)
    result = checked(stream, {"type": "buddy", "radius": "100 km", "background_error": 5})
    assert np.flatnonzero(~result.accepted).tolist() == [7]


def test_a_station_cannot_vouch_for_itself_and_buddies_are_the_reports_nearest_in_time():
    x, minutes = np.repeat([0, 0.1, 0.2], 12), np.tile(np.arange(12) * 10, 3)
    stream = stream_of(minutes / 5 + 30 * (x == 0.1), x, minutes=minutes)
    result = checked(stream, {"type": "buddy", "radius": "100 km", "background_error": 10})
    np.testing.assert_array_equal(result.accepted, x != 0.1)


def test_passive_observations_are_judged_by_their_buddies_too():
    stream, check = stream_of([0, 0, 30, 0], [0, 0.1, 0.2, 0.3]), {"type": "buddy", "radius": "100 km"}
    for passive in ([False, False, True, True], [True] * 4):
        assert verdicts(checked(replace(stream, passive=np.array(passive)), check)) == ". . buddy ."


def test_buddies_reject_gaussian_innovations_at_the_rate_that_the_threshold_implies():
    random, sphere = np.random.default_rng(1), Sphere()
    x, y = random.uniform(0, 15, (2, 1500))
    points = sphere.points(x, y)
    r = sphere.distance(points[:, None], points) / 1e5
    covariance = 9 * (1 + r) * np.exp(-r) + np.eye(1500)
    stream = stream_of(np.linalg.cholesky(covariance) @ random.normal(size=1500), x, y)
    check = {"type": "buddy", "radius": "300 km", "scale": "100 km", "background_error": 3, "threshold": 2}
    assert 1 - checked(stream, check).accepted.mean() == pytest.approx(0.0455, abs=0.015)


def test_the_offsets_of_every_nth_station_are_folds():
    stream = stream_of([0] * 7, station=["c", "a", "d", "b", "a", "e", ""])
    folds = [checked(stream, {"type": "withhold", "every": 3, "offset": k}).passive for k in range(3)]
    assert [np.flatnonzero(fold).tolist() for fold in folds] == [[1, 2, 4], [3, 5], [0]]


def test_a_withheld_fraction_is_the_same_stations_in_every_cycle():
    def withheld(stations, **settings):
        stream = stream_of(np.zeros(len(stations)), station=stations)
        result = checked(stream, {"type": "withhold", "fraction": 0.2, **settings})
        assert result.accepted.all()
        return result.passive

    numbers = np.arange(10000)
    first = withheld(numbers.astype(str))
    assert first.mean() == pytest.approx(0.2, abs=0.012)
    np.testing.assert_array_equal(withheld(numbers[500::-3].astype(float)), first[500::-3])
    np.testing.assert_array_equal(withheld(["7", "a much longer name"])[0], first[7])
    assert (first & withheld(numbers, seed=1)).mean() == pytest.approx(0.04, abs=0.006)


def test_withholding_by_a_condition_needs_no_stations():
    result = checked(
        stream_of([0, 0], y=[10, 70]), {"type": "withhold", "where": {"variable": "lat", "min": 60}}
    )
    assert result.assimilated.tolist() == [True, False]
