"""`estimate-b` recovers the statistics that simulated errors were drawn with, and `var` runs on its file."""

import json
import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr

import coupledda as cda
from coupledda.base.settings import parse
from coupledda.coupling.loading import load_config
from coupledda.variational.estimation import Estimation, estimate, estimate_file
from coupledda.variational.statistics import read_statistics
from coupledda.variational.winds import Winds, WindTransform
from support.cases import GC, command, globe, simple_case, taper, write_config, write_members
from support.variational import STATIC, covariance_of, distances, opened, var

VERTICAL = 0.6 ** np.abs(np.arange(3)[:, None] - np.arange(3))
BALANCE = np.array([[0.5, 0.2, 0], [0, -1, 0], [0.3, 0, 0.3]])


def noise(like, support, seed):
    """(member, level, lat, lon) with unit variance and known correlations."""
    values, vectors = np.linalg.eigh(taper(distances(like) / support))
    white = np.random.default_rng(seed).normal(size=(like.sizes["member"], 3, len(values)))
    return (np.linalg.cholesky(VERTICAL) @ white @ (vectors * np.sqrt(values.clip(0))).T).reshape(
        like.t.shape
    )


@pytest.fixture(scope="module")
def errors():
    state = globe(150, lats=12, lons=24)
    t = np.array([1, 2, 3])[:, None, None] * noise(state, 7e6, 1)
    unbalanced = (1 + (state.lat.values[:, None] + 75) / 150) * noise(state, 4e6, 2)
    dims = state.t.dims
    return state.assign(t=(dims, 280 + t), s=(dims, np.einsum("kl,mlyx->mkyx", BALANCE, t) + unbalanced))


def fitted(folder, **settings):
    config = load_config({"components": {"air": {"background": str(folder / "all.nc")}}})
    return estimate_file(config, "air", parse(Estimation, settings, folder=folder), folder / "b.nc")


def test_deviations_correlations_and_balance_are_recovered(errors, tmp_path):
    errors.to_netcdf(tmp_path / "all.nc")
    fitted(tmp_path, balance=["s:t"], bands=5)
    statistics = read_statistics(tmp_path / "b.nc")
    t, s = statistics.variables["t"], statistics.variables["s"]
    np.testing.assert_allclose(t.deviation / [1, 2, 3], 1, atol=0.1)
    np.testing.assert_allclose(s.deviation / (1 + (statistics.bands[:, None] + 75) / 150), 1, atol=0.1)
    np.testing.assert_allclose([t.support, s.support], [7e6, 4e6], rtol=0.05)
    np.testing.assert_allclose([t.vertical, s.vertical], [VERTICAL] * 2, atol=0.04)
    np.testing.assert_allclose(s.balance["t"].mean(0), BALANCE, atol=0.06)

    error = {"type": "static", "file": tmp_path / "b.nc", "deviation_factor": 0.5}
    multiply, _, space = covariance_of(errors.isel(member=0), error)
    column = space.split(multiply(1.0 * (np.arange(space.size) == 130)))
    expected = 0.25 * (VERTICAL[0] * [1, 2, 3])[:, None] * taper(distances(errors)[130] / 7e6)
    np.testing.assert_allclose([column["t"][0], column["s"][0]], [expected, BALANCE @ expected], atol=0.04)


def test_masked_values_do_not_matter(errors, tmp_path):
    wet = np.random.default_rng(0).integers(0, 6, (12, 24)) > np.arange(3)[:, None, None]
    errors.where(xr.DataArray(wet, dims=("lev", "lat", "lon"))).to_netcdf(tmp_path / "all.nc")
    found = fitted(tmp_path, bands=1).statistics.variables["t"]
    np.testing.assert_allclose(found.deviation, [[1, 2, 3]], rtol=0.05)
    np.testing.assert_allclose(found.vertical, VERTICAL, atol=0.04)
    assert found.support == pytest.approx(7e6, rel=0.05)


def test_forecast_differences_are_paired_by_their_valid_time(errors, tmp_path):
    errors = errors.isel(member=slice(6))
    errors.to_netcdf(tmp_path / "all.nc")
    weather = globe(6, lats=12, lons=24).t * 10
    for day in range(6):
        time = [np.datetime64("2020-01-01") + np.timedelta64(day, "D")]
        for name, state in ((f"f48_{day}", errors + weather), (f"f24_{9 - day}", 0 * errors + weather)):
            state.isel(member=day).expand_dims(time=time).to_netcdf(tmp_path / f"{name}.nc")
    of_members = fitted(tmp_path).statistics.variables["t"]
    of_pairs = fitted(tmp_path, long="f48_*.nc", short="f24_*.nc").statistics.variables["t"]
    np.testing.assert_allclose(of_pairs.deviation, of_members.deviation, rtol=1e-9)
    (tmp_path / "f24_9.nc").unlink()
    with pytest.raises(cda.InputError, match="valid at 2020-01-01"):
        fitted(tmp_path, long="f48_*.nc", short="f24_*.nc")


def test_stream_function_and_its_balance_are_recovered_from_winds():
    state = globe(40, lats=20, lons=40)
    state = state.assign_coords(lat=state.lat.copy(data=np.linspace(-85.5, 85.5, 20)))
    _, component, _ = opened(state.assign(u=state.t, v=state.t))
    winds = Winds(u="u", v="v")
    stream, potential, rest = (noise(state, 7e6, seed).reshape(40, 3, -1) for seed in range(3))
    samples = WindTransform.of(component, winds).apply(
        {"stream_function": 3e6 * stream, "velocity_potential": 1e6 * potential, "t": 2 * stream + rest}
    )
    found = estimate(component, samples, Estimation(winds=winds, balance=("t:stream_function",), bands=1))
    psi, chi, t = (found.statistics.variables[n] for n in ("stream_function", "velocity_potential", "t"))
    np.testing.assert_allclose([psi.deviation / 3e6, chi.deviation / 1e6], 1, atol=0.08)
    np.testing.assert_allclose(1.5e6 * t.balance["stream_function"][0], np.eye(3), atol=0.08)
    assert psi.support == pytest.approx(7e6, rel=0.1) and found.balanced["t"] == pytest.approx(0.8, abs=0.05)


def test_files_that_do_not_fit_are_refused_and_inputs_are_never_replaced(tmp_path):
    globe().to_netcdf(tmp_path / "all.nc")
    fitted(tmp_path)
    error = {"type": "static", "file": tmp_path / "b.nc"}
    with pytest.raises(cda.InputError, match='"t" has 3 levels there, not 4'):
        covariance_of(globe(levels=4), error)
    with netCDF4.Dataset(tmp_path / "b.nc", "a") as file:
        file.format_version = 2
    with pytest.raises(cda.InputError, match="format version 2"):
        covariance_of(globe(), error)
    shutil.copy(tmp_path / "all.nc", tmp_path / "b.nc")
    with pytest.raises(cda.InputError, match="only an earlier estimate is replaced"):
        fitted(tmp_path)


def test_from_estimate_b_to_a_hybrid_analysis_of_files_that_runs_again(tmp_path):
    config, members, _ = simple_case(tmp_path, report=True)
    done = command("estimate-b", "config.yaml", "--output", "b.nc", cwd=tmp_path)
    assert done.returncode == 0 and "Fitted to 8 samples" in done.stdout, done.stderr
    members.isel(member=0).to_netcdf(tmp_path / "control.nc")
    write_members(members.isel(lon=slice(None, None, 2)), tmp_path / "coarse")
    hybrid = {"type": "hybrid", "static": {"file": "b.nc"}, "ensemble": "coarse/mem*.nc"}
    solver = var(hybrid, outer_loops=2, iterations=4, tolerance=1e-6)
    config["components"]["air"] |= {"background": "control.nc", "solver": solver}
    cda.run(write_config(tmp_path, config))
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["observations"]["obs"]["oman"]["rmse"] < summary["observations"]["obs"]["ombg"]["rmse"]
    assert not summary["components"]["air"]["details"]["converged"] and summary["warnings"]
    assert "The minimization for t." in (tmp_path / "out/report.html").read_text()
    cda.run(tmp_path / "out/config.yaml", {"output": str(tmp_path / "again"), "report": False})
    first, second = (
        xr.load_dataset(tmp_path / each / "air/analysis/control.nc") for each in ("out", "again")
    )
    assert first.identical(second) and not first.t.equals(members.t[0])


def test_files_of_members_and_an_ensemble_handed_over_give_the_same_increment(tmp_path):
    config, members, _ = simple_case(tmp_path)
    hybrid = {"type": "hybrid", "static": STATIC}
    config["components"]["air"]["solver"] = var(hybrid)
    cda.run(write_config(tmp_path, config))
    members.mean("member").to_netcdf(tmp_path / "mean.nc")
    solver = load_config(tmp_path / "config.yaml").components["air"].solver
    for index, ensemble in enumerate([members, opened(members)[1].ensemble]):
        air = {"background": "mean.nc", "solver": solver.with_ensemble(ensemble), "localization": GC}
        cda.run(tmp_path / "config.yaml", {"components.air": air, "output": f"out{index}"})
        found, expected = (
            xr.load_dataset(tmp_path / f / "air/increment.nc").t for f in (f"out{index}", "out")
        )
        np.testing.assert_allclose(found, expected, atol=1e-9)
