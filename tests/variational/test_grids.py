"""The static background error on the grids of real model files, and winds on awkward grids."""

from contextlib import closing

import numpy as np
import pytest
import xarray as xr

import coupledda as cda
from coupledda.diagnostics.map_files import open_maps
from coupledda.variational.winds import differences
from support import grids
from support.cases import haversine, taper, write_table
from support.variational import var

FIRST = {"time_index": 0}
REAL = {
    "cubed sphere": ("atmosphere/test-c12.native.nc4", "T", (-55, 33), 9000e3, {"layout": "geos"}),
    "mesh": ("atmosphere/MPAS.nc", "surface_pressure", (180, 10), 3000e3, {"layout": "mpas"}),
    "regional": ("atmosphere/mercator_sample.nc", "T", (-89, 24), 200e3, {"layout": "wrf"} | FIRST),
    "masked": ("ocean/dt_med_allsat_phy_l4_2005T2.nc", "adt", (18, 35), 300e3, FIRST),
}


@pytest.mark.parametrize("case", REAL)
def test_one_observation_spreads_as_the_correlation_does(case, shared, tmp_path):
    file, name, (lon, lat), support, settings = REAL[case]
    write_table(tmp_path / "one.csv", {"lon": [lon], "lat": [lat], "value": [1.0], "error": [1.0]})
    static = {"type": "static", "deviation": 2, "correlation": {"type": "gaspari_cohn", "support": support}}
    operator = {"type": "interpolate", "variable": name, "level": 0, "horizontal": "nearest"}
    component = {"background": shared / "data" / file, "variables": name, "solver": var(static), **settings}
    stream = {"file": tmp_path / "one.csv", "operator": operator}
    config = {"components": {"x": component}, "observations": {"one": stream}, "report": False}
    summary = cda.run(config | {"output": tmp_path / "out"})
    with closing(open_maps(tmp_path / "out/x/increment.nc")) as maps:
        grid, found = maps.field(name).grid, maps.read(name)[0, 0, 0]
    gain = found / summary["observations"]["one"]["ombg"]["mean"]
    # Two points may be all but equally near.
    nearest, distance = np.nanargmax(gain), haversine(grid.x, grid.y, lon, lat)
    assert distance[nearest] < 1.001 * np.nanmin(distance)
    expected = 0.8 * taper(haversine(grid.x, grid.y, grid.x[nearest], grid.y[nearest]) / support)
    assert gain[nearest] == pytest.approx(0.8, rel=1e-4)
    assert np.nanmax(np.abs(gain - expected)) < 0.03


@pytest.mark.parametrize(
    "grid",
    [
        grids.regular(np.arange(72) * 5.0, np.linspace(-90, 90, 37)),
        grids.regular(np.arange(-20.0, 20), np.arange(30.0, 60)),
        grids.grid_of(*grids.cubed_sphere(24)),
        grids.grid_of(*grids.fibonacci(6000)),
    ],
    ids=["with poles", "regional", "cubed sphere", "mesh"],
)
def test_derivatives_of_a_smooth_field(grid):
    lon, lat = np.radians(grid.x), np.radians(grid.y)
    field = 6371e3 * np.cos(lat) * np.sin(lon)
    for axis, expected in enumerate([np.cos(lon), -np.sin(lat) * np.sin(lon)]):
        np.testing.assert_allclose(differences(grid, grid, axis)[0] @ field, expected, atol=0.05)


def test_an_ensemble_reaches_a_coast_that_it_does_not_resolve_but_no_farther(caplog):
    def flat(x, values):
        return xr.Dataset({"h": (("member", "x"), values)}, {"x": x})

    coarse = flat(np.arange(0.0, 12, 2), np.outer([1, -1], [1, 1, 1, 1, np.nan, np.nan]) / np.sqrt(2))
    observations = cda.Observations("one", x=[1], value=[2], error=1, operator="interpolate")
    solver = var({"type": "ensemble", "ensemble": coarse})
    control = flat(np.arange(20.0), np.zeros((1, 20)))
    result = cda.analyze(control, observations, solver=solver, localization="none", grid={"x": "x"})
    np.testing.assert_allclose(result.increment.h, np.arange(20) <= 10, atol=1e-12)
    assert "does not reach 9 of the background's columns" in caplog.text
