"""IODA files made to JEDI's description, and the ones that coupledda writes."""

from dataclasses import fields, replace

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from coupledda.base.errors import InputError
from coupledda.observations.ioda_writer import write_ioda
from coupledda.observations.published import read_published
from coupledda.observations.stream import Stream
from support.observation_files import characters, read, times, write_netcdf

JEDI_MISSING = np.float32(-3.3687953e38)
AOD = np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]])
WHEN = ["2018-04-15T11:30:00Z", "2018-04-15T13:00:00Z"]


def version_1(path, time):
    variables = {
        f"aerosol_optical_depth_{c}@ObsValue": ("nlocs", AOD[:, i]) for i, c in enumerate([4, 7, 11])
    }
    variables |= {
        "longitude@MetaData": ("nlocs", [350.0, 20]),
        "latitude@MetaData": ("nlocs", [1.0, 2]),
        "air_pressure@MetaData": ("nlocs", [850.0, 500], {"units": "hPa"}),
        "station_id@MetaData": ("nlocs nstring", characters("A", "B7")),
        **time,
    }
    return write_netcdf(path, variables, {"date_time": 2018041512}, "NETCDF3_CLASSIC")


def version_2(path):
    variables = {
        "nchans": ("nchans", [4, 7, 11]),
        "ObsValue/aerosol_optical_depth": ("nlocs nchans", AOD),
        "MetaData/longitude": ("nlocs", [350.0, 20]),
        "MetaData/latitude": ("nlocs", [1.0, 2]),
        "MetaData/air_pressure": ("nlocs", [85000.0, 50000]),
        "MetaData/station_id": ("nlocs", ["A", "B7"]),
        "MetaData/datetime": ("nlocs", WHEN),
    }
    return write_netcdf(path, variables)


def version_3(path):
    variables = {
        "Channel": ("Channel", [4, 7, 11]),
        "ObsValue/aerosolOpticalDepth": ("Location Channel", 0 * AOD),
        "DerivedObsValue/aerosolOpticalDepth": ("Location Channel", AOD),
        "MetaData/longitude": ("Location", [350.0, 20], {"valid_range": [-180.0, 180]}),
        "MetaData/latitude": ("Location", [1.0, 2]),
        "MetaData/pressure": ("Location", [85000, 50000]),
        "MetaData/stationIdentification": ("Location", ["A  ", "B7"]),
        "MetaData/dateTime": ("Location", [-1800, 3600], {"units": "seconds since 2018-04-15T12:00:00Z"}),
        "MetaData/time": ("Location", [9.0, 9]),
    }
    return write_netcdf(path, variables)


MAKERS = {
    "1 with hours": lambda path: version_1(path, {"time@MetaData": ("nlocs", [-0.5, 1])}),
    "1 with text": lambda path: version_1(
        path, {"datetime@MetaData": ("nlocs ndatetime", characters(*WHEN))}
    ),
    "2": version_2,
    "3": version_3,
}


@pytest.mark.parametrize("version", MAKERS)
def test_every_version_gives_the_same_observations(tmp_path, version):
    path = MAKERS[version](tmp_path / "obs.nc")
    assert_array_equal(read(path).value, AOD.ravel())
    stream = read(path, variable="aerosolOpticalDepth", format={"type": "ioda", "channels": "4,11"})
    assert_array_equal([stream.x, stream.value], [[350, 350, 20, 20], [0.1, 0.3, 0.4, 0.6]])
    assert_array_equal(stream.time, times("2018-04-15T11:30", "2018-04-15T13:00").repeat(2))
    assert {key: list(each) for key, each in stream.metadata.items()} == {
        "channel": [4, 11, 4, 11],
        "pressure": [85000, 85000, 50000, 50000],
        "station": ["A", "A", "B7", "B7"],
    }
    with pytest.raises(InputError, match=r"no channel 5\. It has: 4, 7, 11"):
        read(path, format={"type": "ioda", "channels": "4-7"})


def observer_output(path, without=()):
    groups = {
        "ObsValue": [1, 2, 3, JEDI_MISSING],
        "ObsError": [0.5, JEDI_MISSING, JEDI_MISSING, JEDI_MISSING],
        "EffectiveQC0": [0, 19, 14, 10],
        **{f"hofx0_{n}": np.arange(4) + n for n in range(1, 12)},
        **{f"hofxm0_{k}_{n}": np.arange(4) + 6 + 100 * k + n for k in (1, 2) for n in range(1, 12)},
        "hofx1_1": np.zeros(4),
    }
    variables = {
        f"{group}/t": ("Location", np.float32(each)) for group, each in groups.items() if group not in without
    }
    return write_netcdf(
        path, variables | {f"MetaData/{name}itude": ("Location", np.ones(4)) for name in ("lat", "long")}
    )


def test_an_observers_output_brings_its_members_modulation_and_rejections(tmp_path):
    stream = read(observer_output(tmp_path / "obs.nc"))
    assert_array_equal(stream.hofx[:, 0], np.arange(1, 12))
    assert_array_equal(stream.modulated[:, :, 3], np.add.outer([100, 200], np.arange(1, 12)))
    assert [stream.reasons[each] for each in stream.status[:3]] == [
        "accepted",
        "jedi_background",
        "jedi_rejected",
    ]
    assert np.isnan(stream.value[3]) and not stream.metadata
    assert read(tmp_path / "obs.nc", format={"type": "ioda", "keep_rejected": True}).accepted.all()


@pytest.mark.parametrize("group", ["hofx0_1", "hofx0_5", "hofx0_11", "hofxm0_2_3"])
def test_a_gap_in_the_members_is_refused(tmp_path, group):
    with pytest.raises(InputError, match="hofx"):
        read(observer_output(tmp_path / "obs.nc", without=[group]))


def test_the_files_of_each_process_stand_for_the_one_that_is_named(tmp_path):
    observer_output(tmp_path / "obs_0000.nc", without=["EffectiveQC0"])
    observer_output(tmp_path / "obs_0001.nc")
    write_netcdf(tmp_path / "obs_0002.nc", {"MetaData/latitude": ("Location", np.empty(0))})
    stream = read(tmp_path / "obs.nc")
    assert stream.modulated.shape == (2, 11, 8)
    assert [stream.reasons[each] for each in stream.status[[1, 5]]] == ["jedi_rejected", "jedi_background"]


@pytest.mark.parametrize("version", ["1 with hours", "3"])
def test_a_truncated_file_is_refused(tmp_path, version):
    path = MAKERS[version](tmp_path / "obs.nc")
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match=r"obs\.nc .*truncated"):
        read(path)


def full_stream(count=4, dtype=float):
    random = np.random.default_rng(1)
    value = np.array([1, np.nan, 9.969209968386869e36, -0.0])[:count]
    metadata = {
        "station": np.array(["=1+1", "", " Zürich ", "007"]),
        "longitude": np.array([1, -2147483647, 3, 4], np.int32),
        "a/b (°)": np.array([True, False, True, True]),
        "launch": times("2020-03-01", "NaT", "1600-01-01", "2020-03-01"),
        "preqc": np.float32([0, 1, np.nan, 3]),
    }
    stream = Stream.of(
        "t 2m",
        *random.uniform(0, 90, (2, count)),
        value,
        random.uniform(1, 2, count),
        time=metadata["launch"][:count],
        metadata={key: each[:count] for key, each in metadata.items()},
        units="K",
        hofx=random.normal(280, 1, (3, count)).astype(dtype),
        members=("2", "7", "b"),
        modulated=random.normal(size=(2, 3, count)).astype(dtype),
        merged_into=np.arange(count) - 1,
    )
    stream = stream.reject(np.isnan(value), "missing_value").reject(value > 9, "background")
    return replace(stream, passive=np.arange(count) == 3)


def bits(value):
    if isinstance(value, dict):
        return [(key, bits(each)) for key, each in value.items()]
    return (value.dtype, value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


@pytest.mark.parametrize(
    "stream",
    [
        full_stream(),
        full_stream(dtype=np.float32),
        full_stream(0),
        Stream.of("a", [1], [2], [3], 4, planar=True),
    ],
    ids=["float64", "float32", "empty", "bare"],
)
def test_a_published_stream_comes_back_bit_for_bit(tmp_path, stream):
    attributes = {"settings": '{"a": "é"}', "blank": "", "format_version": "theirs"}
    write_ioda(tmp_path / "out.nc", stream, stream.hofx, attributes)
    restored, restored_attributes = read_published(tmp_path / "out.nc")
    assert restored_attributes == attributes
    for field in fields(Stream):
        assert bits(getattr(restored, field.name)) == bits(getattr(stream, field.name)), field.name


def test_the_written_file_has_jedis_groups_and_names_each_reason(tmp_path):
    stream = full_stream()
    write_ioda(tmp_path / "out.nc", stream, stream.hofx + 1)
    mean = stream.hofx.mean(0)
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert (file._ioda_layout, file.format_version) == ("ObsGroup", 1)
        assert_array_equal(file["EffectiveQC0/t_2m"][:], [0, 10, 19, 1])
        assert_array_equal(file["EffectiveError0/t_2m"][:].mask, [False, True, True, False])
        assert_array_equal(file["hofx1_3/t_2m"][:], stream.hofx[2] + 1)
        assert_allclose(file["hofxm0_2_1/t_2m"][:], mean + stream.modulated[1, 0])
        assert_allclose([file["ombg/t_2m"][0], file["oman/t_2m"][0]], [1 - mean[0], -mean[0]])
        reason = file["RejectionReason/t_2m"]
        assert reason.flag_meanings.split()[reason[2]] == "background"


def test_the_written_file_is_an_input_like_any_other(tmp_path):
    stream = full_stream()
    write_ioda(tmp_path / "out.nc", stream)
    again = read(tmp_path / "out.nc")
    assert (again.members, again.rejections()) == (stream.members, stream.rejections())
    assert_array_equal(again.time, stream.time)
    assert_array_equal([again.x, again.passive, *again.hofx], [stream.x, stream.passive, *stream.hofx])
    assert_allclose(again.modulated, stream.modulated, atol=1e-12)


def test_a_foreign_or_later_file_is_not_taken_as_published(tmp_path):
    with pytest.raises(InputError, match="not written by coupledda"):
        read_published(version_3(tmp_path / "obs.nc"))
    write_ioda(tmp_path / "out.nc", full_stream())
    with netCDF4.Dataset(tmp_path / "out.nc", "a") as file:
        file.format_version = 2
    with pytest.raises(InputError, match="format_version 2"):
        read_published(tmp_path / "out.nc")
