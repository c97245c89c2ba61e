import gsw
import numpy as np
import pytest
import xarray as xr

from coupledda.base.errors import InputError
from coupledda.base.settings import parse, plain
from coupledda.localization.rossby import RadiusTable, Rossby, Stratification, baroclinic_radius


def two_layers(lat):
    """200 m of warm water over 3800 m of cold, on 40 levels."""
    depth, lat = np.arange(50, 4000, 100.0)[:, None], np.array(lat, float)
    temperature = np.where(depth < 200, 20.0, 5.0) + 0 * lat
    return temperature, np.full(temperature.shape, 35.0), depth, np.full(len(lat), 330.0), lat


def test_two_layers_have_the_textbook_radius_and_its_equatorial_limit():
    warm, cold = gsw.rho(35.165, np.array([20, 5]), 200)
    speed = np.sqrt(9.81 * (cold - warm) / cold * 200 * 3800 / 4000)
    expected = [speed / 7.292e-5, speed / 7.292e-5, np.sqrt(speed / (2 * 2.289e-11)), speed / 14.584e-5]
    np.testing.assert_allclose(baroclinic_radius(*two_layers([30, -30, 0, -90])), expected, rtol=0.01)


def test_the_radius_ignores_level_order_masked_levels_and_other_columns():
    temperature, salinity, depth, lon, lat = two_layers([30, 40, 50, 60])
    temperature[30:, 0], temperature[1:, 1], temperature[:, 2] = np.nan, np.nan, np.nan
    radius = baroclinic_radius(temperature[::-1], salinity[::-1], depth[::-1], lon, lat)
    alone = baroclinic_radius(temperature[:30, :1], salinity[:30, :1], depth[:30], lon[:1], lat[:1])
    np.testing.assert_array_equal(radius[:3], [alone[0], 0, np.nan])


def test_the_radius_of_the_levitus_climatology_is_cheltons(shared):
    """The figure in docs/localization.md."""
    folder = shared / "data" / "ocean"
    atlas = xr.load_dataset(folder / "levitus_annual.nc").stack(column=["YAXLEVITR", "XAXLEVITR"])
    deep = atlas.isel(
        column=atlas.TEMP.sel(ZAXLEVITR=3000).notnull().values & (abs(atlas.YAXLEVITR.values) < 60)
    )
    lon, lat = deep.XAXLEVITR.values, deep.YAXLEVITR.values
    radius = baroclinic_radius(deep.TEMP.values, deep.SALT.values, deep.ZAXLEVITR.values[:, None], lon, lat)
    difference = np.abs(radius / RadiusTable(table=folder / "rossrad.dat").radius_at(lon, lat) - 1)
    median, worst_tenth = np.percentile(difference, [50, 90])
    print(f"{len(lon)} columns: median {median:.1%}, 90th percentile {worst_tenth:.1%}")
    assert median < 0.03
    assert worst_tenth < 0.15


def test_a_table_gives_its_nearest_radius_in_any_longitude_convention(tmp_path):
    (tmp_path / "radii.dat").write_text("# lat lon c R\n10 359.5 2 80\n\n10 3 2 70\n-40 180 2 25\n")
    table = parse(Rossby, {"radius": {"table": "radii.dat"}}, folder=tmp_path).radius_source()
    radius = table.radius_at(np.array([0.5, -357, -179, np.nan]), np.array([10, 12, -45, np.nan]))
    np.testing.assert_array_equal(radius, [80e3, 70e3, 25e3, np.nan])


@pytest.mark.parametrize(
    ("text", "message"), [("1 2 3 4\n1 2 3\n", "line 2"), ("200 10 2 30", "line 1"), ("", "is empty")]
)
def test_a_bad_table_is_refused_by_line(tmp_path, text, message):
    (tmp_path / "radii.dat").write_text(text)
    with pytest.raises(InputError, match=f"radii.dat.*{message}"):
        RadiusTable(table=tmp_path / "radii.dat").radius_at(np.zeros(1), np.zeros(1))


@pytest.mark.parametrize(
    ("radius", "source"),
    [
        ("rd", "rd"),
        ("stratification", Stratification()),
        ({"type": "stratification", "salinity": "so"}, Stratification(salinity="so")),
    ],
)
def test_each_source_of_the_radius_survives_the_effective_configuration(radius, source):
    assert parse(Rossby, plain(parse(Rossby, {"radius": radius}))).radius_source() == source
