import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

from coupledda.base.errors import InputError
from coupledda.state import sampling
from coupledda.state.read_ahead import ReadAhead
from coupledda.state.sampling import sample, time_weights
from coupledda.state.stencil import stencil
from support.observing import opened

LON, LAT = np.arange(10.0), np.arange(8.0)
HOUR = np.timedelta64(3600, "s")
TIMES = np.datetime64("2020-03-01T00:00:00") + np.array([0, 6, 18]) * HOUR
POINTS = np.random.default_rng(1).uniform(0, 7, (2, 200))


def dataset(dtype="f8", timed=False):
    values = np.random.default_rng(0).normal(size=(3, 3, 4, 8, 10)).astype(dtype)
    dims = ("member", "time", "k", "lat", "lon")
    whole = xr.Dataset({"t": (dims, values)}, {"lon": LON, "lat": LAT, "time": TIMES})
    return whole if timed else whole.isel(time=0, drop=True)


def sampled(data, x, y, level=None, when=None, **settings):
    ensemble = opened(data, **settings)
    where = stencil(ensemble.fields["t"].grid, np.array(x, float), np.array(y, float))
    return sample(ensemble, "t", where, level, when)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_sampling_is_scipys_interpolation_in_space_and_time(dtype):
    data, hours = dataset(dtype, timed=True), np.arange(200) % 19
    values = data.t.transpose("time", "lon", "lat", ...).to_numpy().astype(float)
    expected = RegularGridInterpolator(([0, 6, 18], LON, LAT), values)((hours, *POINTS))
    found = sampled(data, *POINTS, when=time_weights(TIMES, TIMES[0] + hours * HOUR))
    np.testing.assert_allclose(found, expected.transpose(1, 2, 0), atol=1e-14)


def test_weights_are_renormalised_over_the_wet_corners_of_each_level():
    data = dataset()
    data.t[:, :, :2, :2] = [[1, 2], [4, 8]]
    data.t[:, 1:, 0, 0] = data.t[:, 2:, 1, :2] = data.t[:, 3, 0, 1] = np.nan
    np.testing.assert_allclose(sampled(data, [0.5], [0.5])[0, :, 0], [15 / 4, 14 / 3, 2, np.nan])
    assert np.isnan(sampled(data, [0, -1], [0, 0], level=1)).all()


def test_values_under_the_land_mask_never_change_the_result():
    data = dataset().assign(wet=(("lat", "lon"), (np.random.default_rng(2).random((8, 10)) < 0.4) * 1))
    clean = sampled(data, *POINTS, grid={"mask": "wet"})
    assert 0.5 < np.isfinite(clean).mean() < 1
    for poison in (1e30, np.inf, np.nan):
        poisoned = data.assign(t=data.t.where(data.wet == 1, poison))
        np.testing.assert_array_equal(sampled(poisoned, *POINTS, grid={"mask": "wet"}), clean)


def test_grid_points_and_constants_come_back_exactly():
    data = dataset("f4")
    assert (sampled(data, [3], [5])[..., 0] == data.t[..., 5, 3]).all()
    when = time_weights(TIMES, TIMES[0] + np.arange(200) * 301)
    assert (sampled(xr.full_like(dataset(timed=True), 0.1), *POINTS, when=when) == 0.1).all()


@pytest.mark.parametrize("largest", [1, 2000, 6000])
def test_reads_stay_within_the_limit_and_change_no_bit(monkeypatch, largest):
    expected, ensemble, sizes = sampled(dataset(), *POINTS), opened(dataset()), []
    read = ensemble.read

    def counted(*arguments):
        sizes.append((values := read(*arguments)).nbytes)
        return values

    monkeypatch.setattr(ensemble, "read", counted)
    monkeypatch.setattr(sampling, "LARGEST_READ", largest)
    where = stencil(ensemble.fields["t"].grid, *POINTS)
    assert (sample(ensemble, "t", where) == expected).all()
    assert max(sizes) <= max(largest, 8 * 80)
    sizes.clear()
    assert (sample(ensemble, "t", where.take([7]), 2) == expected[:, 2:3, 7:8]).all()
    assert sum(sizes) == 3 * 8 * 12  # members × bytes × the columns from the first corner to the last


def test_a_masked_time_matters_only_where_it_has_weight():
    data = dataset(timed=True)
    data.t[:, 2] = np.nan
    found = sampled(data, [1, 1], [1, 1], 0, time_weights(TIMES, TIMES[1] + np.array([0, 1])))
    assert np.isnan(found[0, 0]).tolist() == [False, True]


def test_time_weights():
    at = np.append(TIMES[0] + np.array([-5, 3, 9, 30]) * HOUR, np.datetime64("NaT"))
    linear = np.array([[1, 0, 0], [0.5, 0.5, 0], [0, 0.75, 0.25], [0, 0, 1], [np.nan] * 3])
    np.testing.assert_array_equal(time_weights(TIMES, at, "linear"), linear)
    np.testing.assert_array_equal(time_weights(TIMES[[1, 2, 0]], at, "linear"), linear[:, [1, 2, 0]])
    np.testing.assert_array_equal(time_weights(TIMES, at[:4], "nearest"), np.eye(3)[[0, 0, 1, 2]])
    with pytest.raises(InputError, match="two states at 2020-03-01T06"):
        time_weights(TIMES[[0, 1, 1]], at)


def test_reading_ahead_gives_the_same_values_in_fewer_reads(monkeypatch):
    ensemble, reads = opened(dataset()), []
    whole, read = ensemble.read("t"), ensemble.read
    monkeypatch.setattr(ensemble, "read", lambda *arguments: reads.append(arguments) or read(*arguments))
    ahead = ReadAhead(ensemble, band_bytes=whole[..., :40].nbytes)
    for start in range(0, 80, 4):
        assert (ahead.read("t", slice(start, start + 4)) == whole[..., start : start + 4]).all()
    assert len(reads) == 2
    for columns, members, levels in [
        (np.s_[3:6], np.s_[:], np.s_[:]),
        (np.s_[50:52], np.s_[1:2], np.s_[2:4]),
    ]:
        assert (ahead.read("t", columns, members, levels) == whole[members, :, levels, columns]).all()
    assert (ahead.read("t") == whole).all()
