"""Members, grids and masks are found alike in files and in Datasets, and bad input is named."""

import os
import resource
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from coupledda import InputError
from coupledda.localization.geometry import Plane, Sphere
from support.layouts import opened, write_netcdf

LON, LAT = np.arange(0, 360, 60.0), np.linspace(-60, 60, 4)
VALUES = np.random.default_rng(0).normal(size=(3, 2, 5, 4, 6))
DIMS = ("member", "time", "level", "lat", "lon")


def dataset(**more):
    return xr.Dataset({"t": (DIMS, VALUES.copy()), **more}, {"lon": LON, "lat": LAT})


def member(path, value=0.0, hours=0.0, name="t", lon=LON, lat=LAT, **options):
    variables = {
        "time": ("time", [hours], {"units": "hours since 2020-03-01"}),
        "lon": ("lon", lon),
        "lat": ("lat", lat),
        name: ("time lat lon", np.full((1, len(lat), len(lon)), float(value))),
    }
    return write_netcdf(path, variables, **options)


@pytest.fixture(params=["memory", "file"])
def either(request, tmp_path):
    def open_(data, **settings):
        if request.param == "file":
            data.to_netcdf(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.nc")
        return opened(path if request.param == "file" else data, **settings)

    return open_


@given(st.permutations(DIMS), st.integers(0, 24), st.integers(0, 24), st.integers(0, 4))
def test_any_block_of_any_dimension_order_holds_the_values_at_its_positions(order, one, other, level):
    data = dataset().transpose(*order)
    data["t"] = data.t.copy(data=np.ascontiguousarray(data.t))
    ensemble, columns = opened(data), slice(min(one, other), max(one, other))
    grid = ensemble.field("t").grid
    i, j = np.searchsorted(LON, grid.x[columns]), np.searchsorted(LAT, grid.y[columns])
    block = ensemble.read("t", columns, slice(1, 3), slice(level, 5))
    np.testing.assert_array_equal(block, VALUES[1:, :, level:, j, i])


def test_a_dataset_is_read_and_analysed_without_copies_and_left_as_it_was():
    data = dataset()
    data.t.values.flags.writeable = False
    ensemble, columns = opened(data), slice(5, 17)
    assert np.shares_memory(ensemble.read("t", columns), data.t.values)
    sink = ensemble.sink(["t"])
    buffer = sink.buffer(ensemble.field("t"), columns, 3)
    buffer[...] = 7
    sink.write("t", columns, buffer)
    analysis = sink.close().dataset
    assert np.shares_memory(buffer, analysis.t.values)
    expected = VALUES.reshape(3, 2, 5, 24).copy()
    expected[..., columns] = 7
    np.testing.assert_array_equal(analysis.t.values.reshape(expected.shape), expected)
    xr.testing.assert_identical(data, dataset())


@pytest.mark.parametrize("pattern", ["mem*.nc", "mem{member}.nc", ["mem1.nc", "mem2.nc", "mem10.nc"]])
def test_members_come_in_natural_order_with_their_numbers(tmp_path, pattern):
    folder = tmp_path / "run[2]"
    for number in (10, 2, 1):
        member(folder / f"mem{number}.nc", number)
    ensemble = opened([folder / each for each in np.atleast_1d(pattern)])
    assert ensemble.labels == ("1", "2", "10")
    assert ensemble.read("t")[:, 0, 0, 0].tolist() == [1, 2, 10]


def test_a_template_takes_only_its_own_spelling_and_the_members_asked_for(tmp_path, caplog):
    for name, value in {"001": 1, "002": 2, "004": 4, "mean": 9, "0001": 9}.items():
        member(tmp_path / f"m{name}" / f"state_{name}.nc", value)
    template = tmp_path / "m{member:03d}" / "state_{member:03d}.nc"
    assert opened(template).read("t")[:, 0, 0, 0].tolist() == [1, 2, 4]
    assert "no file is found for member 3" in caplog.text
    assert opened(template, members=[4, 1]).read("t")[:, 0, 0, 0].tolist() == [4, 1]
    with pytest.raises(InputError, match=r"\.members: no file of member 3"):
        opened(template, members=4)


@pytest.mark.parametrize("dim", ["member", "realization", "number"])
def test_a_member_dimension_is_recognised(either, dim):
    ensemble = either(dataset().rename(member=dim).assign_coords({dim: [0, 5, 6]}))
    assert ensemble.labels == ("0", "5", "6")


@pytest.mark.parametrize(
    ("name", "patterns"),
    [
        ("mem{m}/{v}_{h}.nc", ["*/*.nc"]),
        ("{h}/{v}.mem{m}.nc", ["*/*.nc"]),
        ("run_{m}/{v}_{h}.nc", ["*/*.nc"]),
        ("{v}{h}-{m}.nc", ["*-{member}.nc"]),
        ("{v}{h}-{m}.nc", ["t12-*.nc", "t6-*.nc", "q6-*.nc", "q12-*.nc"]),
    ],
)
def test_a_members_files_are_joined_across_variables_and_times(tmp_path, name, patterns):
    for m, h, v in np.ndindex(3, 2, 2):
        hours = 6 * (h + 1)
        member(tmp_path / name.format(m=m + 1, h=hours, v="tq"[v]), 100 * v + 10 * m + h, hours, "tq"[v])
    ensemble = opened([tmp_path / each for each in patterns])
    assert ensemble.labels == ("1", "2", "3")
    assert ensemble.times.astype(str).tolist() == ["2020-03-01T06:00:00", "2020-03-01T12:00:00"]
    assert ensemble.read("q")[:, :, 0, 0].tolist() == [[100, 101], [110, 111], [120, 121]]
    last = opened([tmp_path / each for each in patterns], time_index=-1)
    assert last.read("t")[:, :, 0, 0].tolist() == [[1], [11], [21]]


def test_two_runs_with_the_same_numbers_are_all_members(tmp_path):
    for run, number in np.ndindex(2, 2):
        member(tmp_path / "ab"[run] / f"mem{number + 1}.nc", 2 * run + number)
    assert opened(tmp_path / "*" / "*.nc").read("t")[:, 0, 0, 0].tolist() == [0, 1, 2, 3]


def test_states_from_several_times_are_members_only_on_request(tmp_path):
    for hours in (0, 6):
        member(tmp_path / f"f{hours}.nc", hours, hours)
    with pytest.raises(InputError, match=r"differ in valid time.*f6.nc at 2020-03-01T06.*member_dim"):
        opened(tmp_path / "f*.nc")
    ensemble = opened(tmp_path / "f*.nc", member_dim="time")
    assert (ensemble.read("t")[:, 0, 0, 0].tolist(), len(ensemble.times)) == ([0, 6], 0)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"lon": LON[:-1]}, "differ in shape.*mem2.nc"),
        ({"lon": LON + 1}, 'differ in grid: "lon" in .*mem2.nc'),
        ({"name": "q"}, '"t" is in .*mem1.nc but not in .*mem2.nc'),
    ],
)
def test_members_that_differ_are_refused_and_can_then_be_mended(tmp_path, second, message):
    member(tmp_path / "mem1.nc")
    member(tmp_path / "mem2.nc", **second)
    with pytest.raises(InputError, match=message) as refusal:
        opened(tmp_path / "mem*.nc")
    assert str(refusal.value).startswith(".background: ")
    member(tmp_path / "mem2.nc")
    assert opened(tmp_path / "mem*.nc").labels == ("1", "2")


def test_a_wrong_set_of_files_is_refused(tmp_path):
    first, _ = member(tmp_path / "mem1.nc"), member(tmp_path / "mem2.nc")
    (tmp_path / "link.nc").symlink_to(first)
    (tmp_path / "text.nc").write_text("lon,lat\n")
    for background, message in {
        ("mem1.nc",): "holds one member",
        ("nem*.nc",): "matches no file.*mem1.nc",
        ("mem1.nc", "mem3.nc"): "mem3.nc does not exist",
        ("mem*.nc", "mem1.nc"): "given twice",
        ("mem1.nc", "link.nc"): "are the same file",
        ("mem1.nc", "text.nc"): "text.nc is not netCDF",
        (".",): "is not a file",
    }.items():
        with pytest.raises(InputError, match=message):
            opened([tmp_path / each for each in background])
    with pytest.raises(InputError, match="takes one state, but 2 members"):
        opened(tmp_path / "mem*.nc", deterministic=True)


@pytest.mark.parametrize("unlimited", [(), ("time",)])
@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_a_file_cut_anywhere_is_refused(tmp_path, kind, unlimited):
    path = member(tmp_path / "state.nc", 3, file_format=kind, unlimited=unlimited)
    whole = path.read_bytes()
    assert opened(path, deterministic=True).labels == ("1",)
    for size in (0, 3, 20, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"state\.nc .*truncated"):
            opened(path, deterministic=True)


def test_more_files_than_handles_are_read_from_several_threads(tmp_path):
    for number in range(150):
        member(tmp_path / f"mem{number}.nc", number, file_format="NETCDF3_CLASSIC")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 100, limits[1]))  # noqa: PTH208
    try:
        ensemble = opened(tmp_path / "mem*.nc")
        with ThreadPoolExecutor(3) as pool:
            blocks = list(pool.map(lambda at: ensemble.read("t", slice(at, at + 1)), range(6)))
        ensemble.close()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert all(block.ravel().tolist() == list(range(150)) for block in blocks)


def stations(lon, lat, names=("lon", "lat"), attributes=({}, {})):
    coordinates = {
        n: ("site", np.asarray(v), a) for n, v, a in zip(names, (lon, lat), attributes, strict=True)
    }
    return xr.Dataset({"t": (("member", "site"), np.ones((2, len(lon)))), **coordinates})


@pytest.mark.parametrize(
    ("names", "attributes", "factor", "grid"),
    [
        (("Longitude", "Latitude"), ({}, {}), 1, {}),
        (("a", "b"), ({"units": "degrees_E"}, {"units": "degree_north"}), 1, {}),
        (("a", "b"), ({"standard_name": "longitude"}, {"standard_name": "latitude"}), 1, {}),
        (("lon", "lat"), ({"units": "radian"}, {"units": "radian"}), np.pi / 180, {}),
        (("a", "b"), ({}, {}), np.pi / 180, {"lon": "a", "lat": "b", "radians": True}),
    ],
)
def test_positions_are_found_by_attribute_or_name(either, names, attributes, factor, grid):
    lon, lat = np.array([-280.0, 10, 379]), np.array([-90.0, 0, 45])
    found = either(stations(lon * factor, lat * factor, names, attributes), grid=grid).field("t").grid
    assert found.geometry == Sphere()
    np.testing.assert_allclose([found.x, found.y], [lon, lat])


def test_points_with_no_position_are_masked_and_a_latitude_of_100_is_refused(either):
    ensemble = either(stations([0, np.nan, 1e20, -999], [0, 0, 1e20, -999]))
    assert ensemble.field("t").grid.valid.tolist() == [True, False, False, False]
    assert np.isnan(ensemble.read("t")[..., 1:]).all()
    with pytest.raises(InputError, match="latitude of 100"):
        either(stations([0, 1], [0, 100]))


def test_a_globe_in_unmarked_radians_draws_a_warning(caplog):
    opened(stations([0, 3, 6.2], [-1.5, 0, 1.5]))
    assert "look like radians" in caplog.text


def test_planes_and_lines(either):
    plane = dataset().rename(lon="x", lat="y")
    plane.x.attrs["units"] = "km"
    grid = either(plane, grid={"period": ["360 km", 0]}).field("t").grid
    assert (grid.geometry, grid.x[1], grid.y[6]) == (Plane((360e3, 0)), 60e3, -20)
    with pytest.raises(InputError, match=r"\.grid\.period: 360 is less than"):
        either(plane, grid={"period": 360})
    line = xr.Dataset({"x": (("member", "site"), VALUES[:, 0, 0, 0])})
    ensemble = either(line, grid={"x": "site", "period": 6})
    grid = ensemble.field("x").grid
    assert (grid.geometry, grid.x.tolist(), grid.y.any()) == (Plane((6, 0)), list(range(6)), False)
    with pytest.raises(InputError, match=r"\.grid: no positions"):
        either(line)


def test_staggered_variables_have_their_own_grids(either):
    data = dataset(u=(("member", "lat", "slon"), np.ones((3, 4, 7))), q=(DIMS, VALUES))
    ensemble = either(data.assign_coords(slon=("slon", np.arange(7.0), {"units": "degrees_east"})))
    assert ensemble.field("q").grid is ensemble.field("t").grid
    assert ensemble.field("u").grid.x[:7].tolist() == list(range(7))


def test_masks_hide_points_and_levels(either):
    wet = np.arange(5)[:, None, None] < np.arange(6) * np.ones((4, 1))
    data = dataset(
        wet=(DIMS[2:], wet.astype("i1")),
        kind=(DIMS[3:], wet.sum(0)),
        ssh=(("member", "lat", "lon"), np.ones((3, 4, 6))),
    )
    ensemble = either(data, grid={"mask": "wet"})
    np.testing.assert_array_equal(ensemble.read("t").reshape(VALUES.shape), np.where(wet, VALUES, np.nan))
    np.testing.assert_array_equal(np.isfinite(ensemble.read("ssh")[0, 0, 0]), wet[0].ravel())
    chosen = either(data, grid={"mask": {"variable": "kind", "values": [1, 2]}})
    assert chosen.field("t").grid.valid[:6].tolist() == [False, True, True, False, False, False]
    with pytest.raises(InputError, match=r'\.grid\.mask: "wett".*Did you mean "wet"'):
        either(data, grid={"mask": "wett"})
    with pytest.raises(InputError, match=r'\.grid\.mask: "lon" has the dimensions'):
        either(data, grid={"mask": "lon"})


def test_only_state_is_analysed_by_default(either):
    flat = (("member", "lat", "lon"), np.ones((3, 4, 6)))
    data = dataset(
        ps=flat,
        land_mask=flat,
        orog=(*flat, {"units": "km"}),
        a=(*flat, {"standard_name": "cell_area", "units": "km2"}),
        p=(DIMS, VALUES, {"standard_name": "air_pressure"}),
        count=(flat[0], np.ones((3, 4, 6), int)),
        shared=(DIMS[3:], np.ones((4, 6))),
        lon_bnds=(("lon", "two"), np.ones((6, 2))),
    )
    ensemble = either(data)
    assert ensemble.default_variables == ("t", "ps")
    assert {k: v[0] for k, v in ensemble.field("t").grid.attributes.items()} == {
        "elevation": 1e3,
        "area": 1e6,
    }
    assert not ensemble.field("shared").writable
    assert ensemble.read("shared").shape == (3, 1, 1, 24)


def test_a_members_files_may_not_give_one_name_to_different_positions(tmp_path):
    for number in (1, 2):
        member(tmp_path / f"mem{number}" / "t.nc")
        member(tmp_path / f"mem{number}" / "u.nc", name="u", lon=LON + 30)
    with pytest.raises(InputError, match=r'"lon" differs between .*t\.nc and .*u\.nc'):
        opened(tmp_path / "*" / "*.nc")
