"""Each kind's configuration, unedited, on small simulated files."""

import json
import shutil
from importlib.resources import files

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import coupledda as cda
from coupledda.base.yaml_files import loads_yaml
from coupledda.observations.published import read_published
from support.layouts import FV3_TOP, make_fv3, make_mom6
from support.streams import verdicts

TIME = "2020-03-01T06:00Z"


def text_of(kind):
    return (files("coupledda.configs") / f"{kind}.yaml").read_text("utf-8")


def analyse(folder, kind, **tables):
    """Run with these tables (a header, then rows; the time is added), and return the analysis's folder."""
    (folder / "obs").mkdir()
    for name, (header, *rows) in tables.items():
        lines = [f"time,{header}", *(",".join([TIME, *map(str, row)]) for row in rows)]
        (folder / "obs" / f"{name}.csv").write_text("\n".join(lines))
    (folder / "config.yaml").write_text(text_of(kind) + "report: false\n", "utf-8")
    cda.run(folder / "config.yaml")
    return folder / "out" / kind / "analysis"


def read(folder, pattern, name):
    """(file, ...) without dimensions of length 1."""
    values = []
    for path in sorted(folder.glob(pattern)):
        with netCDF4.Dataset(path) as file:
            values.append(np.asarray(file[name][...]))
    return np.squeeze(values)


def published(folder, name):
    return read_published(folder / "out" / "observations" / f"{name}.nc")[0]


def clipped(folder, kind):
    return json.loads((folder / "out" / "summary.json").read_text())["components"][kind]["clipped"]


def test_atmosphere_takes_the_kalman_increment_and_keeps_humidity_positive(tmp_path):
    made = make_fv3(tmp_path)
    lon, lat = made.place
    # The pressure station is on the far side of the Earth, at sea level.
    far_lon, far_lat = (lon + 180) % 360, -lat
    for path in tmp_path.glob("mem*/fv_tracer.res.tile1.nc"):
        with netCDF4.Dataset(path, "a") as file:
            file["sphum"][:, 0] -= 9e-4
    t = read(tmp_path, "mem*/fv_core.res.tile1.nc", "T")[..., -1, -1]
    out = analyse(
        tmp_path,
        "atmosphere",
        sondes=["lon,lat,pressure (hPa),value (K)", (lon, lat, 700, 270), (lon, lat, 500, 330)],
        stations=[
            "station,lon,lat,elevation,value (hPa)",
            *[("A", far_lon, far_lat, 0, 1001)] * 2,
            ("B", far_lon, far_lat, 900, 900),
        ],
    )
    sondes = published(tmp_path, "sonde_temperature")
    assert verdicts(sondes) == ". background"
    assert verdicts(published(tmp_path, "station_pressure")) == ". temporal_thinning elevation"
    hofx = sondes.hofx[:, 0]
    assert 270 < hofx.mean() < 275
    gain = np.cov(t[:, 3], hofx)[0, 1] / (hofx.var(ddof=1) + 0.8**2)
    increment = read(out, "mem*/fv_core.res.tile1.nc", "T")[..., -1, -1] - t
    assert_allclose(increment.mean(0), gain * (270 - hofx.mean()), rtol=1e-6)
    assert read(out, "mem*/fv_tracer.res.tile1.nc", "sphum")[:, 0, -1, -1].min() == 0
    assert clipped(tmp_path, "atmosphere")["sphum"]["count"] > 0
    # The surface pressure's spread equals the station's error, so the analysis goes half way.
    x, y = made.positions["T"]
    tile, row, column = np.argwhere(np.isclose(x, far_lon) & np.isclose(y, far_lat))[0]
    prior, posterior = (
        FV3_TOP + read(each, f"mem*/fv_core.res.tile{tile + 1}.nc", "delp")[..., row, column].sum(1).mean()
        for each in (tmp_path, out)
    )
    assert posterior == pytest.approx((prior + 100100) / 2, abs=1e-3)


def test_ocean_merges_sst_and_keeps_land_and_ice_thickness(tmp_path):
    lon, lat = make_mom6(tmp_path).place
    before = read(tmp_path, "mem*/MOM.res.nc", "Temp")
    warm = before[:, 0, 6, 6].mean() + 1
    out = analyse(
        tmp_path,
        "ocean",
        sst=["lon,lat,value", (lon, lat, warm - 0.2), (lon, lat, warm + 0.2), (lon, lat, 45)],
        adt=["lon,lat,value", (lon, lat, 10.2), (lon + 2, lat, 10.2)],
        profiles=["lon,lat,depth,value", (lon, lat, 30, warm - 5), (lon, lat, 900, 4)],
        ice=["lon,lat,value", (lon, lat, 0.6), (lon, lat, 60)],
    )
    assert verdicts(published(tmp_path, "sst")) == ". superob background"
    assert verdicts(published(tmp_path, "adt")) == ". ."
    assert verdicts(published(tmp_path, "profile_temperature")) == ". outside_column"
    assert verdicts(published(tmp_path, "ice")) == ". bounds"
    increment = read(out, "mem*/MOM.res.nc", "Temp") - before
    # SST and the profile both ask for 1 K: (4 + 1/0.59²) / (1 + 4 + 1/0.59²). The others weigh little.
    assert increment[:, 0, 6, 6].mean() == pytest.approx(0.89, abs=0.02)
    assert not increment[..., 7:, :4].any()
    area, volume = (read(out, "mem*/iced*.nc", name)[..., 6, 6] for name in ("aicen", "vicen"))
    assert area.mean() > read(tmp_path, "mem*/iced*.nc", "aicen")[..., 6, 6].mean()
    assert_allclose(volume / area, [[0.5, 2]] * 4)


def test_an_ocean_increment_beyond_its_cap_is_cut_with_a_warning_that_names_the_place(tmp_path, caplog):
    lon, lat = make_mom6(tmp_path).place
    before = read(tmp_path, "mem*/MOM.res.nc", "Temp")
    rows = [(lon + step, lat, before[:, 0, 6, 6].mean() + 5.4) for step in np.arange(-2, 2, 0.4)]
    out = analyse(tmp_path, "ocean", sst=["lon,lat,value", *rows])
    assert (read(out, "mem*/MOM.res.nc", "Temp") - before).max() == pytest.approx(5)
    place = clipped(tmp_path, "ocean")["Temp"]["place"]
    assert abs((place["x"] - lon + 180) % 360 - 180) < 5 and abs(place["y"] - lat) < 5
    assert f"({place['x']:g}, {place['y']:g})" in caplog.text


def test_land_spreads_the_closed_form_increment_over_noah_mp_layers(tmp_path):
    lon, lat = make_fv3(tmp_path, members=1).positions["T"]
    background = shutil.move(tmp_path / "mem001", tmp_path / "background")
    for tile in range(6):
        with netCDF4.Dataset(background / f"sfc_data.tile{tile + 1}.nc", "a") as file:
            flat, land = file["snwdph"].dimensions, file["slmsk"][0]
            file["snwdph"][0], file["sheleg"][0], file["vtype"][0, 5, 5] = 200 * land, 50 * land, 15
            file["snwdph"][0, 6, 6] = file["sheleg"][0, 6, 6] = 0
            snowy = file["snwdph"][0] > 0
            file.createVariable("snowxy", "f8", flat)[0] = -2.0 * snowy
            soil = np.reshape([0, 0, 0, 0.1, 0.4, 1, 2], (7, 1, 1))
            layers = {"snicexy": [0, 10, 40], "snliqxy": [0] * 3, "tsnoxy": [0, 260, 265]}
            for name, column in {**layers, "zsnsoxy": [0, -0.05, *[-0.2] * 5]}.items():
                if (axis := f"zaxis_{len(column)}") not in file.dimensions:
                    file.createDimension(axis, len(column))
                values = np.multiply.outer(column, snowy) - (soil if name == "zsnsoxy" else 0)
                file.createVariable(name, "f8", (flat[0], axis, *flat[1:]))[0] = values

    def at(row, column):
        return lon[0, row, column], lat[0, row, column]

    def station(name, row, column, depth):
        return name, *at(row, column), max(lat[0, row, column], 0) * 10, depth

    out = analyse(
        tmp_path,
        "land",
        snow_depth=[
            "station,lon,lat,elevation,value (mm)",
            station("good", 4, 2, 300),
            station("negative", 4, 2, -5),
            station("deep", 4, 2, 451),
            station("sea", 0, 3, 100),
            station("glacier", 5, 5, 300),
        ],
        snow_cover=["lon,lat,value", (*at(6, 2), 0.0)],
    )
    assert verdicts(published(tmp_path, "stations")) == ". bounds background not_on_land on_glacier"
    expected = read(background, "sfc_data.tile*.nc", "snwdph")
    expected[0, 4, 2] += 100 * 30**2 / (30**2 + 40**2)
    expected[0, 6, 2] -= 200 * 30**2 / (30**2 + 80**2)
    assert_allclose(read(out, "**/sfc_data.tile*.nc", "snwdph"), expected)
    assert_allclose(read(out, "**/sfc_data.tile*.nc", "sheleg"), expected / 4)
    assert_allclose(read(out, "**/sfc_data.tile1.nc", "snicexy")[:, 4, 2], [0, 11.8, 47.2])
    assert_allclose(read(out, "**/sfc_data.tile1.nc", "zsnsoxy")[:4, 4, 2], [0, -0.059, -0.236, -0.336])


def test_aerosol_draws_towards_clean_air_without_negative_species(tmp_path):
    lon, lat = make_fv3(tmp_path).place
    species = loads_yaml(text_of("aerosol"), "aerosol.yaml")["components"]["aerosol"]["variables"]
    for path in tmp_path.glob("mem*/fv_tracer.res.tile*.nc"):
        with netCDF4.Dataset(path, "a") as file:
            dust = file["dust1"]
            for name in set(species) - {"dust1"}:
                # Sulphate is scarce in some members, and varies widely.
                values = np.maximum(4 * dust[...] - 19, 0) if name == "sulf" else 0.1 * dust[...]
                file.createVariable(name, "f8", dust.dimensions)[...] = values
    out = analyse(tmp_path, "aerosol", aod=["lon,lat,value", (lon, lat, 0.02), (lon, lat, -1)])
    stream = published(tmp_path, "aod")
    assert verdicts(stream) == ". bounds"
    assert stream.error[0] == pytest.approx(0.053)
    hofx = stream.hofx[:, 0]
    before, after = (
        read(each, "mem*/fv_tracer.res.tile1.nc", "dust1")[:, 0, -1, -1] for each in (tmp_path, out)
    )
    gain = np.cov(before, hofx)[0, 1] / (hofx.var(ddof=1) + 0.053**2)
    assert after.mean() - before.mean() == pytest.approx(gain * (0.02 - hofx.mean()))
    assert read(out, "mem*/fv_tracer.res.tile*.nc", "sulf").min() == 0
    assert clipped(tmp_path, "aerosol")["sulf"]["amount"] > 0
    assert_array_equal(*(read(each, "mem*/fv_core.res.tile*.nc", "T") for each in (tmp_path, out)))
