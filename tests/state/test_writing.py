"""An analysis differs from its background only in the values that were changed."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from coupledda import InputError
from coupledda.state.maps import MapVariable
from coupledda.state.packing import packing_of
from support.layouts import CHECKSUM, contents, make_fv3, opened, write_netcdf


def members(folder, values, attributes=({}, {}), dims="level lat lon", **options):
    sizes = dict(zip(dims.split(), values[0].shape, strict=True))
    for number, (stored, own) in enumerate(zip(values, attributes, strict=True), 1):
        variables = {
            "lon": ("lon", np.arange(float(sizes["lon"]))),
            "lat": ("lat", np.linspace(-60, 60, sizes["lat"])),
            "mask": ("lat lon", (np.arange(sizes["lon"]) != 1) * np.ones((sizes["lat"], 1), "i1")),
            "t": (dims, stored, {**CHECKSUM, "units": "K", **own}),
            "q": (dims, stored, {**CHECKSUM, **own}),
        }
        write_netcdf(folder / "in" / f"mem{number}" / "state.nc", variables, **options)
    return folder / "in" / "*" / "state.nc"


def analyse(ensemble, folder, change, step=7, names=("t", "q")):
    sink, size = ensemble.sink(folder, names), ensemble.field("t").grid.size
    for start in range(0, size, step):
        columns = slice(start, min(start + step, size))
        sink.write("t", columns, change(ensemble.read("t", columns)))
        sink.write("q", columns, ensemble.read("q", columns))
    return sink.close()


@pytest.mark.parametrize("dims", ["level lat lon", "lon level lat"])
@pytest.mark.parametrize(
    "options",
    [{"file_format": "NETCDF3_CLASSIC"}, {"file_format": "NETCDF4_CLASSIC", "zlib": True}, {}],
)
def test_files_keep_all_but_the_changed_values_and_their_checksum(tmp_path, options, dims):
    values = np.random.default_rng(0).normal(size=(2, 3, 4, 5)).astype("f4" if options else ">f4")
    values[:, 0, 0, 0] = -999
    pattern = members(tmp_path, values, [{"_FillValue": -999}] * 2, dims, **options)
    if not options:
        for path in tmp_path.glob("in/*/*.nc"):
            with netCDF4.Dataset(path, "a") as file:
                file.createGroup("physics").createVariable("scheme", str, ())[...] = "simple"
    analyse(opened(pattern, grid={"mask": "mask"}), tmp_path / "out", lambda x: np.nan_to_num(x) + 1).close()
    for number, stored in enumerate(values, 1):
        before, after = (contents(tmp_path / each / f"mem{number}" / "state.nc") for each in ("in", "out"))
        kept = (stored == -999) | (np.indices(stored.shape)[dims.split().index("lon")] == 1)
        del before["t"][3]["checksum"]
        before["t"] = (*before["t"][:4], np.where(kept, stored, stored + 1).astype(stored.dtype).tobytes())
        assert after == before


def test_each_member_keeps_its_own_packing_and_nothing_wraps(tmp_path, caplog):
    values = np.zeros((2, 1, 2, 3), "i2")
    packings = [{"scale_factor": scale, "add_offset": 280.0, "_FillValue": -32767} for scale in (0.001, 0.01)]
    change = np.array([1.234, 100, -100, np.nan, 0, 0])
    analysis = analyse(opened(members(tmp_path, values, packings)), tmp_path / "out", lambda x: x + change)
    expected = [[281.234, 312.767, 247.234, 280, 280, 280], [281.23, 380, 180, 280, 280, 280]]
    np.testing.assert_allclose(analysis.read("t")[:, 0, 0], expected)
    assert '2 values of "t" lie outside the range' in caplog.text


@given(
    st.sampled_from(["i1", "u1", "i2", "i4"]),
    st.sampled_from([0, 1, 100, 127]),
    st.sampled_from([{}, {"_Unsigned": "true"}, {"valid_range": np.array([0, 120])}]),
    st.floats(-1e12, 1e12) | st.integers(-3, 130).map(lambda each: each / 2),
)
def test_a_packed_value_is_the_nearest_that_is_not_missing(dtype, fill, more, value):
    packing = packing_of(np.dtype(dtype), {"scale_factor": 0.5, "_FillValue": fill, **more})
    raw = np.array([50], dtype)
    merged, _ = packing.merge(raw, np.array([value]))
    stored = packing.decode(raw if merged is None else merged)[0]
    ends = np.iinfo(packing.stored)
    near = np.clip(np.rint(2 * value) + np.arange(-2, 3), ends.min, ends.max)
    others = packing.decode(
        np.array([*near, 0, 1, 2, 119, 120, ends.min + 1, ends.max - 1]).astype(packing.stored)
    )
    assert abs(stored - value) == np.nanmin(np.abs(others - value))


def test_a_float_never_becomes_the_fill_value():
    packing = packing_of(np.dtype("f4"), {"_FillValue": 0.0})
    merged, _ = packing.merge(np.ones(1, "f4"), np.zeros(1))
    assert 0 < packing.decode(merged)[0] < 1e-30


def test_small_blocks_of_large_compressed_chunks_do_not_bloat_the_file(tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 4, 90, 100)).astype("f4")
    ensemble = opened(members(tmp_path, values, zlib=True))
    analysis = analyse(ensemble, tmp_path / "out", lambda x: x * 2, step=450)
    np.testing.assert_array_equal(analysis.read("t").reshape(values.shape), 2 * values)
    assert analysis.paths[0].stat().st_size < 1.6 * ensemble.paths[0].stat().st_size
    assert sorted(each.name for each in (tmp_path / "out").iterdir()) == ["mem1", "mem2"]


@pytest.mark.parametrize("decoded", [True, False])
@pytest.mark.parametrize("order", [("member", "lev", "lat", "lon"), ("lat", "member", "lev", "lon")])
def test_a_dataset_keeps_what_is_masked_or_not_written(order, decoded):
    values = np.arange(48.0).reshape(2, 2, 3, 4)
    values[:, :, 0, 0] = np.nan if decoded else -999
    attributes = CHECKSUM | ({} if decoded else {"_FillValue": -999.0})
    data = xr.Dataset(
        {
            "t": (("member", "lev", "lat", "lon"), values, attributes),
            "wet": (("lat", "lon"), np.eye(3, 4, 1) == 0),
        },
        {"lon": np.arange(4.0), "lat": np.arange(3.0)},
    ).transpose(*order)
    data["t"] = data.t.copy(data=np.ascontiguousarray(data.t))
    sink = opened(data, grid={"mask": "wet"}).sink(["t"])
    sink.write("t", slice(0, 5), np.broadcast_to([1, 1, np.nan, 1, 1], (2, 2, 1, 5)).swapaxes(1, 2))
    analysis = sink.close().dataset
    expected = values.copy()
    expected[:, :, 0, 3] = expected[:, :, 1, 0] = 1
    np.testing.assert_array_equal(analysis.t.transpose("member", "lev", "lat", "lon"), expected)
    assert ("checksum" in data.t.attrs, "checksum" in analysis.t.attrs) == (True, False)


def test_a_derived_field_cannot_be_written(tmp_path):
    with pytest.raises(InputError, match='"pressure" cannot be updated'):
        opened(**make_fv3(tmp_path, 2, size=2).settings).sink(tmp_path / "out", ["pressure"])


def test_maps_have_the_backgrounds_dimensions_and_coordinates(tmp_path):
    times = np.array(["2020-03-01", "2020-03-02"], "datetime64[ns]")
    data = xr.Dataset(
        {
            "t": (
                ("lon", "member", "time", "lat", "lev"),
                np.random.default_rng(0).random((4, 2, 2, 3, 2)),
                {"units": "K"},
            )
        },
        {"lon": np.arange(4.0), "lat": np.arange(3.0), "lev": [850.0, 500], "time": times, "member": [1, 2]},
    )
    data.to_netcdf(tmp_path / "in.nc")
    variables = {"t": MapVariable("t"), "count": MapVariable("t", flat=True, attributes={"units": "1"})}
    in_memory, on_disk = opened(data), opened(tmp_path / "in.nc")
    values = {"t": in_memory.read("t")[0], "count": in_memory.read("t")[0, :1, :1]}
    file = on_disk.map_file(tmp_path / "map.nc", variables)
    for name, columns in ((name, slice(*ends)) for name in values for ends in ((0, 5), (5, 12))):
        file.write(name, columns, values[name][..., columns])
    file.close()
    for maps in (in_memory.maps(variables, values), xr.load_dataset(tmp_path / "map.nc")):
        xr.testing.assert_equal(maps.t, data.t.isel(member=0, drop=True))
        xr.testing.assert_equal(maps["count"], data.t.isel(member=0, time=0, lev=0, drop=True))
        assert (maps.t.units, maps["count"].units) == ("K", "1")


def test_a_block_built_in_the_sinks_buffer_keeps_its_nan_under_the_mask():
    variables = {"t": (("member", "n"), np.zeros((2, 3))), "wet": ("n", [1, 0, 1])}
    ensemble = opened(xr.Dataset(variables, {"x": ("n", [0, 1, 2])}), grid={"mask": "wet"})
    sink, columns = ensemble.sink(["t"]), slice(0, 3)
    buffer = sink.buffer(ensemble.field("t"), columns, 2)
    buffer[...] = ensemble.read("t") + 1
    sink.write("t", columns, buffer)
    np.testing.assert_array_equal(buffer[0, 0, 0], [1, np.nan, 1])
    np.testing.assert_array_equal(sink.close().dataset.t[0], [1, 0, 1])
