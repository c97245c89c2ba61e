"""Each layout, on simulated files: positions, derived fields, and restarts that stay whole."""

from importlib.metadata import EntryPoint, EntryPoints
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

import coupledda as cda
from coupledda.base.settings import parse, plain
from coupledda.components import layouts
from coupledda.localization.geometry import Sphere
from coupledda.state.formula import parse_formula
from coupledda.state.settings import StateSettings
from support.layouts import FV3_TOP, MAKERS, contents, make_mom6, opened, write_netcdf


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return {name: make(tmp_path_factory.mktemp(name), 3) for name, make in MAKERS.items()}


def gap(grid, positions):
    sphere = Sphere()
    return sphere.distance(sphere.points(grid.x, grid.y), sphere.points(*map(np.ravel, positions)))


def analysed(made, folder, observed, excess, **settings):
    """The background, and its analysis of one observation that exceeds the first level's mean."""
    background = opened(**made.settings)
    at = gap(background.field(observed).grid, made.place).argmin()
    value = background.read(observed)[:, 0, 0, at].mean() + excess
    (folder / "one.csv").write_text(f"lon,lat,value,error\n{made.place[0]},{made.place[1]},{value},1\n")
    localization = [{"type": "gaspari_cohn", "support": made.support}]
    operator = {"type": "interpolate", "variable": observed, "level": 0}
    cda.run(
        {
            "components": {"model": {**made.settings, "localization": localization, **settings}},
            "observations": {"one": {"file": folder / "one.csv", "operator": operator}},
            "output": folder / "out",
            "report": False,
        }
    )
    files = sorted(path for path in (folder / "out/model/analysis").rglob("*") if path.is_file())
    return background, opened(**{**made.settings, "background": files})


def test_every_built_in_layout_has_a_maker():
    assert set(MAKERS) == set(layouts.layout_names())


@pytest.mark.parametrize("layout", MAKERS)
def test_writing_back_what_was_read_leaves_every_file_as_it_was(made, tmp_path, layout):
    ensemble = opened(**made[layout].settings)
    names = [name for name, field in ensemble.fields.items() if field.writable]
    sink = ensemble.sink(tmp_path, names)
    for name in names:
        for columns in (slice(0, 101), slice(101, ensemble.field(name).grid.size)):
            sink.write(name, columns, ensemble.read(name, columns))
    for before, after in zip(ensemble.paths, sink.close().paths, strict=True):
        assert contents(before) == contents(after)


def gaspari_cohn(ratio):
    """Gaspari and Cohn (1999), equation 4.10, of distance over support."""
    z = np.maximum(2 * ratio, 1e-12)
    near = -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    far = z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * z)
    return np.select([z <= 1, z < 2], [near, far], 0)


@pytest.mark.parametrize("layout", MAKERS)
def test_one_observation_moves_each_variable_as_its_own_distance_says(made, tmp_path, layout):
    case = made[layout]
    background, analysis = analysed(case, tmp_path, case.observed, 2)
    for name, positions in case.positions.items():
        before, grid = background.read(name)[:, 0, 0].astype(float), background.field(name).grid
        # FV3's files do not hold the positions of its D-grid winds, which are inferred from the centres.
        inferred = layout == "fv3" and name in "uv"
        assert gap(grid, positions).max() < (100e3 if inferred else 1)
        # With unit spread and error, and perfect correlation, the gain is w / (1 + w).
        weight = gaspari_cohn(gap(grid, case.place) / case.support)
        spread = before.std(0, ddof=1)
        gain = (analysis.read(name)[:, 0, 0].astype(float) - before).mean(0) / spread / 2
        np.testing.assert_allclose(gain, np.where(grid.valid, weight / (1 + weight), np.nan), atol=2e-4)
        assert np.nanmax(gain) > 0.4
        maps = opened(tmp_path / "out/model/increment.nc", deterministic=True)
        assert gap(maps.field(name).grid, (grid.x, grid.y)).max() < 1
        np.testing.assert_allclose(maps.read(name)[0, 0, 0] / spread / 2, gain, atol=2e-4)


def test_a_face_that_two_tiles_store_has_one_position(made):
    ensemble = opened(**made["fv3"].settings)
    u, v = (ensemble.field(name).grid for name in "uv")
    np.testing.assert_allclose(v.y.reshape(v.shape)[0, :, -1], v.y.reshape(v.shape)[1, :, 0], atol=1e-12)
    # The north edge of tile 1 is the west edge of tile 3, where u becomes v and runs backwards.
    np.testing.assert_allclose(u.y.reshape(u.shape)[0, -1], v.y.reshape(v.shape)[2, ::-1, 0], atol=1e-12)


def test_fv3_pressure_and_height_add_up_its_layers(made):
    ensemble = opened(**made["fv3"].settings)
    delp, thickness = ensemble.read("delp"), -ensemble.read("DZ")
    np.testing.assert_allclose(ensemble.read("surface_air_pressure")[:, :, 0], FV3_TOP + delp.sum(2))
    np.testing.assert_allclose(
        ensemble.read("pressure")[:, :, 1], FV3_TOP + delp[:, :, 0] + delp[:, :, 1] / 2
    )
    terrain = ensemble.field("T").grid.attributes["elevation"]
    np.testing.assert_allclose(ensemble.read("height")[:, :, -1], terrain + thickness[:, :, -1] / 2)
    assert [ensemble.field(name).surface for name in ("T", "dust1", "stc")] == [4, 4, 0]


def test_fv3_files_that_are_missing_are_named(made):
    settings = made["fv3"].settings
    with pytest.raises(cda.InputError, match="add the orography files"):
        opened(**{**settings, "grid": {}})
    with pytest.raises(cda.InputError, match="the grid has 5 tiles"):
        opened(**{**settings, "grid": {"file": settings["grid"]["file"].replace("*", "[1-5]")}})
    files = sorted(opened(**settings).state.all_files(), key=lambda file: file.path)
    with pytest.raises(cda.InputError, match=r"mem003/sfc_data.tile1.nc comes with tiles \[1, 2, 3, 4, 5\]"):
        opened(**{**settings, "background": [file.path for file in files[:-1]]})


@pytest.mark.parametrize("symmetric", [False, True])
def test_mom6_masks_land_and_each_members_vanished_layers(tmp_path, symmetric):
    case = make_mom6(tmp_path, 2, symmetric)
    ensemble = opened(**case.settings)
    wet = np.isfinite(ensemble.read("Temp")).reshape(2, 3, 12, 16)
    assert (wet[0, 2, 0].sum(), wet[1, 2, 0].sum(), wet[0, 0, 0].sum(), wet[0, 0, 8].sum()) == (
        11,
        12,
        16,
        12,
    )
    flowing = np.isfinite(ensemble.read("u")).reshape(2, 3, 12, -1)
    assert flowing[0, 2, 0].sum() == 10 + symmetric
    assert gap(ensemble.field("u").grid, case.positions["u"]).max() < 3e3
    assert ensemble.field("aicen").grid is ensemble.field("Temp").grid
    assert ensemble.field("Temp").coordinates == {"depth": "depth"}
    np.testing.assert_allclose(ensemble.read("depth")[:, 0, :, 0].mean(0), [5, 30, 125])


def test_nemo_takes_its_sea_floor_and_depths_from_the_mesh(made):
    ensemble = opened(**made["nemo"].settings)
    assert np.isfinite(ensemble.read("tn", slice(0, 16))[0, 0]).sum(1).tolist() == [16, 16, 12]
    assert ensemble.read(ensemble.field("un").coordinates["depth"])[0, 0, :, 0].tolist() == [5, 30, 125]


def test_mpas_variables_follow_analysed_temperature_and_humidity(made, tmp_path):
    background, analysis = analysed(
        made["mpas"], tmp_path, "temperature", 2, variables=["temperature", "spechum"]
    )
    theta, rho, qv, pressure = map(analysis.read, ("theta", "rho", "qv", "pressure"))
    temperature = theta * (pressure / 1e5) ** (2 / 7)
    np.testing.assert_allclose(rho * temperature * (287 + 461.6 * qv), pressure, rtol=1e-12)
    variance = background.read("temperature")[:, 0, 0, 120].var(ddof=1)
    increment = (temperature - background.read("temperature"))[:, 0, 0, 120].mean()
    assert increment == pytest.approx(2 * variance / (1 + variance), rel=1e-4)
    moved = theta != background.read("theta")
    assert 0 < moved.mean() < 0.1
    for name in ("qv", "rho"):
        np.testing.assert_array_equal(analysis.read(name) != background.read(name), moved)


def test_mpas_pressure_follows_analysed_density(made, tmp_path):
    background, analysis = analysed(made["mpas"], tmp_path, "theta", 2)
    theta, rho, qv, pressure = map(analysis.read, ("theta", "rho", "qv", "pressure"))
    np.testing.assert_allclose(
        rho * theta * (pressure / 1e5) ** (2 / 7) * (287 + 461.6 * qv), pressure, rtol=1e-12
    )
    assert np.abs(pressure - background.read("pressure")).max() > 10


def test_wrf_potential_temperature_follows_analysed_temperature(made, tmp_path):
    background, analysis = analysed(
        made["wrf"], tmp_path, "air_temperature", 2, variables=["air_temperature"]
    )
    before, after = (each.read("air_temperature")[:, 0, 0, 4 * 12 + 5] for each in (background, analysis))
    assert (after - before).mean() == pytest.approx(
        2 * before.var(ddof=1) / (1 + before.var(ddof=1)), rel=1e-4
    )


def test_geos_surface_pressure_follows_analysed_thickness(made, tmp_path):
    background, analysis = analysed(made["geos"], tmp_path, "T", 2, variables=["T", "DELP"])
    np.testing.assert_allclose(analysis.read("PS")[:, :, 0], 1 + analysis.read("DELP").sum(2), atol=0.03)
    assert np.abs(analysis.read("PS") - background.read("PS")).max() > 10


def test_a_diagnosed_variable_that_would_not_change_is_refused(made, tmp_path):
    constraints = [{"type": "diagnosed", "variable": "ps", "formula": "2 * orog"}]
    with pytest.raises(cda.InputError, match="none of orog is analysed"):
        analysed(made["cf"], tmp_path, "t", 2, variables=["t"], constraints=constraints)


OWN = {"lon": "XC", "lat": "YC", "derived": {"air_temperature": {"formula": "TC + 273.15", "units": "K"}}}


def test_a_user_adds_a_layout_inline_in_a_file_or_from_a_package(tmp_path, monkeypatch):
    data = xr.Dataset({"TC": (("member", "n"), [[1.0], [2.0]]), "XC": ("n", [5.0]), "YC": ("n", [50.0])})
    (tmp_path / "own.yaml").write_text(str(OWN))
    found = EntryPoints([EntryPoint("own", "support.layouts:MAKERS", "coupledda.layouts")])
    monkeypatch.setattr(layouts, "entry_points", lambda **_: found)
    monkeypatch.setattr(EntryPoint, "load", lambda _: OWN)
    for layout in (OWN, str(tmp_path / "own.yaml"), "own"):
        assert opened(data, layout=layout).read("air_temperature").ravel().tolist() == [274.15, 275.15]
        settings = parse(StateSettings, {"layout": layout})
        assert parse(StateSettings, plain(settings)) == settings


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("mom5", 'unknown layout "mom5". Did you mean "mom6"'),
        ({"extends": "fv4"}, 'unknown layout "fv4"'),
        ({"longitude": "XC"}, "layout.longitude: unknown key"),
        ({"vertical": {"depth": "h +"}}, "is not a formula"),
    ],
)
def test_a_wrong_layout_is_refused(layout, message):
    with pytest.raises(cda.InputError, match=message):
        opened(xr.Dataset(), layout=layout)


@pytest.mark.parametrize(
    "text", ["open(x)", "x.real", "x[0]", "'x'", "3", "x if x else x", "x" + " + x" * 200]
)
def test_a_formula_is_nothing_but_arithmetic(text):
    with pytest.raises(ValueError, match="formula"):
        parse_formula(text)


@pytest.mark.parametrize("points", ["UT", "U"])
def test_nemo_output_on_u_points_lies_there_whatever_files_come_with_it(tmp_path, points):
    lon, lat = np.meshgrid(np.arange(5.0), np.arange(4.0) - 1.5)
    for point, name, shift in (("T", "thetao", 0), ("U", "uo", 0.5)):
        field = "y x", lon, {"coordinates": "nav_lon nav_lat"}
        variables = {"nav_lon": ("y x", lon + shift), "nav_lat": ("y x", lat), name: field}
        write_netcdf(tmp_path / f"grid_{point}.nc", variables)
    ensemble = opened([tmp_path / f"grid_{point}.nc" for point in points], True, layout="nemo")
    np.testing.assert_allclose(ensemble.field("uo").grid.x, lon.ravel() + 0.5, atol=1e-3)
    if "T" in points:
        np.testing.assert_array_equal(ensemble.field("thetao").grid.x, lon.ravel())


def test_the_manuals_own_layout_works():
    manual = (Path(__file__).parents[2] / "docs" / "model-files.md").read_text()
    layout = yaml.safe_load(manual.split("```yaml")[-1].split("```")[0])["layout"]
    lon, lat = np.meshgrid(np.arange(5.0), np.arange(4.0))
    state = ("member", "k", "j", "i"), np.ones((2, 2, 4, 5))
    grid = {"XC": (("j", "i"), lon), "YC": (("j", "i"), lat), "drF": ("k", [10, 30])}
    data = xr.Dataset({"THETA": state, "VVEL": state, "hFacC": (("j", "i"), lat < 3), **grid})
    ensemble = opened(data, layout=layout)
    assert ensemble.default_variables == ("THETA", "VVEL")
    assert ensemble.read("depth")[0, 0, :, 0].tolist() == [5, 25]
    grid = ensemble.field("VVEL").grid
    np.testing.assert_allclose(grid.y[grid.valid], np.repeat([0.5, 1.5], 5))


@pytest.mark.parametrize("layout", MAKERS)
def test_an_analysis_with_no_observations_leaves_every_file_as_it_was(made, tmp_path, layout):
    case, kind = made[layout], "ocean" if layout in ("mom6", "nemo") else "atmosphere"
    (tmp_path / "none.csv").write_text("lon,lat,value,error\n")
    operator = {"type": "interpolate", "variable": case.observed, "level": 0}
    component = {**case.settings, "localization": [{"type": "boxcar", "support": case.support}]}
    cda.run(
        {
            "components": {kind: component},
            "observations": {"none": {"file": tmp_path / "none.csv", "operator": operator}},
            "output": tmp_path / "out",
            "report": False,
        }
    )
    copies = [path for path in (tmp_path / "out" / kind / "analysis").rglob("*") if path.is_file()]
    inputs = [file.path for file in opened(**case.settings).state.all_files()]
    assert [path.read_bytes() for path in sorted(copies)] == [path.read_bytes() for path in sorted(inputs)]
