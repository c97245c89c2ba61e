"""A smooth field on the grids of real files."""

from pathlib import Path

import iris_sample_data
import numpy as np
import pytest
import xarray as xr

from coupledda.state.area import cell_area
from coupledda.state.stencil import stencil
from support.grids import anywhere, applied, grid_of, smooth

SAMPLES = Path(iris_sample_data.path)
NEMO = SAMPLES / "NEMO/nemo_1m_20150101-20150201_grid-T.nc"


def read(path, *names):
    with xr.open_dataset(path, decode_times=False) as dataset:
        return [dataset[name].to_numpy() for name in names]


def worst_error(grid, lon, lat):
    where = stencil(grid, lon, lat)
    assert where.inside.all()
    assert where.weight.min() >= 0
    return np.abs(applied(where, smooth(grid.x, grid.y)) - smooth(lon, lat)).max()


def test_the_geos_cubed_sphere(shared):
    grid = grid_of(*read(shared / "data/atmosphere/test-c12.native.nc4", "lons", "lats"))
    assert worst_error(grid, *anywhere(50_000)) < np.radians(7.5) ** 2 / 2
    assert cell_area(grid).sum() == pytest.approx(4 * np.pi * 6371e3**2, rel=0.01)


def test_the_mpas_mesh(shared):
    grid = grid_of(*np.degrees(read(shared / "data/atmosphere/MPAS.nc", "lonCell", "latCell"), dtype=float))
    assert worst_error(grid, *anywhere(50_000)) < (60 / 6371) ** 2 / 2
    assert cell_area(grid).sum() == pytest.approx(4 * np.pi * 6371e3**2, rel=1e-4)


def test_the_wrf_grid(shared):
    lon, lat = (each[0] for each in read(shared / "data/atmosphere/mercator_sample.nc", "XLONG", "XLAT"))
    grid, random = grid_of(lon, lat), np.random.default_rng(0)
    within = (random.uniform(each.min() + 0.01, each.max() - 0.01, 5000) for each in (lon, lat))
    assert worst_error(grid, *within) < (10 / 6371) ** 2 / 2
    assert not stencil(grid, np.array([lon.min() - 0.02]), np.array([lat.mean()]), "nearest").inside


def test_each_snotel_station_gets_itself(shared):
    lon, lat = read(shared / "data/snow/snotel_2019-2020.nc", "lon", "lat")
    where = stencil(grid_of(lon, lat), lon, lat)
    assert (where.weight.max(1) == 1).all()
    assert (lon[where.nearest] == lon).all()
    assert (lat[where.nearest] == lat).all()


@pytest.mark.parametrize(
    ("path", "name", "degrees"), [(SAMPLES / "orca2_votemper.nc", "votemper", 2), (NEMO, "tos", 1)]
)
def test_tripolar_oceans(path, name, degrees):
    lon, lat, values = read(path, "nav_lon", "nav_lat", name)
    wet = np.isfinite(values.reshape(-1, *lon.shape)[0])
    grid, (x, y) = grid_of(lon, lat, valid=wet), anywhere(200_000)
    where = stencil(grid, x, y)
    at_sea = where.inside & (applied(where, grid.valid * 1.0) > 1 - 1e-9)
    assert 0.6 < at_sea.mean() < 0.72
    error = applied(where, smooth(grid.x, grid.y)) - smooth(x, y)
    assert np.abs(error[at_sea]).max() < np.radians(degrees) ** 2
    # The Arctic has the fold, and the Southern Ocean the seam.
    assert where.inside[(y > 80) | ((y < -35) & (y > -70))].all()
    own = stencil(grid, grid.x[grid.valid], grid.y[grid.valid])
    assert (own.weight.max(1) == 1).all()
    assert grid.valid[own.nearest].all()
