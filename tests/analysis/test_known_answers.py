"""The published numbers of JEDI and PDAF."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import coupledda as cda


def min_max_mean(values):
    return [np.min(values), np.max(values), np.mean(values)]


@pytest.mark.parametrize(
    ("name", "solver", "tolerance"),
    [("letkf", "letkf", 1e-7), ("getkf", {"type": "getkf", "vertical": {"support": 10}}, 1e-4)],
)
def test_the_lorenz_95_analysis_is_jedis(shared, name, solver, tolerance):
    folder = shared / "known-answers" / "jedi-l95"
    case = json.loads((folder / "expected.json").read_text())[name]
    settings, expected = case["settings"], case["expected_min_max_mean"]
    state, table = (pd.read_csv(folder / f"l95_{each}.csv") for each in ("background", "observations"))
    background = xr.Dataset({"u": (("x", "member"), state.values[:, 1:])}, {"x": state.position.values})
    operator = {"type": "interpolate", "variable": "u", "horizontal": "nearest"}
    stream = cda.Observations(
        "u", x=table.position, value=table.value, error=table.error_sd, operator=operator
    )
    result = cda.analyze(
        background,
        [stream],
        solver=solver,
        grid={"x": "x", "period": 1.0},
        localization={"type": "gaspari_cohn", "support": settings.pop("gaspari_cohn_support")},
        inflation=settings,
    )
    found = {
        "analysis_members": [min_max_mean(member) for member in result.analysis.u.values.T],
        "analysis_mean": min_max_mean(result.mean.u.values),
        "mean_increment": min_max_mean(result.increment.u.values),
        "posterior_variance": min_max_mean(result.spread.u.values**2),
        "ombg": min_max_mean(result.observations["u"].ombg.values),
        "oman": min_max_mean(result.observations["u"].oman.values),
    }
    assert len(found.keys() & expected.keys()) >= 4
    for key in found.keys() & expected.keys():
        np.testing.assert_allclose(found[key], expected[key], rtol=0, atol=tolerance, err_msg=key)


@pytest.mark.parametrize("taper", ["gaspari_cohn", "boxcar"])
def test_the_global_analysis_is_pdafs(shared, taper):
    case = np.load(shared / "known-answers" / "pdaf" / f"pdaf_{taper}.npz")
    background = xr.Dataset(
        {"a": (("member", "level", "lat", "lon"), case["xb"])}, {k: case[k] for k in ("lon", "lat")}
    )
    stream = cda.Observations(
        "a", hofx=case["hofx"], **{k: case[f"obs_{k}"] for k in ("lon", "lat", "value", "error")}
    )
    result = cda.analyze(
        background,
        [stream],
        localization={"type": taper, "support": float(case["support_m"])},
        inflation={"mult": float(case["rho"])},
        earth_radius=float(case["earth_radius_m"]),
    )
    np.testing.assert_allclose(result.analysis.a, case["xa"], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "name", ["tutorial_lestkf", "tutorial_estkf", "tests_letkf", "tests_lestkf", "tests_letkf_obsAB"]
)
def test_the_planar_analyses_are_those_that_pdaf_publishes(shared, name):
    file = np.load(shared / "known-answers" / "pdaf" / "pdaf_tutorial.npz")
    case = {key.removeprefix(f"{name}_"): file[key] for key in file if key.startswith(name)}
    prior = file["xb"][: case["members"]]
    background = xr.Dataset({"a": (("member", "y", "x"), prior)}, {k: file[k] for k in "xy"})
    stream = cda.Observations(
        "a", hofx=case["hofx"], **{k: case[f"obs_{k}"] for k in ("x", "y", "value", "error")}
    )
    # PDAF's radius 0 takes the observation at the grid point alone, as does any support below the spacing.
    radius = max(float(case["radius"]), 0.5)
    localization = {"type": "boxcar", "support": radius} if np.isfinite(radius) else "none"
    result = cda.analyze(
        background, [stream], localization=localization, inflation={"mult": float(case["rho"])}
    )
    seen = result.diagnostics.observation_count.values > 0
    assert (~seen).sum() == json.loads(str(file["settings"]))[name]["empty_columns"]
    compared = seen if case["inflate_empty"] else np.ones_like(seen)
    np.testing.assert_allclose(
        result.analysis.a.values[:, compared], case["xa"][:, compared], rtol=0, atol=1e-9
    )
    np.testing.assert_array_equal(result.analysis.a.values[:, ~seen], prior[:, ~seen])
