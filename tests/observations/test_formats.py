"""Layouts that the real files lack, in small files made to each format's description."""

import gzip

import cftime
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from coupledda.base.errors import InputError
from coupledda.observations.formats.times import counted_times
from support.observation_files import characters, read, times, write_netcdf

HOURS = {"units": "hours since 2020-03-01 00:00:00"}
STATIONS = {
    "X": ("station", [10.0, 20], {"standard_name": "longitude"}),
    "Y": ("station", [1.0, 2], {"units": "degrees_north"}),
    "code": ("station strlen", characters("A", "B"), {"cf_role": "timeseries_id"}),
}
SAMPLES = {"when": ("obs", [0, 6, 0, 6], HOURS), "t": ("obs", [1.0, 2, 3, 4])}
LAYOUTS = {
    "orthogonal": {"when": ("when", [0, 6], HOURS), "t": ("station when", [[1.0, 2], [3, 4]])},
    "incomplete": {"when": ("n station", [[0, 0], [6, 6]], HOURS), "t": ("station n", [[1.0, 2], [3, 4]])},
    "contiguous": {**SAMPLES, "count": ("station", [2, 2], {"sample_dimension": "obs"})},
    "indexed": {**SAMPLES, "index": ("obs", [0, 0, 1, 1], {"instance_dimension": "station"})},
    "profiles at stations": {
        **SAMPLES,
        "count": ("profile", [1, 1, 2], {"sample_dimension": "obs"}),
        "index": ("profile", [0, 0, 1], {"instance_dimension": "station"}),
    },
    "points": {
        **SAMPLES,
        **{
            name: (dims.replace("station", "obs"), np.repeat(values, 2, 0), rest)
            for name, (dims, values, rest) in STATIONS.items()
        },
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_cf_layout_gives_the_same_observations(tmp_path, layout):
    stream = read(write_netcdf(tmp_path / "obs.nc", STATIONS | LAYOUTS[layout]))
    assert_array_equal([stream.x, stream.y, stream.value], [[10, 10, 20, 20], [1, 1, 2, 2], [1, 2, 3, 4]])
    assert_array_equal(stream.time, times(*["2020-03-01T00", "2020-03-01T06"] * 2))
    assert_array_equal(stream.metadata["station"], ["A", "A", "B", "B"])


def test_counts_that_do_not_add_up_are_refused(tmp_path):
    variables = STATIONS | SAMPLES | {"count": ("station", [2, 1], {"sample_dimension": "obs"})}
    with pytest.raises(InputError, match="do not fit"):
        read(write_netcdf(tmp_path / "obs.nc", variables))


def test_a_grid_gives_its_cells_that_have_values_with_their_errors(tmp_path):
    packed = {"_FillValue": -1, "scale_factor": 0.5, "units": "m", "ancillary_variables": "doubt"}
    variables = {
        "lon": ("lon", [10.0, 20, 30]),
        "lat": ("lat", [1.0, 2]),
        "time": ("", 6.0, HOURS),
        "ssh": ("lat lon", np.int16([[2, -1, 6], [8, 10, 12]]), packed),
        "doubt": (
            "lat lon",
            [[1.0, 2, 3], [4, 5, 6]],
            {"standard_name": "height standard_error", "units": "cm"},
        ),
    }
    stream = read(write_netcdf(tmp_path / "obs.nc", variables))
    assert_allclose(
        [stream.x, stream.value, 100 * stream.error], [[10, 30, 10, 20, 30], *[[1, 3, 4, 5, 6]] * 2]
    )
    assert_array_equal(stream.time, times(*["2020-03-01T06"] * 5))
    assert_array_equal(read(tmp_path / "obs.nc", format={"type": "gridded", "stride": 2}).value, [1, 3])


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian"])
@pytest.mark.parametrize(
    "units",
    ["hours since 1-1-1 00:00:0.0", "days since 1500-02-28", "minutes since 2020-03-01 06:00:00 +01:00"],
)
def test_counted_times_agree_with_cftime(units, calendar):
    count = cftime.date2num(cftime.datetime(2020, 3, 13, 18, calendar=calendar), units, calendar)
    assert_array_equal(
        counted_times(np.array([count, np.nan]), units, calendar), times("2020-03-13T18", "NaT")
    )


def test_a_models_calendar_is_refused_unless_times_are_left_out(tmp_path):
    variables = LAYOUTS["points"] | {"when": ("obs", [0, 6, 0, 6], HOURS | {"calendar": "360_day"})}
    path = write_netcdf(tmp_path / "obs.nc", variables)
    with pytest.raises(InputError, match=r"360_day.*time: null"):
        read(path)
    assert read(path, variable="t", columns={"time": None}).time is None


def test_ghcn_tenths_flags_and_unlisted_stations(tmp_path):
    rows = ["USC00000001,20200228,TMAX,-15,,,7,0700", "USC00000001,20200228,SNWD,25,T,,7,"]
    rows += ["USC00000001,20200229,TMAX,999,,X,7,", "USC00000002,20200228,TMAX,20,,,7,"]
    path = tmp_path / "2020.csv.gz"
    path.write_bytes(gzip.compress("\n".join(rows).encode()))
    with pytest.raises(InputError, match="station list"):
        read(path, variable="TMAX")
    (tmp_path / "ghcnd-stations.txt").write_text("USC00000001  40.5000 -105.2500 -999.9 CO SOMEWHERE\n")
    stream = read(path, variable="tmax")
    assert (list(stream.value), stream.units, stream.x[0]) == ([-1.5, 99.9, 2], "degC", -105.25)
    assert [stream.reasons[each] for each in stream.status] == ["accepted", "ghcn_flag", "unknown_station"]
    assert np.isnan(stream.metadata["elevation"]).all()
    with pytest.raises(InputError, match="It has: SNWD, TMAX"):
        read(path)

    (tmp_path / "one.dly").write_text("USC00000001202002SNWD" + "-9999   " * 28 + "   25  7" + "-9999   " * 2)
    stream = read(tmp_path / "one.dly", format={"type": "ghcn", "hour": 18})
    assert (stream.value, stream.time, stream.accepted) == (25, times("2020-02-29T18"), True)
    assert len(read(tmp_path / "one.dly")) == 1


OBS_SEQ = """ obs_sequence
obs_kind_definitions
  1
  15 FLOAT_TEMPERATURE
  num_copies: 1  num_qc: 0
  num_obs: 1  max_num_obs: 1
observations
  first: 1  last: 1
 OBS 1
  1.25D+01
  -1 -1 -1
obdef
{location}
kind
  15
more that the operator needs 1 2 3
  3600 153096
  0.25
"""


def test_dart_depths_and_one_dimensional_positions(tmp_path):
    path = tmp_path / "obs_seq.out"
    path.write_text(OBS_SEQ.format(location="loc3d\n 3.141592653589793 1.570796326794897 50.0 3"))
    stream = read(path, format={"type": "dart", "vertical": "depth"})
    assert (stream.x, stream.y, stream.value, stream.error, stream.metadata["depth"]) == (
        180,
        90,
        12.5,
        0.5,
        50,
    )
    assert stream.time == times("2020-03-01T01")
    path.write_text(OBS_SEQ.format(location="loc1d\n 0.75"))
    assert read(path).planar and read(path).x == 0.75
    path.write_text(path.read_text()[:-8])
    with pytest.raises(InputError, match="observation 1 is truncated"):
        read(path)
